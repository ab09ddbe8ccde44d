"""One table among all that a solver wrote, and the cells of its columns."""

import math
import re
import reprlib
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from relfw.plugin import InputError, RunFailed
from relfw_adapters.parsing import words
from relfw_adapters.parsing.cells import (
    DELIMITERS,
    delimiter_of,
    has_decimal_comma,
    is_mostly_numbers,
    is_number,
    is_word,
    may_be_thousands,
    may_split_a_number,
    split,
    value_of,
)
from relfw_adapters.parsing.rows import GAP, Rows, heading_cells

_MOST_HEADERS_TRIED, _ROWS_SAMPLED, _MOST_SUMMARIES = 10, 200, 8
_OTHERWISE = "Read the value with regex, or have the solver write this table to a file of its own."
_quoted = reprlib.Repr()
_quoted.maxstring = 80


@dataclass(frozen=True)
class Table:
    """Rows of cells, split at commas, semicolons, tabs or blanks."""

    header: list[str]
    rows: Rows
    delimiter: str
    title: str
    rival: str | None = None
    """A row of another table, which has a column of the same number."""

    @property
    def lines(self) -> list[str]:
        return self.rows.lines

    @classmethod
    def with_column(cls, text: str, column: str | int, title: str, labels: bool = False) -> "Table":
        """The table whose header names this column. Given an index, it starts at the numbers."""
        lines = text.splitlines()
        if isinstance(column, int):
            return cls._by_number(lines, column, title, labels)
        headers, found = _headers(lines, column), []
        for at, cells, delimiter in headers[:_MOST_HEADERS_TRIED]:
            below = islice(lines, at + 1, None)
            rows = Rows(below, cells, delimiter, cells.index(column), labels)
            found.append(cls(cells, rows, delimiter, title))
            if any(
                len(split(line, delimiter)) == len(cells) for line in rows.lines[:_ROWS_SAMPLED]
            ):
                return found[-1]
        for table in found:
            if table.lines:  # reading them says what is wrong with them
                return table
        if not text.strip():
            raise RunFailed(f"{title} is empty")
        if found:
            texts = found[0].rows.after
            hint = f" that hold a number, but {_quoted.repr(texts[0].strip())}" if texts else ""
            raise RunFailed(f"{title} has no rows under the column {column!r}{hint}")
        other_case = re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text, re.I)
        hint = f", but it has {other_case[0]!r}" if other_case and other_case[0] != column else ""
        raise RunFailed(f"{title} has no column {column!r}{hint}")

    @classmethod
    def _by_number(cls, lines: list[str], column: int, title: str, labels: bool) -> "Table":
        start = _first_row(lines, column)
        if start is None:
            raise RunFailed(f"{title} has no row of numbers")
        clear = lines[start]
        while start and _is_same_kind(lines[start - 1], clear):  # but has fewer numbers
            start -= 1
        above = _line_above(lines, start)
        delimiter = delimiter_of(clear, above)
        width = len(split(clear, delimiter))
        if not -width <= column < width:
            raise RunFailed(f"{title} has no column {column!r}")
        header = heading_cells(above, delimiter)
        if len(header) != width or any(map(is_number, header)):
            header = [""] * width
        first = start - bool(start and GAP.match(lines[start - 1]))  # rows may be double-spaced
        rows = Rows(islice(lines, first, None), header, delimiter, column % width, labels)
        if not rows.lines:
            raise RunFailed(f"{title} has no row of numbers")
        later = (line for line in rows.after if is_mostly_numbers(_cells_of(line)))
        rival = rows.other or next(later, None) or _named_rows(lines[:start])
        return cls(header, rows, delimiter, title, rival)

    def row(self, index: int) -> list[str]:
        line = self.lines[index]
        cells = split(line, self.delimiter)
        if len(cells) != len(self.header):
            raise RunFailed(
                f"the row {reprlib.repr(line.strip())} of {self.title} has "
                f"{len(cells)} cells instead of {len(self.header)}"
            )
        if self.delimiter == "," and not any(self.header) and may_split_a_number(line):
            raise InputError(
                f"A comma in the row {_quoted.repr(line.strip())} of {self.title} may be a "
                'decimal mark. Run the solver with environment = { LC_ALL = "C" }, or have it '
                "write a header."
            )
        return cells

    def cell(self, index: int, column: str | int) -> str:
        """That of the last row is given only if the table surely ends there."""
        if index == -1:
            self._require_end(self.rows.doubt, column)
            if self._is_summary(len(self.lines) - 1, column):
                raise InputError(
                    f"The last row of {self.title}, {_quoted.repr(self.lines[-1].strip())}, sums "
                    'up those above it. To read it, use regex; for the rows, use match = "all", '
                    "and [-1] after the output's name in the formula."
                )
        return self._cell(index, column)

    def column(self, column: str | int) -> list[str]:
        """Every cell of it, without the units above the numbers or the totals among them."""
        self._require_end(self.rows.flaw, column)
        if self.rows.trouble:
            raise RunFailed(f"{self.title} has {_quoted.repr(self.rows.trouble.strip())} for a row")
        kept = [k for k in range(len(self.lines)) if not self._is_summary(k, column)]
        if kept[1:] and words.TOTAL.match(self.lines[kept[-1]].lstrip(' \t|"')):
            kept.pop()
        return [self._cell(index, column) for index in kept]

    def _require_end(self, doubt: str | None, column: str | int) -> None:
        if line := self.rows.breaks_off():
            raise RunFailed(
                f"the table in {self.title} breaks off at {_quoted.repr(line.strip())}; if the "
                "solver did finish, read the value with regex"
            )
        if line := doubt or self.rival:
            raise InputError(
                f"In {self.title}, {_quoted.repr(line.strip())} may or may not be a row of the "
                f"table with the column {column!r}. {_OTHERWISE}"
            )

    def _cell(self, index: int, column: str | int) -> str:
        cells = self.row(index)
        if isinstance(column, int):
            found = set(cells[column:][:1])
        else:
            found = {cell for name, cell in zip(self.header, cells, strict=True) if name == column}
        if len(found) != 1:
            raise RunFailed(
                f"{self.title} has {'more than one' if found else 'no'} column {column!r}"
            )
        cell = found.pop()
        if may_be_thousands(cell) and self._decimal_mark not in cell:
            raise InputError(
                f"The mark in {cell!r} in {self.title} may be for decimals or thousands. Run the "
                'solver with environment = { LC_ALL = "C" }.'
            )
        return cell.replace(",", ".") if has_decimal_comma(cell) else cell

    @cached_property
    def _decimal_mark(self) -> str:
        sample = [*self.lines[:_ROWS_SAMPLED], *self.lines[-_ROWS_SAMPLED:]]
        cells = [cell for line in sample for cell in split(line, self.delimiter)]
        commas = [cell for cell in cells if has_decimal_comma(cell)]
        is_comma = any(self.delimiter == ";" or not may_be_thousands(cell) for cell in commas)
        return "," if is_comma and self.delimiter != "," else "."

    def _is_summary(self, index: int, column: str | int) -> bool:
        """By its label. Where rows have names, "max" may be a load case, so the numbers decide."""
        line = self.lines[index]
        is_unnamed = index == len(self.lines) - 1 and self._has_no_name(line)
        is_unnamed = is_unnamed and not self._has_no_name(self.lines[0])
        if not index or not (
            is_unnamed or words.TOTAL.search(line) or words.STATISTIC.search(line)
        ):
            return False
        cells = split(line, self.delimiter)
        place = column if isinstance(column, int) else self.header.index(column)
        if len(cells) != len(self.header) or is_word(cells[place]):
            return False
        own = [cell for cell in cells if is_word(cell) or is_number(cell)]
        label = next(filter(is_word, own), "").strip(" :=")
        if label and label in self.lines[0]:
            return False
        if words.TOTAL.fullmatch(label):
            return True
        is_named = words.is_summary(label)
        if is_named and self.rows.is_numbered:
            return is_word(own[0])
        if not (is_named or is_unnamed) or index < len(self.lines) - _MOST_SUMMARIES:
            return False
        return self._sums_up(index, place, label)

    def _has_no_name(self, line: str) -> bool:
        return line.lstrip(' "').startswith(self.delimiter)

    def _sums_up(self, index: int, place: int, label: str) -> bool:
        members = (
            cells
            for cells in (split(line, self.delimiter) for line in self.lines[:index])
            if len(cells) == len(self.header) and not words.is_summary(cells[0])
        )
        above = [value for cells in members if (value := value_of(cells[place])) is not None]
        value = value_of(split(self.lines[index], self.delimiter)[place])
        if value is None or len(above) < 2:
            return False
        if re.match("m(ax|in)", label, re.I):
            return abs(value) in map(abs, above)
        if re.match("me|av|mi|mo", label, re.I):
            return math.isclose(value, sum(above) / len(above), rel_tol=5e-3)
        is_sum = math.isclose(value, sum(above), rel_tol=5e-3)
        return is_sum or bool(words.STATISTIC.fullmatch(label))


