"""Tells the rows of a table from the messages, totals, footers and other tables around them.

A line that could be either is never guessed at: it leaves a doubt, and the table gives no number.
"""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from relfw_adapters.parsing import words
from relfw_adapters.parsing.cells import is_mostly_numbers, is_number, is_word, split, value_of

GAP = re.compile(r"[-=+|,;_~`\s\u2500-\u257f]*$")
_CODE = re.compile(r"[A-Za-z]{0,3}[-_]?\d+[A-Za-z]?")
_DIGITS = str.maketrans("123456789", "000000000")
_MOST_PATTERNS, _KEYS_COMPARED = 10_000, 8
# An adaptive step may grow by this much, and still be taken for the next.
_MOST_GROWTH = 10

_Kind = Literal["row", "text", "doubtful"]


def heading_cells(line: str, delimiter: str) -> list[str]:
    return split(line.lstrip(" #%"), delimiter)


def _key(cells: list[str]) -> str:
    """The cell that names or numbers a row."""
    return next((cell for cell in cells if is_number(cell) or is_word(cell)), "")


def _pattern(line: str) -> str:
    return re.sub(r"[\d\s]+", " ", line).strip()


class Rows:
    """The rows of `lines`, which follow `header`; it is all blank for a table that has none.

    `place` is the column that is wanted, and `labels` says that it may hold words.
    """

    def __init__(
        self, lines: Iterable[str], header: list[str], delimiter: str, place: int, labels: bool
    ) -> None:
        self._header, self._delimiter, self._place, self._labels = header, delimiter, place, labels
        self.lines: list[str] = []
        self.after: list[str] = []
        """The lines since the last row."""
        self.doubt: str | None = None
        """A line that leaves it open which row is the last."""
        self.flaw: str | None = None
        """A line that leaves it open which rows there are."""
        self.trouble: str | None = None
        """A line among the rows that says that something went wrong."""
        self.other: str | None = None
        """The first row of another table below this one."""
        self._first: list[str] = []
        self._titles: set[str] = set()
        self._other_widths: set[int] = set()
        self._is_under_header, self._has_ended = True, False
        self._gap = self._gap_above_row = self._gap_above_text = False
        known: set[str] = set()
        for line in lines:
            is_broken = self.after or self._is_under_header or self.doubt
            follows = not is_broken and self._gap == self._gap_above_row
            # Most lines differ from an earlier row in their digits alone.
            if follows and line.translate(_DIGITS) in known:
                self.lines.append(line)
                self._gap = False
            elif self._take(line) and follows and len(known) < _MOST_PATTERNS:
                known.add(line.translate(_DIGITS))
        self.flaw = self.flaw or self.doubt

    @property
    def is_numbered(self) -> bool:
        """Whether its rows start with a number, and not with a name."""
        return is_number(_key(self._first))

    def breaks_off(self) -> str | None:
        """The line after the rows that says, or may say, that the solver did not finish them."""
        after = [line for line in self.after if not line.lstrip().startswith("#")]
        if bad := next(filter(words.tells_of_trouble, after), None):
            return bad
        if not after or words.is_remark(after[0]):
            return None
        is_like_a_row = len(split(after[0], self._delimiter)) == len(self._header)
        if is_like_a_row and not (self._gap_above_text or self.is_numbered or self._has_ended):
            return after[0]
        is_report = any(words.ENDING.search(line) or re.search(r"\d", line) for line in after)
        return None if is_report else after[0]

    def _take(self, line: str) -> bool:
        """Whether it was a row."""
        if GAP.match(line):
            self._gap = True
            return False
        if any(self._header) and heading_cells(line, self._delimiter) == self._header:
            self._start_again()
            return False
        cells, kind = split(line, self._delimiter), "text"
        if not (self._has_ended or line.lstrip().startswith("#")):
            kind = self._kind(line, cells)
            if kind == "row" and (self.after or self._gap):
                kind = self._kind_after_break(line, cells)
        if kind == "doubtful":
            self.doubt, self._has_ended = line, True
        if kind != "row":
            self._gap_above_text = self._gap_above_text if self.after else self._gap
            self.after.append(line)
            return False
        if self._is_under_header:
            self._titles.update(map(_pattern, self.after))
        elif self.after and not self.trouble:
            self.trouble = next(filter(words.tells_of_trouble, self.after), None)
        # A last row that stands apart from a close table may be a total, or a count of something.
        is_apart = self._gap and not (self._gap_above_row or self._is_under_header or self.after)
        is_known = not is_apart or words.is_summary(_key(cells)) or self._goes_on(cells)
        is_figure = self.lines and words.ACCOUNTS.fullmatch(_key(cells))
        self.doubt = None if is_known and not is_figure else line
        if not self._first and len(cells) == len(self._header):
            self._first = cells
        self.lines.append(line)
        self._gap_above_row, self._gap, self._is_under_header = self._gap, False, False
        self.after = []
        return True

    def _start_again(self) -> None:
        self.flaw = self.flaw or (self.doubt if self._has_ended else None)
        self.after, self.doubt, self.other = [], None, None
        self._is_under_header, self._has_ended, self._gap = True, False, False

    def _kind(self, line: str, cells: list[str]) -> _Kind:
        """By the line alone. A row that is cut or garbled is a row, and fails when it is read."""
        is_close = not (self._gap or self.after)
        fits, key = len(cells) == len(self._header), _key(cells)
        if words.TIMING.search(key) and not words.TIMING.search(_key(self._first)):
            return "text"
        if not self._first:
            is_lost = fits and words.NO_RESULT.fullmatch(cells[self._place])
            has_value = self._labels or is_lost or any(map(is_number, cells))
            is_row = has_value if fits else is_number(key) and is_mostly_numbers(cells)
            return "row" if is_row else "text"
        if is_number(key):
            return self._kind_by_numbers(line, cells, is_close)
        has_value = fits and (self._labels or not is_word(cells[self._place]))
        is_stated = key.endswith((":", "=")) and not _key(self._first).endswith((":", "="))
        is_account = words.ACCOUNTS.search(key) or words.TIMING.search(key)
        if has_value and words.is_summary(key) and not is_account:
            return "row"
        if not self.is_numbered:
            if has_value:
                is_apart = not is_close and not self._gap_above_row
                return "text" if is_stated or (is_account and is_apart) else "row"
            is_garbled = is_close and any(map(is_number, cells)) and not words.is_remark(line)
            return "row" if is_garbled and not fits else "text"
        if has_value and (words.LAST_ROW.match(key) or _CODE.fullmatch(key)) and not is_account:
            return "row"
        if not has_value or is_stated or is_account or words.is_remark(line) or not is_close:
            return "text"
        return "doubtful"

    def _kind_by_numbers(self, line: str, cells: list[str], is_close: bool) -> _Kind:
        if not is_close and not line.strip("* \t"):  # a banner, and no overflow
            return "text"
        numeric = [k for k, cell in enumerate(self._first) if is_number(cell)]
        if self._labels:
            numeric = [k for k in numeric if k != self._place]
        if len(cells) == len(self._header):
            odd = sum(is_word(cells[k]) for k in numeric)
            if not odd or 2 * odd < len(numeric):
                return "row"
        elif not any(map(is_word, cells)):
            return "row"
        is_close = is_close or (self._gap_above_row and not self.after)  # double-spaced
        if not is_close or words.ACCOUNTS.search(line) or words.TIMING.search(line):
            return "text"
        has_value = len(cells) == len(self._header) and is_number(cells[self._place])
        return "doubtful" if has_value else "row"

    def _kind_after_break(self, line: str, cells: list[str]) -> _Kind:
        """For a line like a row, under text or a gap: does this table go on, or is it another?"""
        fits = len(cells) == len(self._header)
        if fits and not self.after:
            return "row"
        if not fits and len(cells) in self._other_widths:
            return "text"
        notes = [note for note in self.after[-5:] if _pattern(note) not in self._titles]
        headings = [self._as_heading(note, len(cells)) for note in notes]
        heading = next(filter(None, reversed(headings)), None)
        name = self._header[self._place]
        has_name = bool(name) and any(name in other for other in headings if other)
        if self._is_under_header:  # units stand right under it, and another table does not
            self._has_ended = has_name or bool(heading and self._gap_above_text and notes[1:])
            return "text" if self._has_ended or (heading and not fits) else "row"
        goes_on = self._goes_on(cells)
        texts = [note for note in notes if not note.lstrip().startswith("#")]
        if not fits:
            if heading or (texts and not goes_on):
                self._other_widths.add(len(cells))
                return "doubtful" if has_name else "text"
            return "row"
        is_of_the_run = any(map(words.TIMING.search, notes))
        is_set_off = self._gap_above_text or is_of_the_run
        if heading is None:
            is_sure = goes_on and not is_of_the_run
            return "row" if is_sure or all(map(words.MESSAGE.search, texts)) else "doubtful"
        if name and heading[self._place] == name:
            self.flaw = self.flaw or line
            return "row"
        if goes_on == "exactly" and not (is_set_off or any(map(words.ACCOUNTS.search, heading))):
            return "row"
        if goes_on or has_name or (goes_on is None and not is_set_off):
            return "doubtful"
        self._has_ended, self.other = True, line
        return "text"

    def _as_heading(self, line: str, width: int) -> list[str] | None:
        cells = heading_cells(line, self._delimiter)
        is_message = words.MESSAGE.search(_key(cells)) or _key(cells).endswith(":")
        is_heading = len(cells) == width and not is_message and not any(map(is_number, cells))
        return cells if is_heading else None

    def _goes_on(self, cells: list[str]) -> Literal["exactly", "roughly", False] | None:
        """Whether the first column counts on in this row; None if it does not count the rows."""
        earlier = [split(line, self._delimiter) for line in self.lines[-_KEYS_COMPARED:]]
        keys = [value_of(_key(row)) for row in [*earlier, cells]]
        counts = [key for key in keys if key is not None]
        if len(counts) < len(keys) or len(self._header) < 2 or not earlier:
            return None
        *steps, step = (new - old for old, new in pairwise(counts))
        if not all(each > 0 for each in steps):
            return None
        if math.isclose(step, steps[-1] if steps else 1, rel_tol=1e-3):
            return "exactly"
        return "roughly" if 0 < step <= _MOST_GROWTH * max(steps, default=math.inf) else False
