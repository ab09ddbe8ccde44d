"""Splits a process's failure domain into regions, each about a point closest to the origin."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.surrogates.nearest import in_parts, squared_distances
from relfw_plugins.toolkit.surrogates.process import Process

_POINTS, _NEIGHBOURS, _MOST_REGIONS = 240, 4, 40
_FRACTIONS = np.array([0.25, 0.5, 0.75])[:, None, None]
_OUTSIDE = 1.03
_OPPOSITE = -0.5  # a cosine
_SAME_POINT = 0.15


@dataclass(frozen=True)
class Basins:
    heads: Floats
    """Each region's most likely failing point."""
    members: Floats
    labels: Integers

    @classmethod
    def of(cls, process: Process, z: Floats, masses: Floats) -> "Basins":
        """From points that the process takes to fail."""
        # Flattened, so that a small region gets some points too.
        shares = np.sqrt(masses) / np.sqrt(masses).sum()
        z = z[np.unique(systematic_resample(shares, _POINTS, 0.5))]
        z = z[np.argsort(norm(z, axis=1), kind="stable")]
        roots, labels = np.unique(_downhill(process, z), return_inverse=True)
        kept = labels < _MOST_REGIONS
        heads = np.array([_closest(process, start) for start in z[roots[:_MOST_REGIONS]]])
        order = np.argsort(norm(heads, axis=1), kind="stable")
        roots, merged = np.unique(_downhill(process, heads[order]), return_inverse=True)
        return cls(heads[order][roots], z[kept], merged[np.argsort(order)][labels[kept]])

    def split(self, z: Floats, masses: Floats) -> Floats:
        """The mass of these points in each region."""
        parts = in_parts(z, len(self.members))
        nearest = [squared_distances(part, self.members).argmin(axis=1) for part in parts]
        sums = np.bincount(self.labels[np.concatenate(nearest)], masses, len(self.heads))
        return np.asarray(sums, dtype=float)


def _downhill(process: Process, z: Floats) -> Integers:
    """Link each point to a near one before it that failure joins it to; give each one's root."""
    squares = squared_distances(z, z)
    squares[np.triu_indices(len(z))] = np.inf
    near = np.argsort(squares, axis=1, kind="stable")[:, :_NEIGHBOURS]
    gaps = np.take_along_axis(squares, near, axis=1)
    joined = _joined(process, np.repeat(z, near.shape[1], axis=0), z[near.ravel()])
    joined = (joined.reshape(near.shape) | (gaps < _SAME_POINT**2)) & np.isfinite(gaps)
    roots = np.arange(len(z))
    for row in np.flatnonzero(joined.any(axis=1)):
        roots[row] = roots[near[row, joined[row].argmax()]]
    return roots


def _joined(process: Process, starts: Floats, ends: Floats) -> Mask:
    """Whether all fails along the chord, or just outside the arc."""
    chords = starts + _FRACTIONS * (ends - starts)
    lengths = [norm(points, axis=-1, keepdims=True) for points in (starts, ends, chords)]
    radii = _OUTSIDE * (lengths[0] + _FRACTIONS * (lengths[1] - lengths[0]))
    paths = np.array([chords, chords * radii / np.maximum(lengths[2], 1e-9)])
    fails = process.mean(paths.reshape(-1, starts.shape[1])).reshape(paths.shape[:3]) <= 0
    joined = np.asarray(fails.all(axis=1))
    # No one arc joins points that are nearly opposite.
    joined[1] &= (starts * ends).sum(axis=1) > _OPPOSITE * (lengths[0] * lengths[1])[:, 0]
    return np.asarray(joined.any(axis=0))


def _closest(process: Process, start: Floats) -> Floats:
    slope = float(norm(process.slopes(start[None]))) or 1.0
    failing = {
        "type": "ineq",
        "fun": lambda z: -process.mean(z[None]) / slope,
        "jac": lambda z: -process.slopes(z[None]) / slope,
    }
    # Within bounds, so that it cannot leap to another region.
    reach = 1.0 if len(start) <= 2 else 3.0
    found = scipy.optimize.minimize(
        lambda z: (z @ z / 2, z),
        start,
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(start - reach, start + reach),
        constraints=failing,
        options={"maxiter": 25, "ftol": 1e-5},
    ).x
    is_better = norm(found) < norm(start) and process.mean(found[None])[0] < 0.01 * slope
    return np.asarray(found if is_better else start)
