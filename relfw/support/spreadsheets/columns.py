"""Reads columns of measurements, past titles, rows of units and comments."""

import math
import os
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Sequence
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located, unknown
from relfw.support.spreadsheets.numerals import (
    is_missing,
    is_number,
    proven_mark,
    reading,
)
from relfw.support.spreadsheets.sheet import Row, Sheet

_UNIT_ROWS, SUMMARY_ROWS = 2, 8
SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|somme|gesamt|mean|average|avg|moyenne|mittelwert|media|"
    r"median|std|sd|st(d\.?|\.)? ?dev|standard deviation|variance|co?v|min(imum)?|max(imum)?|"
    r"count|characteristic|[μσΣ])\.?( value)?( ?[(\[].*)?\s*:?",
    re.IGNORECASE,
)
LIKE_A_NUMBER = re.compile(r"[-+−<>≤≥~(\s]*[.,]?\d|#")
# Digits that are no value: a name (S355), a power (s^-1), a factor (x 1000), a condition (at 20 K).
_OF_A_UNIT = re.compile(
    r"(?<=[^\W\d])([-−]\d(?![\d.,])|\d[\d.,/]*+)|(\^|\*\*)[-−({]{0,2}[\d./]++|"
    r"([x×*·/(\[]|\b(in|per)\b) ?1(0*+|e[-+]?\d++)(?![\d.,])|(@|\bat\b) ?[-+]?[\d.,]++",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"[0-9]++(?:[.,][0-9]++)?")
_ROUGHLY = re.compile(
    r"\W*(ca|c\.|circa|ap+rox\w*|about|around|nearly|roughly|est\w*|etwa|rund|env\w*|over|under|"
    r"above|below|(less|more) than|at (least|most)|m(in|ax)(?![-−]1$)|[≈=$€£])[. ]*[-+−]?\d|"
    r"[-+−]?(inf(inity)?|∞)$",
    re.IGNORECASE,
)
_NOTED = r"[a-z.]+ [\d.,]{3,}"
_MISHAP = re.compile(r"fail|brok|invalid|lost|error|run.?out|void|slip|miss|reject", re.IGNORECASE)


class _Column(NamedTuple):
    values: Floats
    lines: list[int]
    skipped: list[int]
    """The lines under the header that hold something, but gave no value."""


class Column(_Column):
    """It unpacks as `values, lines, skipped`."""

    lost: Sequence[int] = ()
    """The skipped lines that may be specimens: not units, comments or a longer table's rest."""


def read_column(file: str | os.PathLike[str], name: str | None, decimal: str | None) -> Column:
    """The numbers under a header, or those of the only column."""
    with located(os.fspath(file)):
        return _column(Sheet(file), name, decimal)


def read_columns(file: str | os.PathLike[str], names: list[str], decimal: str | None) -> Floats:
    """The numbers under these headers, side by side as in the file; NaN for an empty cell."""
    with located(os.fspath(file)):
        sheet = Sheet(file)
        columns = [_column(sheet, name, decimal) for name in names]
    lines = np.unique(np.concatenate([column.lines for column in columns]))
    table = np.full((len(lines), len(names)), np.nan)
    for place, column in enumerate(columns):
        table[np.searchsorted(lines, column.lines), place] = column.values
    return table


def _column(sheet: Sheet, name: str | None, decimal: str | None) -> Column:
    if name is None:
        delimiter, (header, index) = sheet.delimiter, _only_column(sheet, decimal)
    else:
        delimiter, header, index = _named_column(sheet, name, decimal)
    cells, skipped, lost = _cells(sheet, delimiter, header, index)
    mark = decimal or proven_mark(cells.values()) or _likely_mark(sheet, delimiter, cells)
    values = np.array([_number(line, cell, mark) for line, cell in cells.items()], dtype=float)
    refuse_total(values, list(cells))
    column = Column(values, list(cells), skipped)
    column.lost = lost
    return column


