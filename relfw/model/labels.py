"""Labels as numbers, so that they travel and are stored in the same arrays as values."""

import json
import math
import unicodedata
from collections.abc import Hashable, Iterable, Set
from enum import Enum
from hashlib import blake2b

import numpy as np

Label = bool | int | float | str
LabelCodes = dict[float, Label]
"""The label that each code stands for."""

_QUOTES = " \t\r\n'\"`‘’“”"
_TRUTHS = {"true": "1", "false": "0"}


def plain(label: Hashable) -> Label:
    """The label as JSON can hold it."""
    if isinstance(label, Enum):
        return label.name
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        return int(label)
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    return str(label)


def encode(label: Hashable, codes: LabelCodes) -> float:
    """A whole number from 2⁴⁸ to 2⁴⁹, the same in every process. It is added to `codes`."""
    label = plain(label)
    digest = blake2b(json.dumps(label).encode(), digest_size=6).digest()
    code = float((1 << 48) + int.from_bytes(digest))
    codes[code] = label
    return code


def is_code(value: float) -> bool:
    return 1 << 48 <= abs(value) <= 1 << 49 and value.is_integer()


def spelling(label: Hashable) -> str:
    """What labels have in common if they differ only in type, case, blanks, quotes or a stop."""
    text = unicodedata.normalize("NFKC", str(plain(label))).casefold().replace("_", " ")
    text = " ".join(text.lstrip(_QUOTES).rstrip(_QUOTES + ".,;!").split()) or text
    return _TRUTHS.get(text, text)


def as_listed(label: Label, failure_states: Set[Hashable]) -> Hashable:
    """A solver's label as the user spells it. None for a word where they expect codes."""
    spelt = {spelling(state): state for state in sorted(failure_states, key=repr)}
    is_word = isinstance(label, str) and spelling(label) not in _TRUTHS.values()
    is_stray = is_word and not any(isinstance(state, str) for state in failure_states)
    return spelt.get(spelling(label), None if is_stray else label)


def spelling_warnings(labels: set[Label], failure_states: Iterable[Hashable]) -> list[str]:
    """Warnings of failures that may have been counted as safe, from the labels that were seen."""
    states = set(map(plain, failure_states))
    safe, unseen, spellings = labels - states, states - labels, set(map(spelling, states))
    if near := [label for label in safe if spelling(label) in spellings]:
        return [
            f"The model gave {listed(near)}, counted as safe, though failure_states has nearly the "
            "same; check the letter case, blanks and quotes."
        ]
    # With one safe label, there is none to mistake.
    if unseen and len(safe) > 1:
        return [
            f"The model never gave {listed(unseen)} of failure_states, and {listed(safe)} were "
            "counted as safe; check that none of those means failure."
        ]
    return []


def listed(labels: Iterable[Label], most: int = 8) -> str:
    shown = sorted({f"{label!r:.40}" for label in labels})
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
