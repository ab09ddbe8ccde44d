"""Numbers as solvers write them."""

import math
import re
import reprlib

from relfw.plugin import RunFailed

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([-+]?\d++)|([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|\*+|1\.#\w+)", re.I)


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
