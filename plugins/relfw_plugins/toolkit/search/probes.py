"""Probes: single model runs, far out or between known points, that test where failure lies."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats
from relfw_plugins.toolkit.search.regions import FailureRegions

# One of the furthest probes has this chance to land beyond the least probable plane looked for.
_HIT_CHANCE = 0.1
_NEAREST = 0.7
_CLEAR_OF_KNOWN = 0.75
_SIDESTEPS = 20
_MOST_AXES = 100
_SAME_DIRECTION = 0.95  # a cosine
_SHRINK, _MOST_SHRINKS = 0.8, 10


def draw_probes(
    normal: Floats, regions: FailureRegions, least_probability: float, rng: np.random.Generator
) -> Floats:
    """Turn standard normal points into probes that keep clear of the known half-spaces."""
    count, dimension = normal.shape
    reach = _reach(regions, least_probability)
    # The squared cosine of a uniform direction to any axis follows Beta(1/2, (d − 1)/2).
    squared = special.betainccinv(0.5, (dimension - 1) / 2, 2 * _HIT_CHANCE) if dimension > 1 else 1
    radii = reach / np.sqrt(squared) * rng.uniform(_NEAREST, 1.0, (count, 1))
    u = normal * radii / np.linalg.norm(normal, axis=1, keepdims=True)
    axes, distances = regions.planes()
    for _ in range(_SIDESTEPS if len(axes) else 0):
        excess = np.maximum(u @ axes.T - _CLEAR_OF_KNOWN * distances, 0)
        if not excess.any():
            break
        # Step back from every half-space touched, by less where they overlap, and go out again.
        back = excess @ axes
        length = (excess**2).sum(axis=1) / np.maximum((back**2).sum(axis=1), 1e-300)
        u -= rng.uniform(1, 2, (count, 1)) * length[:, None] * back
        u *= radii / np.linalg.norm(u, axis=1, keepdims=True)
    # No single input needs to go further than the plane itself, and models break out there.
    return np.asarray(np.clip(u, -reach, reach))


def aligned_probes(regions: FailureRegions, least_probability: float) -> Floats:
    """Probes with one input extreme, or all inputs alike.

    Random probes seldom hit a narrow region, but real ones often lie in these directions.
    """
    dimension, reach = regions.radial.dimension, _reach(regions, least_probability)
    u = np.full((1, dimension), reach * min(1.0, 1.3 / np.sqrt(dimension)))
    if dimension <= _MOST_AXES:
        u = np.vstack([u, reach * np.eye(dimension)])
    return np.vstack([u, -u])


def _reach(regions: FailureRegions, least_probability: float) -> float:
    return regions.radial.half_space_distance(min(least_probability, 0.01))


def first_distinct(u: Floats, order: list[int], count: int) -> list[int]:
    """The first few of these points that lie in clearly different directions."""
    directions = u / np.linalg.norm(u, axis=1, keepdims=True)
    chosen: list[int] = []
    for i in order:
        if len(chosen) < count and (directions[chosen] @ directions[i] < _SAME_DIRECTION).all():
            chosen.append(i)
    return chosen


def arc_fails(values: Callable[[Floats], Floats], start: Floats, end: Floats) -> bool:
    """Whether g fails all along a path just outside the arc between two points of the surface."""
    if start @ end < -0.85 * norm(start) * norm(end):  # no one arc joins opposite points
        return False
    fractions = np.array([[0.3], [0.5], [0.8]])
    between = start / norm(start) * (1 - fractions) + end / norm(end) * fractions
    radii = 1.02 * (norm(start) * (1 - fractions) + norm(end) * fractions)
    return bool((values(between * radii / norm(between, axis=1)[:, None]) <= 0).all())


def effective_distance(values: Callable[[Floats], Floats], point: Floats, crude: Floats) -> float:
    """How far the random points `crude` must move towards a design point for half of them to fail.

    It is at most the point's own distance. A surface that bends towards the origin in many
    directions, as a sum of skewed inputs does, is met much sooner than its design point suggests.
    """
    distance = float(norm(point))
    axis = point / distance
    across = crude - np.outer(crude @ axis, axis)
    for _ in range(_MOST_SHRINKS):
        if np.mean(values(across + _SHRINK * distance * axis) <= 0) < 0.5:
            break
        distance *= _SHRINK
    return distance
