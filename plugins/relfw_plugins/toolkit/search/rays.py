"""Finds where lines and arcs lie in the failure domain, from values of g alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats
from relfw_plugins.toolkit.search.roots import Brackets

_RAY_SHARE = 1 / 64
_SHRINK, _MOST_SHRINKS = 0.8, 10


def pull_in(values: Callable[[Floats], Floats], u: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Move failing points towards the origin by bisection, as far as they stay failing."""
    origins = np.zeros(len(u))
    brackets = Brackets(origins, origins + np.inf, origins + 1, g)
    brackets.narrow(lambda rows, shares: values(shares[:, None] * u[rows]), _RAY_SHARE)
    return brackets.failing[:, None] * u, brackets.g_failing


def arc_fails(values: Callable[[Floats], Floats], start: Floats, end: Floats) -> bool:
    """Whether failure goes on, just outside the arc between two points of its boundary."""
    if start @ end < -0.85 * norm(start) * norm(end):  # no one arc joins opposite points
        return False
    fractions = np.array([[0.3], [0.5], [0.8]])
    between = start / norm(start) * (1 - fractions) + end / norm(end) * fractions
    radii = 1.02 * (norm(start) * (1 - fractions) + norm(end) * fractions)
    return bool((values(between * radii / norm(between, axis=1)[:, None]) <= 0).all())


def typical_distance(values: Callable[[Floats], Floats], point: Floats, typical: Floats) -> float:
    """How far typical points must move towards a design point to fail, up to its own distance.

    A surface that bends towards the origin in many directions, as a sum of skewed inputs does, is
    met much sooner than its design point suggests.
    """
    distance = float(norm(point))
    axis = point / distance
    across = typical - np.outer(typical @ axis, axis)
    for _ in range(_MOST_SHRINKS):
        if np.mean(values(across + _SHRINK * distance * axis) <= 0) < 0.5:
            break
        distance *= _SHRINK
    return distance
