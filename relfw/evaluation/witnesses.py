"""Chooses the evaluated points whose repeat would best show that a model is not repeatable."""

from dataclasses import dataclass

import numpy as np

from relfw.support.arrays import Floats, Mask, with_nan

COMPANY = 7
_LOOKED_AT = 1000
_APART = 0.1  # points closer than this are finite differences, whose values may well be equal


@dataclass(frozen=True)
class Witness:
    u: Floats
    row: Floats
    company: Floats
    """Some points of the batch that gave this row."""


class Witnesses:
    def __init__(self) -> None:
        self.ordinary: Witness | None = None
        self.borderline: list[Witness] = []
        """Labels and steps show a change only at points that are close to another value."""
        self.size: Floats = np.zeros(1)
        self.spread: Floats = np.zeros(1)
        """The usual magnitude of each column of the rows, and the usual gap between two rows."""
        self.saw_batch = self.saw_failure = self.has_ties = False

    def note(self, u: Floats, rows: Floats) -> None:
        self.saw_batch |= len(u) > 1
        if self.ordinary is not None and self.saw_failure and not self.has_ties:
            return
        fails = np.asarray((rows <= 0).any(axis=1))
        self.saw_failure |= bool(fails.any())
        if self.ordinary is not None and len(u) > _LOOKED_AT and not fails.any():
            return
        kept = np.union1d(np.arange(min(len(u), _LOOKED_AT)), np.flatnonzero(fails)[:_LOOKED_AT])
        kept = kept[~with_nan(rows[kept])]
        if not len(kept):
            return
        u, rows, fails = u[kept], bounded(rows[kept]), fails[kept]
        company = u[:COMPANY].copy()

        def witness(k: int) -> Witness:
            return Witness(u[k].copy(), rows[k].copy(), company)

        if self.ordinary is None:
            self.ordinary = witness(np.argsort(np.linalg.norm(u, axis=1))[len(u) // 2])
            self.size = np.median(np.abs(rows), axis=0)
            self.note_spread(rows)
        if len(u) >= COMPANY and np.ptp(company, axis=0).max() > _APART:
            self.has_ties = 2 * len(np.unique(rows[:COMPANY], axis=0)) < COMPANY
        if self.has_ties and fails.sum() >= max(len(self.borderline) - 1, 1):
            self.borderline = [witness(k) for k in _borderline(u, fails)]

    def note_spread(self, rows: Floats) -> None:
        gaps = np.abs(np.vstack([rows - np.roll(rows, shift, axis=0) for shift in (1, 2)]))
        self.spread = np.maximum(self.spread, np.median(gaps, axis=0))


def bounded(rows: Floats) -> Floats:
    """Infinite and huge values become ones that can be compared and averaged."""
    return np.clip(rows, -1e150, 1e150)


def _borderline(u: Floats, fails: Mask) -> list[int]:
    """Two failing points on opposite sides of the way to failure, and the safe one farthest along.

    If the inputs across that way count only through their batch, one of the two is safe alone.
    """
    failing, safe = np.flatnonzero(fails), np.flatnonzero(~fails)
    way = u[failing].mean(axis=0)
    along = u @ way / max(way @ way, 1e-300)
    failing = failing[np.argsort(along[failing])][: max(len(failing) // 2, 2)]
    across = u[failing] - np.outer(along[failing], way)
    scores = across @ across[np.linalg.norm(across, axis=1).argmax()]
    chosen = [
        failing[scores.argmax()],
        failing[scores.argmin()],
        *safe[np.argsort(along[safe])[-1:]],
    ]
    return list(dict.fromkeys(map(int, chosen)))
