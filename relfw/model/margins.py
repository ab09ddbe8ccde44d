"""Turns the values of a system's members into one g, and remembers which of them failed."""

import copy
import warnings
from collections.abc import Iterator

import numpy as np

from relfw.model.problem import Problem
from relfw.model.system import Gate, System, is_series, read_system
from relfw.model.widths import Widths, changed_width, split
from relfw.support.arrays import Floats, Integers, Mask, keys_of, with_nan
from relfw.support.errors import PluginError, located

# A member's unit is at most this many times its median size, whatever a single point gave.
_MOST_OVER_MEDIAN = 2.0
# The scaled margin of a member that never moved. At the origin, the others have 1 at most.
_AT_REST = 4.0
_UNPACKED_AT_ONCE = 1 << 22


class Margins:
    """Where only a run can tell the widths, each limit state is one member until `fit`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.system is not None
        self.system: System = problem.system
        self.limit_states = problem.system.names
        self.widths: Widths = ()
        self.scales = np.ones(len(self.limit_states))
        self.is_fitted = False
        self.only: int | None = None
        self.columns = slice(None)
        """Those of the limit states that count."""
        self._rule = problem.rule
        self._keys: list[Floats] = []
        self._governing: list[Integers] = []
        self._failing_keys: list[Floats] = []
        self._failed: list[np.ndarray] = []
        widths = tuple(
            formula.width if formula else 0 for formula in problem.provider.as_formulas()
        )
        if widths and all(widths):
            self.fit(widths if max(widths) > 1 else ())
        else:
            # With one member, a parallel system would pass for a series.
            self.is_series = is_series(read_system(self._rule, self.limit_states, [0], 2).gate)

    def fit(self, widths: Widths) -> None:
        """Take the members from the first good run, and hold later runs to them."""
        if not self.is_fitted:
            with located("system"):
                self.system = read_system(self._rule, self.limit_states, widths)
            self.widths, self.is_fitted = widths, True
            self.is_series = is_series(self.system.gate)
            self.scales = np.ones(len(self.system.names))
        elif widths != self.widths:
            raise changed_width(self.limit_states, self.widths, widths)

    def copy(self, points: bool = True, only: str | None = None) -> "Margins":
        """A copy with the same scales. With `points`, it knows the points evaluated so far.

        With `only`, it fails when any member of that one limit state does.
        """
        other = copy.copy(self)
        if only is not None and self.is_fitted:
            other.only = self.limit_states.index(only)
            members = split(np.arange(len(self.scales), dtype=float), self.widths)[other.only]
            other.columns = slice(int(members[0]), int(members[-1]) + 1)
            gate = Gate(1, tuple(map(int, members)))
            other.system, other.is_series = System(self.system.names, gate), True
        for name in ("_keys", "_governing", "_failing_keys", "_failed"):
            setattr(other, name, [*getattr(self, name)] if points else [])
        return other

    def calibrate(self, values: Floats) -> None:
        """Take each member's unit from its values at the origin and at some typical points.

        In their own units, the member with the smallest numbers would hide the others.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = np.abs(np.vstack([values[0], (values[1:] - values[0]) / 2]))
        scales = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        if self.widths:
            scales = _guarded(scales, values)
        self.scales = np.where(scales > 0, scales, 1.0)

    def scaled(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return values / self.scales

    def combine(self, u: Floats | None, values: Floats) -> Floats:
        """The system's g from (n, members) values; NaN where the run failed.

        It remembers the points `u`, if they are given.
        """
        crashed = with_nan(values)
        governing = np.zeros(len(values), np.intp)
        if self.is_fitted:
            governing = self.system.gate.governing(self.scaled(values))
        with np.errstate(over="ignore"):
            g = values[np.arange(len(values)), governing] / self.scales[governing]
        g[crashed] = np.nan
        if u is not None:
            keys, failing = keys_of(u)[:, 0].copy(), g <= 0
            self._keys.append(keys)
            self._governing.append(governing)
            if failing.any():
                self._failing_keys.append(keys[failing])
                self._failed.append(np.packbits(values[failing] <= 0, axis=1))
        return g

    def governing(self, u: Floats) -> Integers:
        """The member that gave g at each of these evaluated points."""
        return np.concatenate(self._governing)[self._evaluated(u)]

    def failed(self, u: Floats, members: Integers) -> Mask:
        """Which of these members failed, at points where the system did. After a crash, all did."""
        return np.vstack([flags[:, members] for _, flags in self._failed_in_parts(u)])

    def weight_of_failures(self, u: Floats, weights: Floats) -> Floats:
        """For each member, the sum of the weights of those of the points at which it failed."""
        total = np.zeros(len(self.scales))
        for part, flags in self._failed_in_parts(u):
            total += weights[part] @ flags
        return total

    def _failed_in_parts(self, u: Floats) -> Iterator[tuple[slice, Mask]]:
        self._evaluated(u)
        count = len(self.scales)
        packed = np.vstack([*self._failed, np.packbits(np.ones((1, count), bool), axis=1)])
        rows = _rows(np.concatenate([[], *self._failing_keys]), u)  # -1, the last, for a crash
        size = _UNPACKED_AT_ONCE // count
        for start in range(0, len(u), size):
            part = slice(start, start + size)
            yield part, np.unpackbits(packed[rows[part]], axis=1, count=count).view(bool)

    def _evaluated(self, u: Floats) -> Integers:
        rows = _rows(np.concatenate(self._keys), u)
        if (rows < 0).any():
            raise PluginError("The method uses a value of g at a point that it never evaluated.")
        return rows


def _rows(keys: Floats, u: Floats) -> Integers:
    """Where each point stands among the keys, or -1."""
    wanted = keys_of(u)[:, 0]
    rows = np.flatnonzero(np.isin(keys, wanted))
    rows = rows[np.argsort(keys[rows])]
    places = np.append(rows, -1)[np.searchsorted(keys[rows], wanted)]
    return np.where(np.isin(wanted, keys[rows]), places, -1)


def _guarded(scales: Floats, values: Floats) -> Floats:
    """Units for a table, where some members are at rest, or carry no load at some points.

    Capacity over a demand of nearly zero is huge, and in such a unit the member would seem about
    to fail everywhere. One at rest would tie with all others at the origin, and has no slope.
    """
    finite = np.where(np.isfinite(values), values, np.nan)
    with warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with no finite value
        median = np.nanmedian(np.abs(finite), axis=0)
        at_rest = np.nanmax(finite, axis=0) - np.nanmin(finite, axis=0) <= 1e-9 * median
        capped = np.minimum(np.where(scales > 0, scales, median), _MOST_OVER_MEDIAN * median)
    scales = np.where(median > 0, capped, scales)
    return np.where(at_rest & np.isfinite(values).all(axis=0), scales / _AT_REST, scales)