def _named_column(sheet: Sheet, name: str, decimal: str | None) -> tuple[str, Row, int]:
    for delimiter, top in sheet.tops.items():
        # A title may hold the name too, but the header is wider.
        header = max(top, key=lambda row: len(row.cells) if _places(row, name) else 0, default=None)
        if header is None or not (places := _places(header, name)):
            continue
        if len(places) > 1:
            raise InputError(f"There is more than one column {name!r}; rename the others.")
        if delimiter != sheet.delimiter:
            if not any(row.has_number and len(row.cells) == len(header.cells) for row in top):
                continue
            whole = next((r.cell(0) for r in sheet.tops.get("", []) if r.line == header.line), "")
            if (sheet.delimiter, delimiter) == ("", ",") and ", " in whole and decimal != ".":
                raise InputError(
                    f"{whole!r} may head one column with decimal commas, or two columns. For one, "
                    f'write column = "{whole}"; for two, add decimal = ".".'
                )
        return delimiter, header, places[0]
    raise unknown("column", name, _headings(sheet))


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").split()).casefold()


def _places(row: Row, name: str) -> list[int]:
    exact = [index for index, cell in enumerate(row.cells) if cell == name]
    return exact or [index for index, cell in enumerate(row.cells) if folded(cell) == folded(name)]


def _headings(sheet: Sheet) -> list[str]:
    delimiters = [sheet.delimiter] if sheet.delimiter else [d for d in ("", ",") if d in sheet.tops]
    rows = [row.cells for d in delimiters for row in sheet.tops[d] if not row.has_number]
    return [cell[:60] for cell in max(rows, key=len, default=[]) if cell]


