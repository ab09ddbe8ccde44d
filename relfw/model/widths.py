"""Rows that hold named vectors side by side: limit states, or a solver's outputs."""

from collections.abc import Sequence

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.errors import InputError
from relfw.support.tables import counted

MAX_MEMBERS = 20_000

Widths = tuple[int, ...]
"""How many columns each name has. Empty if each has one."""


def widths_of(parts: Sequence[Floats]) -> Widths:
    widths = tuple(part.shape[-1] for part in parts)
    return widths if max(widths) > 1 else ()


def widest(one: Widths, other: Widths) -> Widths:
    return tuple(map(max, one, other)) if one and other else one or other


def split(rows: Floats, widths: Widths) -> list[Floats]:
    """The columns of each name."""
    return np.split(rows, np.cumsum(widths[:-1], dtype=int) if widths else rows.shape[-1], axis=-1)


def widened(rows: Floats, widths: Widths, wider: Widths) -> Floats:
    """The rows, with NaN after each vector that is shorter than `wider` says."""
    if widths == wider:
        return rows
    padded = np.full((len(rows), sum(wider)), np.nan)
    for part, room in zip(split(rows, widths), split(padded, wider), strict=True):
        room[:, : part.shape[1]] = part
    return padded


def labels_of(names: Sequence[str], widths: Widths) -> tuple[str, ...]:
    """One label a column, such as `tip`, `stress[0]`, `stress[1]`."""
    pairs = zip(names, widths or [1] * len(names), strict=True)
    return tuple(f"{name}[{i}]" if n > 1 else name for name, n in pairs for i in range(n))


def changed_width(names: Sequence[str], before: Widths, now: Widths) -> InputError:
    ones = [1] * len(names)
    name, old, new = next(
        each for each in zip(names, before or ones, now or ones, strict=True) if each[1] != each[2]
    )
    return InputError(
        f"The limit state {name} had {counted(old, 'value')} a point, and now has {new:,}. A "
        "system has the same members in every run, cached ones too; give them on a fixed grid, or "
        "reduce them to one value with no system, as in limit - max(abs(stress))."
    )
