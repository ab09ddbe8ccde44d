"""Reads the coordinates of points or mesh nodes, with or without a header."""

import os
from collections.abc import Sequence

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located
from relfw.support.spreadsheets.columns import folded, read_column, read_columns
from relfw.support.spreadsheets.numerals import is_number, proven_mark, reading
from relfw.support.spreadsheets.sheet import Row, Sheet
from relfw.support.spreadsheets.table import without_unit

_AXES = ("x", "y", "z")
_NUMBERINGS = {"", "#", "id", "node", "nodes", "nodeid", "nid", "no", "nr", "index", "point"}
_NAME_THEM = 'name the coordinates in a header row, and with columns = ["x", "y"]'


def read_points(
    file: str | os.PathLike[str], columns: Sequence[str] | None, decimal: str | None
) -> Floats:
    """(k, dimensions). By default, the columns x, y and z, or else all but the nodes' numbers."""
    if columns is None:
        with located(os.fspath(file)):
            sheet = Sheet(file)
            header = _header(sheet)
            if header is None:
                return _bare(sheet, decimal)
            columns = _coordinates(header)
    if len(columns) == 1 and (lost := read_column(file, columns[0], decimal).lost):
        raise InputError(f"{os.fspath(file)}: Line {lost[0]} has no coordinate; give it one.")
    points = read_columns(file, list(columns), decimal)
    if np.isnan(points).any():
        row, column = np.argwhere(np.isnan(points))[0]
        raise InputError(
            f"{os.fspath(file)}: Point number {row + 1} has no {columns[column]}; give it one."
        )
    return points


def _word(heading: str) -> str:
    return "".join(filter(str.isalnum, folded(without_unit(heading))))


def _is_numeric(row: Row) -> bool:
    return not row.is_comment and all(map(is_number, row.cells))


def _header(sheet: Sheet) -> Row | None:
    """The row that names the most axes, or else the first that is as wide as the numbers."""
    rows = [row for top in sheet.tops.values() for row in top if not row.has_number]
    best = max(rows, key=lambda row: len({*map(_word, row.cells)} & {*_AXES}), default=None)
    if best is None or {*map(_word, best.cells)} & {*_AXES}:
        return best
    top = sheet.tops[sheet.delimiter]
    first = next((row for row in top if _is_numeric(row)), top[-1])
    above = [row for row in top if row.line < first.line and len(row.cells) == len(first.cells)]
    return above[0] if above and len(first.cells) > 1 else None


def _coordinates(header: Row) -> list[str]:
    named = {_word(cell): cell for cell in header.cells}
    found = [named[axis] for axis in _AXES if axis in named]
    others = [cell for cell in header.cells if _word(cell) not in {*_NUMBERINGS, *_AXES}]
    # Beside one axis, such as x, a column such as depth may be another or not.
    if (len(found) == 1 and others) or (not found and len(others) != 1):
        raise InputError(
            f"Its columns are {', '.join(header.cells[:20])}; say which are coordinates, as in "
            'columns = ["x", "depth"].'
        )
    return found or others


def _bare(sheet: Sheet, decimal: str | None) -> Floats:
    delimiter = "," if decimal == "." and not sheet.delimiter else sheet.delimiter
    rows = [row for row in sheet.rows(delimiter) if not row.is_comment]
    rows = rows[next((k for k, row in enumerate(rows) if _is_numeric(row)), 0) :]
    mark = decimal or proven_mark(cell for row in rows for cell in row.cells) or "."
    table = []
    for row in rows:
        values = [reading(cell, mark) for cell in row.cells]
        if None in values or len(values) != len(rows[0].cells):
            raise InputError(
                f"Line {row.line} does not hold {len(rows[0].cells)} numbers, as line "
                f"{rows[0].line} does; correct it, or put # before it."
            )
        table.append(values)
    points = np.array(table, dtype=float)
    firsts = points[:, 0]
    if not delimiter and decimal is None and all("," in row.cells[0] for row in rows):
        raise InputError(
            f'{rows[0].cells[0]!r} may be one number or two. For one, add decimal = ","; for '
            'two, decimal = ".".'
        )
    if (
        points.shape[1] > 1
        and (firsts % 1 == 0).all()
        and len(np.unique(firsts)) == len(firsts) > 3
    ):
        if points.shape[1] == len(_AXES) + 1:
            return points[:, 1:]
        raise InputError(f"Its first column may be node numbers or a coordinate; {_NAME_THEM}.")
    if points.shape[1] > len(_AXES):
        raise InputError(f"It has {points.shape[1]} columns; {_NAME_THEM}.")
    return points
