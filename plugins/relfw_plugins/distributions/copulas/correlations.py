"""Correlations as users write them: one number, pairs, a matrix, or a file."""

import os
import re
import reprlib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from relfw.plugin import Floats, InputError, read_matrix, unknown

MAX_CORRELATED = 5_000
# Mirrored entries, and the diagonal from 1, may differ by the rounding of a printed table.
_ROUNDING = 1e-6
_FORMS = (
    'give a number, pairs such as [["R", "S", 0.3]], a square matrix, or the path of a CSV file'
)


@dataclass(frozen=True)
class Correlations:
    entries: Floats
    """A square matrix, or one number for every pair."""
    names: Sequence[str] | None = None

    def among(self, labels: Sequence[str]) -> Floats:
        """The whole matrix of these inputs."""
        size = len(labels)
        _check_size(size)
        if not self.entries.ndim:
            matrix = np.full((size, size), self.entries)
            np.fill_diagonal(matrix, 1)
        elif self.names is None:
            if len(self.entries) != size:
                shown = ", ".join(labels[:8]) + (", ..." if size > 8 else "")
                raise InputError(
                    f"The matrix has {len(self.entries)} rows for {size} random inputs ({shown}); "
                    'name those that it is for with inputs = ["...", "..."].'
                )
            matrix = self.entries
        else:
            places = {label: place for place, label in enumerate(labels)}
            for name in self.names:
                if name not in places:
                    raise unknown("input", name, labels, "this copula's correlations")
            own = [places[name] for name in self.names]
            matrix = np.eye(size)
            matrix[np.ix_(own, own)] = self.entries
        return _completed(matrix, labels)


def correlations(given: Any) -> Correlations:
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d*\.?\d+", given.strip()):
        given = float(given)
    if isinstance(given, str) and re.fullmatch(r"[-+−]?[\d.,]+\s*%?", given.strip()):
        raise InputError(f"correlation cannot be {given!r}; write it as a number, such as 0.3.")
    if isinstance(given, str | os.PathLike):
        names, matrix = read_matrix(given, MAX_CORRELATED)
        return _labelled(names, matrix)
    if hasattr(given, "columns") and hasattr(given, "loc"):  # a data frame
        if all(isinstance(name, str) for name in given.columns):
            rows = given.loc[given.columns] if set(given.index) == set(given.columns) else given
            return _labelled(list(given.columns), _square(np.asarray(rows)))
        given = np.asarray(given)
    if _is_number(given):
        return Correlations(np.array(float(given)))
    if isinstance(given, Mapping):
        return _from_pairs(list(_triples(given)))
    if isinstance(given, list | tuple) and given:
        if isinstance(given[0], str):
            return _from_pairs([given])
        if isinstance(given[0], list | tuple) and any(isinstance(a, str) for a in given[0]):
            return _from_pairs(given)
    return Correlations(_square(given))


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) < 1e300)


def _check_size(size: int) -> None:
    if size > MAX_CORRELATED:
        raise InputError(
            f"It joins {size:,} inputs and the limit is {MAX_CORRELATED:,}; list only the "
            "dependent ones, or split them among several copulas."
        )


def _labelled(names: Sequence[str] | None, matrix: Floats) -> Correlations:
    if names is None:
        return Correlations(matrix)
    names = [unicodedata.normalize("NFC", name) for name in names]
    if len(set(names)) < len(names):
        raise InputError("The matrix has a name twice; give each row and column its own.")
    return Correlations(matrix, names)


def _square(rows: Any) -> Floats:
    """Short rows are those of a lower triangle."""
    try:
        _check_size(len(rows))
        matrix = np.full((len(rows), len(rows)), np.nan)
        lengths = [len(row) for row in rows]
        if lengths and lengths in ([len(rows)] * len(rows), list(range(1, len(rows) + 1))):
            for place, row in enumerate(rows):
                matrix[place, : len(row)] = row
            return matrix
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"correlation cannot be {reprlib.repr(rows)}; {_FORMS}.")


def _triples(given: Mapping[Any, Any]) -> Iterator[Any]:
    for key, item in given.items():
        if isinstance(item, Mapping):
            yield from ((key, other, value) for other, value in item.items())
        else:
            yield (*key, item) if isinstance(key, tuple) else (key, item)


def _from_pairs(pairs: Sequence[Any]) -> Correlations:
    places: dict[str, int] = {}
    for pair in pairs:
        match pair:
            case [str(one), str(other), value] if _is_number(value) and one != other:
                places.setdefault(one, len(places))
                places.setdefault(other, len(places))
            case _:
                raise InputError(
                    f"The pair {reprlib.repr(pair)} should be the names of two inputs and a "
                    'number, such as ["R", "S", 0.3].'
                )
    _check_size(len(places))
    matrix = np.eye(len(places))
    given: dict[frozenset[str], float] = {}
    for one, other, value in pairs:
        if given.setdefault(frozenset((one, other)), value) != value:
            raise InputError(f"{one} and {other} have two correlations; keep one.")
        matrix[places[one], places[other]] = matrix[places[other], places[one]] = value
    return Correlations(matrix, list(places))


def _completed(matrix: Floats, labels: Sequence[str]) -> Floats:
    """Checked, with each empty cell filled from its mirror image."""
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    diagonal = np.nan_to_num(np.diagonal(matrix), nan=1.0)
    if (odd := np.flatnonzero(np.abs(diagonal - 1) > _ROUNDING)).size:
        raise InputError(
            f"The matrix has {diagonal[odd[0]]:g} on its diagonal, for {labels[odd[0]]}; it should "
            "hold correlations, with 1 there, not covariances or percentages."
        )
    np.fill_diagonal(matrix, 0)
    with np.errstate(invalid="ignore", over="ignore"):
        faults = {
            "is missing; give it, as 0 if there is none": np.isnan(matrix),
            "is {0:g}; it should lie between −1 and 1": np.abs(matrix) > 1,
            "is {0:g}, so one determines the other; keep one of them, and compute the other from "
            "it in the model": np.abs(matrix) == 1,
            "is {0:g} in one place and {1:g} in the other; make the matrix symmetric": (
                np.abs(matrix - matrix.T) > _ROUNDING
            ),
        }
    for fault, cells in faults.items():
        if cells.any():
            i, j = np.unravel_index(cells.argmax(), cells.shape)
            words = fault.format(matrix[i, j], matrix[j, i])
            raise InputError(f"The correlation of {labels[i]} and {labels[j]} {words}.")
    return (matrix + matrix.T) / 2 + np.eye(len(matrix))
