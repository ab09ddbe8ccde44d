"""Numbers as solvers write them."""

import math
import re
import reprlib

from relfw.plugin import RunFailed

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits. Nastran
# drops it before any.
_NUMBER = re.compile(
    r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([-+]?\d++)|([-+]\d{1,3}))?", re.I | re.A
)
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


def nastran(value: float, width: int = 8) -> str:
    """A real that fills a field of 8 or 16 columns, with as many digits as fit."""
    if width not in (8, 16):
        raise TypeError("a Nastran field is 8 or 16 columns wide")
    if not math.isfinite(value):
        raise ArithmeticError(f"a value is {value}")
    texts = []
    for digits in range(width):
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        texts.append(re.sub(r"^(-?)0\.(?=\d*[1-9])", r"\1.", f"{value:#.{digits}f}".rstrip("0")))
        texts.append(f"{mantissa.rstrip('0')}{int(exponent):+d}")
        # With the point first, an exponent of -10 becomes one digit shorter.
        figures = mantissa.replace(".", "").lstrip("-").rstrip("0") or "0"
        texts.append(f"{'-' * (value < 0)}.{figures}{int(exponent) + 1:+d}")
    fitting = (text for text in texts if len(text) <= width)
    return min(fitting, key=lambda text: (abs((number_in(text) or 0) - value), len(text))).rjust(
        width
    )
