"""The points that a process is trained on, with values that it can digest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import norm

from relfw.plugin import ERROR_G, Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.process import Process, Settings

MOST_POINTS = 500  # a prediction takes O(n²)
_LEAST_POINTS = 4
_SAME_PLACE = 0.004
_BLOCK = 256
# A value this many times the usual size is a code for "far off", as an infinite one is.
_CODE = 1e9
_CLIFF = 4.0
# With this share of its values equal, g says little more than which side a point is on.
_STEPPED = 0.8


@dataclass(frozen=True)
class Lessons:
    """`values` have the sign of g, and are of about unit size."""

    rows: Integers
    """Which of the given points they are."""
    z: Floats
    values: Floats
    unit: float | None
    """That of g; None if the values are distances from the other side, in place of g."""

    has_steps: bool

    @classmethod
    def of(cls, z: Floats, g: Floats, reach: float, by_side: bool) -> "Lessons":
        """`by_side` disregards the sizes of g, as is done anyway if there are only a few."""
        radii = norm(z, axis=1)
        near = radii <= max(reach, np.sort(radii)[:_LEAST_POINTS][-1])
        rows = np.flatnonzero(near)[_thinned(z[near], g[near])]
        z, g = z[rows], g[rows]
        failed, finite = g <= 0, _is_ordinary(g, _least_size(g))
        repeats = np.unique(g, return_counts=True)[1]
        has_steps = bool(repeats[repeats > 1].sum() > _STEPPED * len(g))
        flat = has_steps and len(repeats) < 4
        if (by_side or flat or not finite.any()) and failed.any() and not failed.all():
            return cls(rows, z, _signed_distances(z, failed), None, has_steps)
        sizes = np.abs(g[finite & (g != 0)])
        unit = float(np.quantile(sizes, 0.75)) if len(sizes) else 1.0
        return cls(rows, z, _digestible(g, unit), unit, has_steps)

    def filled_in(self, settings: Settings, g: Floats) -> "Lessons":
        """Where g is infinite or missing, take what the rest foretell, if its sign fits."""
        if self.unit is None:
            return self
        odd = ~_is_ordinary(g[self.rows], self.unit)
        if not odd.any() or np.count_nonzero(~odd) < _LEAST_POINTS:
            return self
        try:
            rest = Process(settings, self.z[~odd], self.values[~odd])
        except linalg.LinAlgError:
            return self
        foretold = settings.knee * np.sinh(np.clip(rest.mean(self.z[odd]) / settings.knee, -30, 30))
        values = self.values.copy()
        values[odd] = np.where(foretold * values[odd] > 0, foretold, values[odd])
        return replace(self, values=values)

    @property
    def has_cliff(self) -> bool:
        """Whether g crosses zero, somewhere, far more steeply than it falls on the safe side."""
        failed, count = self.values <= 0, self.z.shape[1] + 1
        if self.unit is None or failed.sum() < 3 or (~failed).sum() <= count:
            return False
        values, distances = np.arcsinh(self.values), self._distances()[:, ~failed]
        slopes = np.abs(values[:, None] - values[~failed]) / distances
        nearest = np.argsort(distances, axis=1)[:, :count]
        slopes = np.take_along_axis(slopes, nearest, axis=1)
        # From each failing point to the nearest safe one, and from that to its own neighbours.
        across, beyond = slopes[failed, 0], slopes[~failed].max(axis=1)[nearest[failed, 0]]
        return bool(np.count_nonzero(across > _CLIFF * beyond) > max(2, 0.1 * len(across)))

    def hollows(self) -> Integers:
        """The rows of safe points that are lower than all their neighbours, the lowest first."""
        count = 4 * self.z.shape[1] + 2
        if self.unit is None or len(self.z) <= count:
            return self.rows[:0]
        around = self.values[np.argsort(self._distances(), axis=1)[:, :count]].min(axis=1)
        rows = np.flatnonzero((self.values > 0) & (self.values < around))
        return np.asarray(self.rows[rows[np.argsort(self.values[rows], kind="stable")]])

    def _distances(self) -> Floats:
        distances = np.sqrt(squared_distances(self.z, self.z)) + 1e-9
        np.fill_diagonal(distances, np.inf)
        return np.asarray(distances)

    def errors(self, process: Process, g: Floats, mean: Floats) -> Floats:
        """How far the process was off at new points. On labels, only a wrong side shows."""
        by_side = np.where((g <= 0) == (mean <= 0), 0.0, -2 * mean)
        if self.unit is None:
            return by_side
        return np.where(
            _is_ordinary(g, self.unit), process.warp(_digestible(g, self.unit)) - mean, by_side
        )


def _least_size(g: Floats) -> float:
    """That of a value well away from zero, even if most are codes."""
    sizes = np.abs(g[(np.abs(g) < ERROR_G) & (g != 0)])
    return float(np.quantile(sizes, 0.4, method="lower")) if len(sizes) else 1.0


def _is_ordinary(g: Floats, size: float) -> Mask:
    return np.asarray(np.abs(g) < min(_CODE * size, ERROR_G))


def _digestible(g: Floats, unit: float) -> Floats:
    values = np.where(_is_ordinary(g, unit), g, np.sign(g) * unit) / unit
    if not (values > 0).any():
        values[values == 0] = -1
    elif np.count_nonzero(values == 0) > 1:
        # A step at zero fails, so the border lies half a step above it.
        values[values <= 0] -= np.quantile(values[values > 0], 0.1)
    return values


def _signed_distances(z: Floats, failed: Mask) -> Floats:
    """From each point to the border, which is taken to lie midway between the closest pairs."""
    distances = np.sqrt(squared_distances(z[failed], z[~failed]))
    inward, outward = distances.min(axis=1), distances.min(axis=0)
    values = np.empty(len(z))
    values[failed] = outward[distances.argmin(axis=1)] / 2 - inward
    values[~failed] = outward - inward[distances.argmin(axis=0)] / 2
    return values


def _thinned(z: Floats, g: Floats) -> Mask:
    """Leave out near repeats, and past the limit, points that are crowded by their own side."""
    room = np.empty(len(z))
    for side in (np.flatnonzero(g <= 0), np.flatnonzero(g > 0)):
        room[side] = _spacing(z[side])
    kept = room > _SAME_PLACE
    if kept.sum() > MOST_POINTS:
        failed = g <= 0
        if failed.any() and not failed.all():
            # Near the other side, points must be closer together to say as much.
            distances = np.sqrt(squared_distances(z[failed], z[~failed]))
            room[failed] /= distances.min(axis=1) + 0.05
            room[~failed] /= distances.min(axis=0) + 0.05
        kept = room >= np.sort(np.where(kept, room, 0))[-MOST_POINTS]
    return kept


def _spacing(z: Floats) -> Floats:
    """Each point's distance from the nearest one before it."""
    room = np.empty(len(z))
    for start in range(0, len(z), _BLOCK):
        squares = squared_distances(z[start : start + _BLOCK], z[: start + _BLOCK])
        squares[:, start:][np.triu_indices(len(squares))] = np.inf
        room[start : start + _BLOCK] = np.sqrt(squares.min(axis=1))
    return room
