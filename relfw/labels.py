"""Labels as numbers, so that they travel and are stored in the same arrays as values."""

import json
import math
from collections.abc import Hashable, Iterable
from enum import Enum
from hashlib import blake2b

import numpy as np

Label = bool | int | float | str
Vocabulary = dict[float, Label]
"""The label that each code stands for."""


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


def encode(label: Hashable, vocabulary: Vocabulary) -> float:
    """A whole number from 2⁴⁸ to 2⁴⁹, the same in every process. The vocabulary learns it."""
    label = plain(label)
    digest = blake2b(json.dumps(label).encode(), digest_size=6).digest()
    code = float((1 << 48) + int.from_bytes(digest))
    vocabulary[code] = label
    return code


def spelling(label: Hashable) -> str:
    """What labels have in common if they differ only in type, letter case or blanks."""
    return " ".join(str(plain(label)).replace("_", " ").split()).casefold()


def listed(labels: Iterable[Label], most: int = 8) -> str:
    shown = sorted({f"{label!r:.40}" for label in labels})
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
