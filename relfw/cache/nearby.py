"""Finds the stored point that a new one would be, but for rounding."""

import numpy as np

from relfw.cache.store import Store
from relfw.support.arrays import Floats, Integers

_ROUNDING = 8 * np.finfo(float).eps
_MOST_CANDIDATES = 64
# Of the tolerance: a gap below this is one of the last bits of a double.
_LAST_BITS = 1e-5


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
        self._stands_for = np.full(len(x), np.nan)
        """The position of the point that each was first given for."""

    def snapped(self, x: Floats, tolerances: Floats) -> Floats:
        """Each point, or the nearest stored one that is within its tolerance in every input.

        A stored point stands for one point only, or a short step from it would come to nothing.
        """
        with np.errstate(all="ignore"):
            tolerances = np.nan_to_num(tolerances + _ROUNDING * np.abs(x), posinf=0)
            positions, reach = x @ self._direction, 2 * tolerances @ self._direction
            nearest, gaps = self._nearest(x, tolerances, positions, reach)
        rows = np.flatnonzero(gaps < 1)
        rows = rows[np.argsort(gaps[rows], kind="stable")]
        places, first = np.unique(nearest[rows], return_index=True)
        is_free = np.isnan(self._stands_for[places])
        self._stands_for[places[is_free]] = positions[rows[first[is_free]]]
        moved = np.abs(self._stands_for[nearest[rows]] - positions[rows])
        rows, found = rows[moved <= _LAST_BITS * reach[rows]], x.copy()
        found[rows] = self._x[nearest[rows]]
        return found

    def _nearest(
        self, x: Floats, tolerances: Floats, positions: Floats, reach: Floats
    ) -> tuple[Integers, Floats]:
        """A stored point for each, and its gap over the tolerance; that is 1 if there is none."""
        low, middle = np.searchsorted(self._positions, [positions - reach, positions])
        high = np.searchsorted(self._positions, positions + reach, "right")
        nearest, least, rows = np.zeros(len(x), np.intp), np.ones(len(x)), np.arange(len(x))
        for offset in range(_MOST_CANDIDATES // 2):
            for places in (middle[rows] + offset, middle[rows] - offset - 1):
                inside = (low[rows] <= places) & (places < high[rows])
                own, places = rows[inside], places[inside]
                gaps = (np.abs(self._x[places] - x[own]) / (tolerances[own] + 1e-300)).max(axis=1)
                nearer = gaps < least[own]
                nearest[own[nearer]], least[own[nearer]] = places[nearer], gaps[nearer]
            has_more = high[rows] - low[rows] > offset
            if not len(rows := rows[has_more & ((least[rows] > _LAST_BITS) | (offset < 2))]):
                break
        return nearest, least
