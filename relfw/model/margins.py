"""Turns the values of a system's components into one g, and remembers which of them failed."""

import numpy as np

from relfw.model.system import System
from relfw.support.arrays import Floats, Integers, Mask, keys_of, with_nan
from relfw.support.errors import PluginError


class Margins:
    def __init__(self, system: System) -> None:
        self.system = system
        self.scales = np.ones(len(system.names))
        self._keys: list[Floats] = []
        self._governing: list[Integers] = []
        self._failed: list[np.ndarray] = []

    def copy(self, points: bool = True) -> "Margins":
        """A copy with the same scales. With `points`, it knows the points evaluated so far."""
        other = Margins(self.system)
        other.scales = self.scales
        if points:
            other._keys, other._governing = [*self._keys], [*self._governing]
            other._failed = [*self._failed]
        return other

    def calibrate(self, values: Floats) -> None:
        """Take each component's unit from its values at the origin and at some typical points.

        In their own units, the component with the smallest numbers would hide the others.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = np.abs(np.vstack([values[0], (values[1:] - values[0]) / 2]))
        scales = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        self.scales = np.where(scales > 0, scales, 1.0)

    def combine(self, u: Floats, values: Floats) -> Floats:
        """The system's g from (n, components) values; NaN where the run failed."""
        with np.errstate(over="ignore"):
            margins = values / self.scales
        governing = self.system.gate.governing(margins)
        self._keys.append(keys_of(u))
        self._governing.append(governing)
        self._failed.append(np.packbits(~(values > 0), axis=1))
        g = margins[np.arange(len(u)), governing]
        return np.where(with_nan(values), np.nan, g)

    def governing(self, u: Floats) -> Integers:
        """The component that gave g at each of these evaluated points."""
        return np.concatenate(self._governing)[self._rows(u)]

    def failed(self, u: Floats) -> Mask:
        """(n, components): which failed at these evaluated points. After a failed run, all did."""
        packed = np.concatenate(self._failed)[self._rows(u)]
        return np.unpackbits(packed, axis=1, count=len(self.scales)).astype(bool)

    def _rows(self, u: Floats) -> Integers:
        keys, wanted = np.concatenate(self._keys)[:, 0], keys_of(u)[:, 0]
        rows = np.flatnonzero(np.isin(keys, wanted))
        if not np.isin(wanted, keys[rows]).all():
            raise PluginError("The method uses a value of g at a point that it never evaluated.")
        rows = rows[np.argsort(keys[rows])]
        return np.asarray(rows[np.searchsorted(keys[rows], wanted)])
