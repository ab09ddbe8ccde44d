"""Splits a formula into numbers, names and signs."""

import re
import unicodedata
from itertools import pairwise
from typing import NamedTuple

_ACCENTS = "\u0300-\u036f"
NAME = rf"[^\W\d][\w{_ACCENTS}]*"
KEYWORDS = ("and", "or", "not", "if", "else")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|[^\s\u200b\ufeff])"
)
# As word processors and papers write them.
_SPELLINGS = {
    **{"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"},
    **{"≤": "<=", "≥": ">=", "≠": "!="},
}
_HINTS = {
    ".": "A name has no attributes, and a product is written with *.",
    "=": "Give the expression alone, as in R - S; a test of equality is ==.",
    "%": "Write 5% as 0.05, and a remainder as mod(a, b).",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x).",
    ";": "Separate arguments with commas, and write decimals with a point.",
    "?": "Write a choice as: a if test else b.",
    "°": "Angles are in radians; write radians(30).",
    "#": "Put comments outside the formula's quotes.",
    "(": "A product needs its *.",
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int

    @property
    def word(self) -> str:
        """Keywords and functions take any letter case."""
        return _SPELLINGS.get(self.text, self.text).lower()


def tokens(text: str) -> list[Token]:
    found = [
        Token(match.lastgroup or "", match[0].replace("−", "-"), match.start())
        for match in _TOKEN.finditer(text)
    ]
    return [*found, Token("end", "", len(text))]


def names_in(text: str) -> list[str]:
    """Each name that is no function or keyword, once and `folded`."""
    found = (
        folded(token.text)
        for token, following in pairwise(tokens(text))
        if token.kind == "name" and following.text != "(" and token.word not in KEYWORDS
    )
    return list(dict.fromkeys(found))


def folded(name: str) -> str:
    """One spelling for names that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "μ")


def hint(token: Token, text: str) -> str:
    """What the writer probably meant by a token that is out of place, after a blank."""
    before = text[max(token.position - 1, 0) : token.position]
    after = text[token.position + len(token.text) :]
    advice = _HINTS.get(token.text, "")
    if re.search("[²³¹⁰⁴-⁹]", token.text):
        advice = "Write a power with ^, as in x^2."
    elif token.kind == "name" and re.match(r"\s*=[^=]", after):
        advice = _HINTS["="]
    elif token.kind == "name" and after.startswith("."):
        advice = "Write a function with no prefix, as in sqrt(x)."
    elif token.text == "," and before.isdigit():
        advice = "Write decimals with a point, as in 2.5."
    elif token.kind == "name" and before.isdigit():
        advice = _HINTS["("]
    return advice and f" {advice}"