def _only_column(sheet: Sheet, decimal: str | None) -> tuple[Row, int]:
    top = sheet.tops[sheet.delimiter]
    body = [row for row in top if row.has_number]
    if not body:
        raise InputError("The file has no column of numbers; check it.")
    usual = _numeric_places(body[len(body) // 2])
    body = list(dropwhile(lambda row: not usual & _numeric_places(row), body))  # its title
    indices = set().union(*map(_numeric_places, body))
    above = next((row for row in reversed(top) if row.line < body[0].line), Row(0, []))
    firsts = [row.cell(0).partition(",") for row in body]
    if not sheet.delimiter and decimal is None and all(comma for _, comma, _ in firsts):
        counts = [int(first) for first, _, _ in firsts if first.isdecimal()]
        if re.search(r",\S", above.cell(0)) or counts in (
            [*range(len(body))],
            [*range(1, len(body) + 1)],
        ):
            raise InputError(
                f"{body[0].cell(0)!r} on line {body[0].line} may be one number or two. For one, "
                'add decimal = ","; for two, name one of the columns with column = "...".'
            )
    if len(indices) > 1:
        choices = ", ".join(_headings(sheet)[:20]) or "it needs a header row for that"
        raise InputError(f'It has several columns; name one with column = "..." ({choices}).')
    index, start = indices.pop(), body[0].line
    # A flawed first value, such as 12.5*, must not pass for the header.
    sizes = [abs(value) for row in body if (value := _magnitude(row.cell(index))) is not None]
    for row in reversed([row for row in top if row.line < start]):
        cell = row.cell(index)
        is_title = row is top[0] and not (re.search(r"\d[.,]\d", cell) or _ROUGHLY.match(cell))
        held = _magnitude(_OF_A_UNIT.sub("", cell)) if row is not top[0] else None
        # In a heading, as in "Series 2", a number is seldom of the size of those below it.
        is_alike = held is not None and min(sizes, default=0) / 3 < held < 3 * max(sizes, default=0)
        is_alike = is_alike and (_is_specimen(row, index) or bool(re.fullmatch(_NOTED, cell)))
        is_flawed = LIKE_A_NUMBER.match(cell) or _ROUGHLY.match(cell) or is_alike
        if is_title or row.is_comment or not is_flawed:
            break
        start = row.line
    return Row(start - 1, []), index


def _magnitude(cell: str) -> float | None:
    """That of the first number in it."""
    found = _DIGITS.search(cell)
    return float(found[0].replace(",", ".")) if found else None


def _holds_a_value(cell: str) -> bool:
    return bool(
        LIKE_A_NUMBER.match(cell)
        or _ROUGHLY.match(cell)
        or _DIGITS.search(_OF_A_UNIT.sub("", cell))
    )


def _numeric_places(row: Row) -> set[int]:
    return {index for index, cell in enumerate(row.cells) if is_number(cell)}


def _cells(
    sheet: Sheet, delimiter: str, header: Row, index: int
) -> tuple[dict[int, str], list[int], list[int]]:
    """By line, each cell that should hold a number; the lines that were skipped; and those lost."""
    units, width = _UNIT_ROWS, len(header.cells)
    last: deque[Row] = deque(maxlen=SUMMARY_ROWS)
    labels: Counter[str] = Counter()
    cells, skipped, lost, empty = {}, [], [], []
    above: list[Row] = []
    for row in sheet.rows(delimiter):
        cell = row.cell(index)
        if row.line <= header.line or row.cells == header.cells:
            continue
        is_unit = bool(units and not last and cell) and not _holds_a_value(cell)
        if row.is_comment or is_unit:
            units -= not row.is_comment
            skipped.append(row.line)
            above += [row] * (not row.is_comment)
            continue
        refuse_slipped(row, delimiter, width)
        if is_missing(cell):
            skipped.append(row.line)
            if cell:
                lost.append(row.line)
            elif last:
                empty.append(row.line)
            else:
                above.append(row)
        else:
            last.append(row)
            labels.update(filter(SUMMARY.fullmatch, row.cells[:index]))
            cells[row.line] = cell
    for row in last:
        for label in row.cells[:index]:
            if labels[label] == 1:
                raise summary_error(row.line, repr(label))
    lost += [row.line for row in above if _is_specimen(row, index)]
    return cells, skipped, sorted([*lost, *(line for line in empty if line < last[-1].line)])


def _is_specimen(row: Row, index: int) -> bool:
    """For a row above the first value, and so perhaps of units: it is numbered, or went wrong."""
    others = [cell for place, cell in enumerate(row.cells) if place != index]
    is_numbered = any(is_number(cell) or re.fullmatch(r"[A-Z]+-?\d+", cell) for cell in others)
    cell = row.cell(index)
    return is_numbered or bool(_MISHAP.search(cell)) or (len(cell) > 2 and is_missing(cell))


def refuse_slipped(row: Row, delimiter: str, width: int) -> None:
    if width and {",": len(row.cells) > width, " ": len(row.cells) != width}.get(delimiter):
        raise InputError(
            f"Line {row.line} has {len(row.cells)} cells and the header {width}; save the file "
            "with semicolons or tabs between the columns, and a name over each."
        )


# Catches a row of totals that has no label for `SUMMARY` to match.
def refuse_total(values: Floats, lines: list[int]) -> None:
    """One with no label. Among values of one sign, a sum of several is no measurement."""
    for k in range(max(len(values) - SUMMARY_ROWS, 0), len(values)):
        above = values[:k]
        with np.errstate(over="ignore"):
            is_sum = math.isclose(above.sum(), values[k], rel_tol=1e-4)
        if is_sum and abs(np.sign(above).sum()) == np.count_nonzero(above) > 4:
            raise summary_error(lines[k], "their sum")


def summary_error(line: int, sign: str) -> InputError:
    return InputError(
        f"Line {line} looks like a summary of the rows above ({sign}), not a measurement; delete "
        "it, or put # before it."
    )


def _likely_mark(sheet: Sheet, delimiter: str, cells: dict[int, str]) -> str:
    """For a column such as 1,234 or 1.234, which reads either way."""
    doubtful = next(((n, c) for n, c in cells.items() if reading(c, ".") != reading(c, ",")), None)
    if doubtful is None:
        return "."
    line, cell = doubtful
    own, elsewhere = "," if "," in cell else ".", proven_mark(sheet.corner(delimiter))
    is_usual = (own == ",") == (delimiter == ";")
    if elsewhere == own or (elsewhere is None and is_usual):
        return own
    raise InputError(
        f"{cell!r} on line {line} may be {reading(cell, '.')} or {reading(cell, ',')}; say which "
        'with decimal = "." or decimal = ",".'
    )


def _number(line: int, cell: str, mark: str) -> float:
    value = reading(cell, mark)
    if value is None:
        fault = f"does not use the decimal mark {mark!r}" if is_number(cell) else "is not a number"
        raise InputError(f"{cell[:60]!r} on line {line} {fault}; correct it, or empty the cell.")
    return value
