"""Reads a correlation matrix, with or without names for its rows and columns."""

import math
import os
import re

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located
from relfw.support.spreadsheets.numerals import is_missing, is_number, reading
from relfw.support.spreadsheets.sheet import Row, Sheet


def read_matrix(file: str | os.PathLike[str], most_rows: int) -> tuple[list[str] | None, Floats]:
    """The names, if the file has any, and the square matrix with NaN for empty cells."""
    with located(os.fspath(file)):
        sheet = Sheet(file)
        # A last row such as 0,1 is no decimal, since one number cannot be a matrix.
        delimiter = next((d for d in sheet.tops if d), "")
        above, body = _body(sheet, delimiter, most_rows)
        if labelled := _by_headings(above, body):
            return labelled
        size = len(body)
        start = min(next(i for i, cell in enumerate(row.cells) if is_number(cell)) for row in body)
        matrix = np.array([_entries(row, start, size) for row in body])
        down = [row.cell(start - 1) for row in body] if start else []
        across = [cell for cell in above.cells if cell][-size:]
        if start > 1 and all(len(row.cells) == start + 1 for row in body):
            raise InputError(
                'It lists pairs; save a square matrix, or give correlation = [["R", "S", 0.3]].'
            )
        if not any(down):
            if len(across) == 1 and " " not in across[0].replace(", ", ","):
                across = re.split(r"[,;\t] ?", across[0])  # typed with another delimiter
            return across if len(across) == size else None, matrix
        if sorted(across) == sorted(down):
            places = {name: place for place, name in enumerate(across)}
            return down, matrix[:, [places[name] for name in down]]
        if len(across) == size and set(across) & set(down):
            odd = sorted(set(across) ^ set(down) or across)[0]
            raise InputError(f"Its rows and columns have other names, such as {odd!r}; match them.")
        return down, matrix


def _by_headings(header: Row, body: list[Row]) -> tuple[list[str], Floats] | None:
    """If each row's name heads a column, other columns (of means, of notes) do not matter."""
    places = {name: place for place, name in enumerate(header.cells) if name}
    is_aligned = all(len(row.cells) <= len(header.cells) for row in body)
    for column, first in enumerate(body[0].cells):
        if is_aligned and first in places and not is_number(first):
            names = [row.cell(column) for row in body]
            if set(names) <= set(places) and header.cell(column) not in names:
                rows = [[_entry(row, row.cell(places[name])) for name in names] for row in body]
                return names, np.array(rows)
    return None


def _body(sheet: Sheet, delimiter: str, most_rows: int) -> tuple[Row, list[Row]]:
    """The last run of rows with numbers, and the row above it. Titles and notes fall away."""
    above = text = Row(0, [])
    body: list[Row] = []
    for row in sheet.rows(delimiter):
        if not _is_numeric(row):
            if not (row.is_comment and body):
                text = row
        elif text is not above:
            above, body = text, [row]
        elif len(body) < most_rows:
            body.append(row)
        else:
            raise InputError(f"The matrix has more rows than the limit of {most_rows:,}.")
    if not body:
        raise InputError("The file has no row of numbers; check it.")
    return above, body


def _is_numeric(row: Row) -> bool:
    """Most of its cells are numbers, one label aside; a title split at its blanks is not."""
    cells = [cell for cell in row.cells[:20] if not is_missing(cell)] or row.cells[-1:]
    return row.has_number and 2 * sum(map(is_number, cells)) >= len(cells) - 1


def _entries(row: Row, start: int, size: int) -> Floats:
    cells = row.cells[start:]
    if len(cells) > size:
        raise InputError(
            f"Line {row.line} has {len(cells)} entries, but there are {size} rows of numbers; "
            "make the matrix square. Decimal commas need semicolons or tabs between the entries."
        )
    entries = np.full(size, np.nan)
    entries[: len(cells)] = [_entry(row, cell) for cell in cells]
    return entries


def _entry(row: Row, cell: str) -> float:
    value = reading(cell.replace(",", "."), ".")  # no correlation reaches a thousand
    if value is None and not is_missing(cell):
        raise InputError(f"{cell[:60]!r} on line {row.line} is not a number; correct it.")
    return math.nan if value is None else value