def _headers(lines: list[str], column: str) -> list[tuple[int, list[str], str]]:
    """The first place of each line that has this cell. Those that read as a statement come last."""
    found: dict[tuple[str, ...], tuple[int, list[str], str]] = {}
    for at, line in enumerate(lines):
        for delimiter in DELIMITERS if column in line else ():
            cells = heading_cells(line, delimiter)
            # Only a semicolon in the header makes it the delimiter.
            if column in cells and (delimiter != ";" or ";" in line):
                found.setdefault(tuple(cells), (at, cells, delimiter))
                break
    return sorted(
        found.values(),
        key=lambda header: any(is_number(cell) or cell.endswith((":", "=")) for cell in header[1]),
    )


def _cells_of(line: str) -> list[str]:
    return [] if line.lstrip().startswith("#") else split(line, delimiter_of(line, ""))


def _line_above(lines: list[str], at: int) -> str:
    return next((lines[k] for k in reversed(range(at)) if not GAP.match(lines[k])), "")


def _first_row(lines: list[str], column: int) -> int | None:
    """The first line of numbers; else the first with a name and numbers, under a header if any."""
    best: tuple[tuple[bool, ...], int] | None = None
    above = ""
    for at, line in enumerate(lines):
        if GAP.match(line) or not line.strip("* \t"):
            continue
        cells = _cells_of(line)
        if any(map(is_number, cells)):
            has_column = -len(cells) <= column < len(cells)
            if has_column and is_mostly_numbers(cells) and not words.is_remark(cells[0]):
                return at
            merit = has_column, not words.is_remark(cells[0]), _heads(above, line)
            if best is None or merit > best[0]:
                best = merit, at
        above = line
    return best and best[1]


def _is_same_kind(line: str, row: str) -> bool:
    one, other = (split(text, delimiter_of(row, "")) for text in (line, row))
    has_value = any(is_number(cell) or words.NO_RESULT.fullmatch(cell) for cell in one)
    is_alike = has_value and len(one) == len(other) and is_number(one[0]) == is_number(other[0])
    return is_alike and not (words.is_remark(one[0]) or one[0].startswith("#"))


def _heads(above: str, row: str) -> bool:
    delimiter = delimiter_of(row, above)
    header = heading_cells(above, delimiter)
    return len(header) == len(split(row, delimiter)) and not any(map(is_number, header))


def _named_rows(lines: list[str]) -> str | None:
    """The first row of a table whose rows have names: a header, and two like rows."""
    texts = [line for line in lines if not GAP.match(line)]
    for above, *rows in zip(texts, texts[1:], texts[2:], strict=False):
        one, other = (list(map(is_number, _cells_of(row))) for row in rows)
        is_table = any(one) and one == other and _heads(above, rows[0])
        if is_table and not any(map(words.is_remark, rows)):
            return rows[0]
    return None
