"""Earlier runs from a cache, and the record that lets an analysis start from its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from relfw.cache.rows import FAILURE, KEY, OUTPUTS, Rows, as_complex
from relfw.cache.store import Store
from relfw.estimation.earlier.headings import Headings, match_headings
from relfw.model.labels import LabelCodes
from relfw.model.problem import Problem
from relfw.results.runs import Runs, most_runs
from relfw.support.errors import InputError


def from_cache(store: Store, problem: Problem, codes: LabelCodes) -> list[Runs]:
    tables, faults = suitable_tables(store, problem)
    if not tables:
        raise faults[-1] if faults else InputError("The cache holds no runs; name another source.")
    return [_runs(rows, tables[table], problem, codes) for table, rows in _latest(store, tables)]


def from_own_cache(
    store: Store, analysis: str, problem: Problem, codes: LabelCodes, model: str = ""
) -> list[Runs]:
    """The runs that it held when this analysis first began, though the analysis adds to them.

    `model` names a table, to take the runs of that model alone.
    """
    tables = {n: t for n, t in suitable_tables(store, problem)[0].items() if n.startswith(model)}
    record = store.earlier_runs(analysis)
    if record is None:
        offered = [(table, rows.results[:, KEY].tolist()) for table, rows in _latest(store, tables)]
        record = store.earlier_runs(analysis, offered) or []
    found = [(table, _recorded(store, table, keys)) for table, keys in record if table in tables]
    return [_runs(rows, tables[table], problem, codes) for table, rows in found if rows]


def suitable_tables(store: Store, problem: Problem) -> tuple[dict[str, Headings], list[InputError]]:
    """The tables of values that fit the problem, the last written last; and why others do not."""
    tables, faults, descriptions = {}, [], store.descriptions()
    for table in sorted(descriptions, key=store.last_written):
        about = descriptions[table]
        if about["kind"] == "values":
            try:
                tables[table] = match_headings([*about["inputs"], *about["outputs"]], problem)
            except InputError as error:
                faults.append(error)
    return tables, faults


def _latest(store: Store, tables: Mapping[str, Headings]) -> list[tuple[str, Rows]]:
    """The good runs of each table, as far back as the bound on earlier runs allows."""
    found: list[tuple[str, Rows]] = []
    taken = 0
    for table in reversed([*tables]):
        parts: deque[Rows] = deque()
        count = room = 0
        for rows in _good(store, table):
            room = most_runs(rows.inputs.shape[1], rows.results[:, OUTPUTS].shape[1]) - taken
            if room <= 0:
                return found
            parts.append(rows)
            count += len(rows)
            while count - len(parts[0]) >= room:
                count -= len(parts.popleft())
        if count:
            rows = Rows.joined(parts)
            # By key, since workers finish in any order and the result must not depend on that.
            rows = rows[np.arange(max(count - room, 0), count)]
            found.insert(0, (table, rows[rows.best()]))
            taken += len(found[0][1])
    return found


def _recorded(store: Store, table: str, keys: Sequence[Sequence[float]]) -> Rows | None:
    wanted = as_complex(np.array(keys))
    parts = [rows[np.flatnonzero(np.isin(rows.keys, wanted))] for rows in _good(store, table)]
    if not parts:
        return None
    rows = Rows.joined(parts)
    return rows[rows.best()]


def _good(store: Store, table: str) -> Iterator[Rows]:
    for rows in store.read(table, with_inputs=True):
        yield rows[np.flatnonzero(rows.results[:, FAILURE] == 0)]


def _runs(rows: Rows, headings: Headings, problem: Problem, codes: LabelCodes) -> Runs:
    answers = rows.results[:, OUTPUTS]
    if headings.outputs:
        codes |= rows.labels
    elif rows.labels or problem.failure_states is not None:
        answers = np.sign(answers)  # a label's code is negated at failure
    cells = np.hstack([rows.inputs, answers])
    return headings.runs(lambda places: cells[:, list(places.values())])
