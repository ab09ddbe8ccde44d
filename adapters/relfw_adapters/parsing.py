"""Numbers and tables as solvers write them."""

import csv
import math
import re
import reprlib
from dataclasses import dataclass

from relfw.plugin import RunFailed

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|\*+|1\.#\w+)", re.I)
_NO_ROW = re.compile(r"[-=+|,;\s]*$|\s*#")
_HAS_NUMBER = re.compile(
    rf"""(?<![^\s,;"])−?({_NUMBER.pattern}|{_NOT_FINITE.pattern})(?![^\s,;"])""", re.I
)
_TOTAL = re.compile(r"\W*(totals?|sum)\b", re.I)
_DELIMITERS = (";", ",", "\t", " ")


def number_in(text: str) -> float | None:
    """The number that the whole text spells, or None. NaN stands for nan, inf, **** and so on."""
    word = text.strip().rstrip(",;").replace("\N{MINUS SIGN}", "-")
    found = _NUMBER.fullmatch(word)
    if found is None or (found[3] and "." not in found[1]):
        return math.nan if _NOT_FINITE.fullmatch(word) else None
    return float(f"{found[1]}e{found[2] or found[3] or 0}")


def finite_number(text: str, subject: str, advice: str = "") -> float:
    value = number_in(text)
    if value is None or not math.isfinite(value):
        raise RunFailed(f"{subject} is {reprlib.repr(text.strip())}, not a finite number{advice}")
    return value


@dataclass(frozen=True)
class Table:
    """Rows of cells, split at commas, semicolons, tabs or blanks."""

    header: list[str]
    lines: list[str]
    delimiter: str
    title: str

    @classmethod
    def with_column(cls, text: str, column: str | int, title: str) -> "Table":
        """The table whose header names this column. Given an index, it starts at the numbers."""
        lines = text.splitlines()
        if isinstance(column, int):
            return cls._without_header([n for n in lines if not _NO_ROW.match(n)], title)
        headers = {}
        for at, line in enumerate(lines):
            for delimiter in _DELIMITERS if column in line else ():
                cells = _split(line.lstrip(" #%"), delimiter)
                # Only a semicolon in the header makes a comma a decimal mark.
                if column in cells and (delimiter != ";" or ";" in line):
                    headers[at] = cells, delimiter
                    break
        rows = [at for at, line in enumerate(lines) if at in headers or not _NO_ROW.match(line)]
        # A title may hold the name too; the header is the line that has rows under it.
        for place, at in enumerate(rows[:-1]):
            if at in headers and rows[place + 1] not in headers:
                below = [lines[row] for row in rows[place:] if row not in headers]
                return cls(headers[at][0], below, headers[at][1], title)
        if not text.strip():
            raise RunFailed(f"{title} is empty")
        if headers:
            raise RunFailed(f"{title} has no rows under the column {column!r}")
        other_case = re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text, re.I)
        hint = f", but it has {other_case[0]!r}" if other_case and other_case[0] != column else ""
        raise RunFailed(f"{title} has no column {column!r}{hint}")

    @classmethod
    def _without_header(cls, lines: list[str], title: str) -> "Table":
        for at, line in enumerate(lines):
            delimiter = next((d for d in _DELIMITERS if d in line.strip()), " ")
            table = cls([""] * len(_split(line, delimiter)), lines[at:], delimiter, title)
            if any(number_in(cell) is not None for cell in table.row(0)):
                return table
        raise RunFailed(f"{title} has no row of numbers")

    def row(self, index: int) -> list[str]:
        cells = _split(self.lines[index], self.delimiter)
        if len(cells) != len(self.header):
            raise RunFailed(
                f"the row {reprlib.repr(self.lines[index].strip())} of {self.title} has "
                f"{len(cells)} cells instead of {len(self.header)}"
            )
        if self.delimiter != ";":
            return cells
        with_point = {cell: cell.replace(",", ".") for cell in cells}
        return [cell if number_in(with_point[cell]) is None else with_point[cell] for cell in cells]

    def column(self, column: str | int) -> list[str]:
        """Every cell of it, without the units above the numbers or a total below them."""
        start = next((k for k, line in enumerate(self.lines) if _HAS_NUMBER.search(line)), 0)
        stop = len(self.lines) - bool(self.lines[start + 1 :] and _TOTAL.match(self.lines[-1]))
        return [self.cell(index, column) for index in range(start, stop)]

    def cell(self, index: int, column: str | int) -> str:
        cells = self.row(index)
        if isinstance(column, int):
            found = set(cells[column:][:1])
        else:
            found = {cell for name, cell in zip(self.header, cells, strict=True) if name == column}
        if len(found) != 1:
            raise RunFailed(
                f"{self.title} has {'more than one' if found else 'no'} column {column!r}"
            )
        return found.pop()


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
