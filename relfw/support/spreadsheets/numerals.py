"""Numbers in cells, with either decimal mark."""

import math
import re
from collections.abc import Iterable

_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_PATTERNS = {
    mark: re.compile(
        rf"([-+]?(?:(?:[1-9]\d\d?|[1-9])(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?"
        rf"|\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?)\s*(%?)",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(f"{mark}dD", ".ee", group) for mark, group in (".,", ",.")}
_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_LONGEST = 100


def reading(cell: str, mark: str) -> float | None:
    """The finite number that a cell holds, if its decimal mark is this one."""
    if len(cell) > _LONGEST:
        return None
    found = _PATTERNS[mark].fullmatch(cell) or _PATTERNS[mark].fullmatch(
        _GROUPING.sub("", cell.removeprefix("'").replace("−", "-").replace("\u00a0%", "%"))
    )
    if found is None:
        return None
    value = float(found[1].translate(_PLAIN[mark])) / (100 if found[2] else 1)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return reading(cell, ".") is not None or reading(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        marks = [mark for mark in ".," if reading(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None
