"""A surrogate's design points, and the failure regions about them."""

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

_LONGEST_STEP = 4.0
_INSIDE = 0.01  # how far past the limit state a step aims, in standard deviations
_NEIGHBOURS, _MOST_REGIONS = 4, 100
_FRACTIONS = np.array([0.25, 0.5, 0.75])[:, None, None]
_OUTSIDE = 1.03
_OPPOSITE = -0.5  # a cosine
_SAME_POINT = 0.15


def descended(surrogate: Surrogate, u: Floats, steps: int) -> tuple[Floats, Mask]:
    """Move each point into failure and then towards the origin, by Rackwitz and Fiessler's steps.

    Also says which of them fail.
    """
    u, scores, lengths = u.copy(), surrogate.predict(u)[1], np.ones(len(u))
    for _ in range(steps):
        if not len(rows := np.flatnonzero(lengths > 0.01)):
            break
        normals, gaps = _linearised(surrogate, u[rows], scores[rows])
        feet = normals * np.maximum((normals * u[rows]).sum(axis=1) + gaps, 0)[:, None]
        trial = u[rows] + lengths[rows, None] * (feet - u[rows])
        reached = surrogate.predict(trial)[1]
        for _ in range(2):
            if (safe := reached > 0).any():
                normals, gaps = _linearised(surrogate, trial[safe], reached[safe])
                trial[safe] += normals * gaps[:, None]
                reached[safe] = surrogate.predict(trial[safe])[1]
        gains = norm(u[rows], axis=1) - norm(trial, axis=1)
        better = np.where(scores[rows] > 0, reached < scores[rows], (reached <= 0) & (gains > 0))
        lengths[rows] = np.where(better, np.minimum(1.5 * lengths[rows], 1), 0.4 * lengths[rows])
        lengths[rows[(scores[rows] <= 0) & (np.abs(gains) < 1e-3)]] = 0
        u[rows[better]], scores[rows[better]] = trial[better], reached[better]
    return u, scores <= 0


def distinct(u: Floats, gap: float) -> Floats:
    """The points that are no repeat of one closer to the origin, the closest first."""
    u = u[np.argsort(norm(u, axis=1), kind="stable")]
    return np.asarray(u[~np.tril(squared_distances(u, u) < gap**2, -1).any(axis=1)])


def regions_of(surrogate: Surrogate, u: Floats, masses: Floats) -> list[tuple[float, Floats]]:
    """The mass of these points in each region, and its most likely failing point."""
    u, fails = descended(surrogate, u, 25)
    if not fails.any():
        return []
    order = np.flatnonzero(fails)[np.argsort(norm(u[fails], axis=1), kind="stable")]
    u, masses = u[order], masses[order]
    for _ in range(2):
        roots, labels = np.unique(_roots(surrogate, u), return_inverse=True)
        u, masses = u[roots], np.asarray(np.bincount(labels, masses), float)
    return [(masses[k], u[k]) for k in np.argsort(-masses, kind="stable")[:_MOST_REGIONS]]


def _linearised(surrogate: Surrogate, u: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The direction of failure, and how far along it the limit state is just passed."""
    gradients = surrogate.gradients(u)
    slopes = norm(gradients, axis=1) + 1e-12
    gaps = np.clip(scores / slopes, -3 * _LONGEST_STEP, _LONGEST_STEP)
    return -gradients / slopes[:, None], gaps + _INSIDE


def _roots(surrogate: Surrogate, u: Floats) -> Integers:
    """Link each point to a near one before it that failure joins it to; give each one's root."""
    squares = squared_distances(u, u)
    squares[np.triu_indices(len(u))] = np.inf
    near = np.argsort(squares, axis=1, kind="stable")[:, :_NEIGHBOURS]
    gaps = np.take_along_axis(squares, near, axis=1)
    joined = _joined(surrogate, np.repeat(u, near.shape[1], axis=0), u[near.ravel()])
    joined = (joined.reshape(near.shape) | (gaps < _SAME_POINT**2)) & np.isfinite(gaps)
    roots = np.arange(len(u))
    for row in np.flatnonzero(joined.any(axis=1)):
        roots[row] = roots[near[row, joined[row].argmax()]]
    return roots


def _joined(surrogate: Surrogate, starts: Floats, ends: Floats) -> Mask:
    """Whether all fails along the chord, or just outside the arc."""
    chords = starts + _FRACTIONS * (ends - starts)
    lengths = [norm(points, axis=-1, keepdims=True) for points in (starts, ends, chords)]
    radii = _OUTSIDE * (lengths[0] + _FRACTIONS * (lengths[1] - lengths[0]))
    paths = np.array([chords, chords * radii / np.maximum(lengths[2], 1e-9)])
    fails = surrogate.predict(paths.reshape(-1, starts.shape[1]))[1].reshape(paths.shape[:3]) <= 0
    joined = np.asarray(fails.all(axis=1))
    # No one arc joins points that are nearly opposite.
    joined[1] &= (starts * ends).sum(axis=1) > _OPPOSITE * (lengths[0] * lengths[1])[:, 0]
    return np.asarray(joined.any(axis=0))
