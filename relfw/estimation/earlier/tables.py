"""Earlier runs from a user's table: a CSV file, a data frame or a dict of columns."""

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from relfw.estimation.earlier.headings import Headings, Places, match_headings
from relfw.model.labels import LabelCodes, encode, spelling
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.results.runs import Runs
from relfw.support.arrays import Floats, column_names
from relfw.support.errors import InputError
from relfw.support.spreadsheets.numerals import is_missing
from relfw.support.spreadsheets.table import RunTable


def from_csv(path: Path, problem: Problem, codes: LabelCodes) -> Runs:
    table = RunTable(path, problem.names)
    headings = match_headings(table.headings, problem)
    return _runs(headings, table.numbers, table.labels, problem, codes)


def from_columns(table: Any, problem: Problem, codes: LabelCodes) -> Runs:
    names: list[str] = []
    columns = []
    for key in table if isinstance(table, Mapping) else column_names(table):
        column = _array(table[key])
        if column.ndim == 2:  # a vector, with a column for each member
            names += [f"{key}[{k}]" for k in range(column.shape[1])]
            columns += list(column.T)
        else:
            names.append(str(key))
            columns.append(column)
    headings = match_headings(names, problem)
    first, *others = [place for places in vars(headings).values() for place in places.values()]
    for place in (first, *others):
        if columns[place].ndim != 1:
            raise InputError(f"{names[place]} is no column; give it one value for each run.")
        if len(columns[place]) != len(columns[first]):
            raise InputError(
                f"{names[place]} has {len(columns[place]):,} values and {names[first]} has "
                f"{len(columns[first]):,}; give each column one value for each run."
            )

    def numbers(places: Sequence[int]) -> Floats:
        return np.column_stack([_numbers(names[place], columns[place]) for place in places])

    return _runs(headings, numbers, lambda place: columns[place].tolist(), problem, codes)


def _runs(
    headings: Headings,
    numbers: Callable[[Sequence[int]], Floats],
    labels: Callable[[int], Sequence[Any]],
    problem: Problem,
    codes: LabelCodes,
) -> Runs:
    states = problem.failure_states
    texts = problem.provider.text_outputs if isinstance(problem.provider, Solver) else frozenset()

    def output(name: str, place: int) -> Floats:
        if name not in texts:
            return numbers([place])[:, 0]
        cells = labels(place)
        return np.array([encode(c, codes) if isinstance(c, str) else c for c in cells], float)

    def read(places: Places) -> Floats:
        if places is headings.outputs and texts & places.keys():
            return np.column_stack([output(name, place) for name, place in places.items()])
        if states is None or places is headings.inputs or places is headings.outputs:
            return numbers(list(places.values()))
        return np.column_stack([_signs(labels(place), states) for place in places.values()])

    return headings.runs(read)


def _signs(labels: Sequence[Any], failure_states: Set[Hashable]) -> Floats:
    failing, texts = set(map(spelling, failure_states)), list(map(spelling, labels))
    return np.array(
        [-1 if t in failing else np.nan if t in ("", "nan", "none") else 1 for t in texts], float
    )


def _array(column: Any) -> Any:
    try:
        array = np.asarray(column)
        # A data frame holds a vector as an array in each cell.
        return np.array(array.tolist()) if array.dtype == object else array
    except ValueError:  # cells of unequal length, which matter only if the column is used
        return np.array(None)


def _numbers(name: str, column: Any) -> Floats:
    if column.dtype == bool:
        raise InputError(f"{name} holds booleans; give numbers, with g <= 0 at failure.")
    try:
        if column.dtype.kind in "OU":
            column = [np.nan if is_missing(str(c).strip("<> ")) else c for c in column.tolist()]
        return np.asarray(column, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold numbers ({error}); give NaN for a run that failed."
        ) from None
