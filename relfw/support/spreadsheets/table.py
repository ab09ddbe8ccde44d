"""Reads a table with a run on each row, and perhaps thousands of columns."""

import math
import os
from collections import Counter
from collections.abc import Sequence

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.errors import InputError
from relfw.support.spreadsheets.columns import (
    LIKE_A_NUMBER,
    SUMMARY,
    SUMMARY_ROWS,
    folded,
    refuse_slipped,
    refuse_total,
    summary_error,
)
from relfw.support.spreadsheets.numerals import is_missing, is_number, proven_mark, reading
from relfw.support.spreadsheets.sheet import Row, Sheet

_INFINITIES = {"inf", "+inf", "-inf", "infinity", "-infinity"}


class RunTable:
    """The rows under the header that names the most of `inputs`. A cell of those is a number."""

    def __init__(self, file: str | os.PathLike[str], inputs: Sequence[str]) -> None:
        sheet, wanted = Sheet(file), set(map(folded, inputs))

        def named(row: Row) -> list[int]:
            cells = enumerate(row.cells)
            return [k for k, cell in cells if wanted & {folded(cell), folded(without_unit(cell))}]

        def merit(pair: tuple[str, Row]) -> tuple[int, bool, bool, int]:
            # A title may hold a name too, but the header is wider.
            delimiter, row = pair
            count = len({folded(row.cells[k]) for k in named(row)})
            is_likeliest = delimiter == sheet.delimiter
            return count, is_likeliest, not row.has_number, len(row.cells)

        pairs = [(delimiter, row) for delimiter, top in sheet.tops.items() for row in top]
        self._delimiter, header = max(pairs, key=merit)
        self.headings, self._rows = header.cells, list[Row]()
        self._inputs = places = named(header)
        for row in sheet.rows(self._delimiter):
            if row.line <= header.line or row.is_comment or row.cells == header.cells:
                continue
            cells = [row.cell(place) for place in places]
            is_run = any(map(is_number if self._rows else _is_no_unit, cells))
            if is_run:  # and not units, a note or a page's footer
                refuse_slipped(row, self._delimiter, len(header.cells))
                self._rows.append(row)
        self._refuse_summary(min(places, default=0))

    def __len__(self) -> int:
        return len(self._rows)

    def numbers(self, places: Sequence[int]) -> Floats:
        """NaN for a cell that is empty, or has a word such as "crashed"."""
        mark = self._mark(places)
        cells = (_number(row, place, mark) for row in self._rows for place in places)
        values = np.fromiter(cells, float).reshape(len(self), len(places))
        if places:
            refuse_total(values[:, 0], [row.line for row in self._rows])
        return values

    def labels(self, place: int) -> list[float | str]:
        cells = [row.cell(place) for row in self._rows]
        mark = proven_mark(cells) or "."
        found = [math.nan if is_missing(cell) else reading(cell, mark) for cell in cells]
        return [cell if value is None else value for cell, value in zip(cells, found, strict=True)]

    def _mark(self, places: Sequence[int]) -> str:
        for some in (places, self._inputs):
            if mark := proven_mark(row.cell(place) for row in self._rows for place in some):
                return mark
        usual = "," if self._delimiter == ";" else "."
        for row in self._rows:
            for cell in map(row.cell, places):
                if usual not in cell and reading(cell, ".") != reading(cell, ","):
                    raise InputError(
                        f"{cell!r} on line {row.line} may be {reading(cell, '.')} or "
                        f"{reading(cell, ',')}; save the numbers with more decimals."
                    )
        return usual

    def _refuse_summary(self, first_input: int) -> None:
        labels = Counter(cell for row in self._rows for cell in row.cells[:first_input])
        for row in self._rows[-SUMMARY_ROWS:]:
            for cell in row.cells[:first_input]:
                if labels[cell] == 1 and SUMMARY.fullmatch(cell):
                    raise summary_error(row.line, repr(cell))


def without_unit(heading: str) -> str:
    """R for "R (MPa)" or "R [MPa]". The index in x[0] is no unit."""
    name, _, unit = heading.replace("(", "[").rpartition("[")
    has_unit = unit.endswith((")", "]")) and (name.endswith(" ") or not unit[:-1].isdecimal())
    return name.strip() if name and has_unit else heading


def _is_no_unit(cell: str) -> bool:
    return cell != "1" and is_number(cell)


def _number(row: Row, place: int, mark: str) -> float:
    cell = row.cell(place)
    if (value := reading(cell, mark)) is not None:
        return value
    if cell.lower() in _INFINITIES:
        return float(cell)
    if cell.startswith("#") or not LIKE_A_NUMBER.match(cell):
        return math.nan
    fault = f"does not use the decimal mark {mark!r}" if is_number(cell) else "is not a number"
    raise InputError(f"{cell[:60]!r} on line {row.line} {fault}; correct it, or empty the cell.")
