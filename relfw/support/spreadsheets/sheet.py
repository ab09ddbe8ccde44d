"""Splits a text into rows of cells, whatever its delimiter."""

import csv
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from relfw.support.errors import InputError
from relfw.support.spreadsheets.numerals import is_number
from relfw.support.textfiles import read_text, study_path

MAX_BYTES = 64_000_000
MAX_LINES, MAX_COLUMNS = 2_000_000, 10_000
# The header, the delimiter and the decimal mark are sought in this top left corner of the file.
_TOP_ROWS, _LEFT_COLUMNS, _TITLE_ROWS = 200, 50, 5
# The empty delimiter stands for a single column, and the blank for any run of white space.
_DELIMITERS = ("", "\t", ";", ",", "|", " ")
# A # starts a comment, unless it heads a column or is a spreadsheet's #N/A or #REF!.
_COMMENT = re.compile(r"#(?![,;\t]|N/A|[A-Z/0]{3,5}[!?])#* *")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    """The cells are trimmed, and empty ones at the end are dropped."""
    is_comment: bool = False

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def has_number(self) -> bool:
        return not self.is_comment and any(map(is_number, self.cells))


class Sheet:
    def __init__(self, file: str | os.PathLike[str]) -> None:
        self._text = read_text(study_path(file), MAX_BYTES)
        if "\0" in self._text:
            raise InputError("The file is not text; save it as CSV.")
        if self._text.count("\n") > MAX_LINES:
            raise InputError(f"The file has more lines than the limit of {MAX_LINES:,}; thin it.")
        candidates = list(_DELIMITERS)
        if declared := re.match(r'"?sep=([\t;,| ])[^\w\n]*\n', self._text, re.I):
            self._text, candidates = self._text[declared.end() - 1 :], [declared[1]]
        tops, fault = {}, None
        for delimiter in candidates:
            try:
                tops[delimiter] = list(islice(self.rows(delimiter), _TOP_ROWS))
            except InputError as error:
                fault = error
        lines = sorted({row.line for top in tops.values() for row in top if row.has_number})
        if not lines:
            raise fault or InputError(
                f"The file has no number in its first {_TOP_ROWS} rows; check it."
            )
        start = lines[min(len(lines) // 2, _TITLE_ROWS)]  # a title may hold numbers too
        ranked = sorted(tops, key=lambda d: -_numeric_length(tops[d], d, start))
        self.tops = {delimiter: tops[delimiter] for delimiter in ranked}
        """The first rows under each delimiter, the likeliest first."""
        self.delimiter = ranked[0]

    def corner(self, delimiter: str) -> list[str]:
        return [cell for row in self.tops[delimiter] for cell in row.cells[:_LEFT_COLUMNS]]

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Those that are not empty."""
        comments: set[int] = set()
        lines = self._lines(delimiter, comments)
        reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(reader.line_num, cells, reader.line_num in comments)
        except csv.Error:
            raise InputError(
                f"Line {reader.line_num} is too long, or a quote above it is not closed; check it."
            ) from None

    def _lines(self, delimiter: str, comments: set[int]) -> Iterator[str]:
        for number, found in enumerate(re.finditer(r".*\n|.+", self._text), 1):
            line = found[0]
            if delimiter == " ":
                line = " ".join(line.split(maxsplit=MAX_COLUMNS))
            if delimiter and line.count(delimiter) >= MAX_COLUMNS:
                raise InputError(f"Line {number} has more cells than the limit of {MAX_COLUMNS:,}.")
            if comment := _COMMENT.match(line):  # kept, since NumPy writes its header as one
                comments.add(number)
                line = line[comment.end() :].replace('"', "")
            yield line


def _numeric_length(rows: list[Row], delimiter: str, start: int) -> int:
    """How much of the text reads as numbers. With no delimiter, a blank is not digit grouping."""
    cells = (cell for row in rows if row.line >= start for cell in row.cells[:_LEFT_COLUMNS])
    return sum(len(cell) for cell in cells if is_number(cell) and (delimiter or " " not in cell))
