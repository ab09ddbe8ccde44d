"""A search for design points that needs no gradient, and works on labels alone."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats
from relfw_plugins.toolkit.search.design_points import Ending, Outcome, Search, Tangent
from relfw_plugins.toolkit.search.rays import pull_in
from relfw_plugins.toolkit.search.surfaces import CloudSurface

STEPS = 5
_TOLERANCE = 0.15
# Shares of the turn towards the fitted normal to try; at a corner the whole turn leaves failure.
_TURNS = (1.0, 0.5, 0.2)
_LEAST_GAIN = 0.03


def cone(dimension: int) -> float:
    """Within how many degrees two such searches of one region end; fitted slopes are noisy."""
    return min(45.0, 14 * math.sqrt(dimension))


def search_without_gradient(ring: Search, cloud: CloudSurface, start: Floats, g: float) -> Outcome:
    """From a safe point, or from one just inside failure."""
    if len(start) > cloud.MAX_DIMENSION:
        return Outcome(Ending.LOST, start, [])
    if g <= 0 and not ring.inner:
        return _walk_boundary(ring, cloud, start)
    descent = replace(ring, tolerance=_TOLERANCE, max_steps=STEPS)
    [outcome] = descent.run(cloud, start[None], np.array([g]))
    if outcome.ending in (Ending.KNOWN, Ending.LOST):
        return outcome
    failing = _first_failing(cloud, np.outer([1.0, 1.15, 1.4, 2.0], outcome.point))
    if failing is None:
        return replace(outcome, ending=Ending.LOST)
    if ring.inner:
        return replace(outcome, ending=Ending.CONVERGED)
    return _walk_boundary(ring, cloud, failing)


def _walk_boundary(ring: Search, cloud: CloudSurface, point: Floats) -> Outcome:
    """Turn towards the boundary's normal for as long as that brings failure closer."""
    tangents: list[Tangent] = []
    normal = np.zeros_like(point)
    for _ in range(STEPS):
        gradient = cloud.linearise(point[None], np.zeros(1))[1][0]
        slope, radius = float(norm(gradient, check_finite=False)), float(norm(point))
        if not slope > 0:
            break
        tangents.append(Tangent(point, 0.0, slope, -gradient / slope))
        normal = _unit(0.6 * normal + tangents[-1].normal)  # the noise of the fits averages out
        for turn in _TURNS:
            direction = _unit((1 - turn) * point / radius + turn * normal)
            nearest = min(max(float(direction @ point), 0.1 * radius), radius)
            closer = _first_failing(cloud, np.outer(np.geomspace(nearest, radius, 4), direction))
            if closer is not None:
                point = closer
                break
        if ring.is_known(point):
            return Outcome(Ending.KNOWN, point, tangents)
        if len(tangents) > 1 and norm(point) > (1 - _LEAST_GAIN) * radius:
            break
    return Outcome(Ending.CONVERGED if tangents else Ending.LOST, point, tangents)


def _first_failing(cloud: CloudSurface, ray: Floats) -> Floats | None:
    """The first of these points to fail, pulled in to the boundary."""
    g = cloud.values(ray)
    first = np.flatnonzero(g <= 0)[:1]
    return pull_in(cloud.values, ray[first], g[first])[0][0] if len(first) else None


def _unit(vector: Floats) -> Floats:
    return vector / (float(norm(vector)) or 1.0)
