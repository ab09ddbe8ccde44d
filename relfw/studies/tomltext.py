"""Reads TOML as people type it: slips with one meaning are mended, and others explained."""

import re
import tomllib
from typing import Any

from relfw.support.errors import InputError

_DEEPEST_KEY = 100
_KEY_PARTS = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST_KEY}}}"""
)
_PIECE = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"*|"(?:[^"\\\n]|\\.)*+"?'''
    r"|'''(?:[^']|'(?!''))*+'*|'[^'\n]*+'?|#[^\n]*"
    r"|[“”„«‘’](?P<curly>[^“”„«»‘’\n]*+)[“”»‘’]"
    r"|(?P<blank>[^\S\n\t ]|[\u200b\ufeff])"
    r"""|(?P<word>[^\s\u200b\ufeff"'#=\[\]{},]++)(?P<key>[ \t]*=)?""",
    re.DOTALL,
)
# A faulty line gets the advice of the first pattern that it matches.
_HINTS = {
    r'=\s*"[^"]*\\': "write the path with /, or in 'single quotes'",
    r"=\s*[-+]?\d+,\d": "write decimals with a point, as in 2.5, and no thousands separator",
    r"=\s*[-+]?[\d.]+\s*%": "write 10% as 0.1",
    r"=\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(?:[a-df-zA-DF-Z*/^]|\s\S)": (
        "give a plain number, with no unit or arithmetic"
    ),
    r"=\s*(?!(?:true|false|inf|nan)\b)[^\W\d]": 'put words and formulas in "quotes"',
    r"^\s*\w+\s*:": "write key = value",
    r"^\s*(?:;|//|%)": "start a comment with #",
}


def parse_toml(text: str) -> dict[str, Any]:
    if _KEY_PARTS.search(text):  # the parser's time and memory grow as their square
        raise InputError(f"A dotted key has more parts than the limit of {_DEEPEST_KEY}; check it.")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text := _PIECE.sub(_mended, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML: {error}{_advice(str(error), text)}.") from None
    except RecursionError:
        raise InputError("Its brackets nest too deeply for a study; check them.") from None
    except ValueError:
        raise InputError("A number has thousands of digits; write it as in 1.5e9.") from None


def _mended(piece: re.Match[str]) -> str:
    """Strings and comments stay as they are."""
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    if piece["word"] is None:
        return " " if piece["blank"] else piece[0]
    word = piece["word"]
    if not piece["key"]:
        if word.lower().lstrip("+-") in ("true", "false", "inf"):
            return word.lower()
        number = word.replace("−", "-").replace("–", "-")
        if found := re.fullmatch(r"([-+]?)(?=\.?\d)(\d*+)(?:\.(\d*+))?([eE][-+]?\d+)?", number):
            sign, whole, fraction, exponent = found.groups()
            decimals = "" if fraction is None else f".{fraction or 0}"
            return f"{sign}{whole or 0}{decimals}{exponent or ''}"
    parts = [part if part.isascii() else f'"{part}"' for part in word.split(".")]
    return ".".join(parts) + (piece["key"] or "")


def _advice(error: str, text: str) -> str:
    place = re.search(r"at line (\d+)", error)
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:100]
    advice = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "correct it")
    if error.startswith(("Cannot", "Duplicate")):
        advice = "give each key and table once"
    elif error.startswith(("Unclosed", "Unterminated")) or "'\\n'" in error:
        advice = 'close each bracket and quote; a text of several lines takes """three"""'
    return f". The line is {line!r}; {advice}"
