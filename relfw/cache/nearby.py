"""Finds the stored point that a new one would be, but for rounding."""

import numpy as np

from relfw.cache.store import Store
from relfw.support.arrays import Floats

_ROUNDING = 8 * np.finfo(float).eps
_MOST_CANDIDATES = 64


class StoredPoints:
    """The inputs of one model's runs, sorted along a direction so that a search is short."""

    def __init__(self, store: Store, table: str, size: int) -> None:
        tables = [name for name in store.table_names() if name.startswith(table)]
        parts = [rows.inputs for name in tables for rows in store.read(name, with_inputs=True)]
        x = np.vstack([np.empty((0, size)), *parts])
        x = np.unique(x[np.isfinite(x).all(axis=1)], axis=0)
        spreads = np.subtract(*np.quantile(x, [0.9, 0.1], axis=0)) if len(x) else np.ones(size)
        spreads = np.where(spreads > 0, spreads, np.abs(x).max(axis=0, initial=0))
        weights = np.random.default_rng(0).uniform(1, 2, size)
        self._direction = weights / np.maximum(spreads, 1e-150)
        order = np.argsort(positions := x @ self._direction, kind="stable")
        self._x, self._positions = x[order], positions[order]

    def snapped(self, x: Floats, tolerances: Floats) -> Floats:
        """Each point, or the nearest stored one that is within its tolerance in every input."""
        with np.errstate(all="ignore"):
            tolerances = np.nan_to_num(tolerances + _ROUNDING * np.abs(x), posinf=0)
            positions, reach = x @ self._direction, 2 * tolerances @ self._direction
            first = np.searchsorted(self._positions, positions - reach)
            counts = np.searchsorted(self._positions, positions + reach, "right") - first
            found, least = x.copy(), np.ones(len(x))
            for offset in range(min(counts.max(initial=0), _MOST_CANDIDATES)):
                rows = np.flatnonzero(counts > offset)
                stored = self._x[first[rows] + offset]
                gaps = (np.abs(stored - x[rows]) / (tolerances[rows] + 1e-300)).max(axis=1)
                nearer = gaps < least[rows]
                found[rows[nearer]], least[rows[nearer]] = stored[nearer], gaps[nearer]
        return found
