"""A search for design points that needs no gradient, and works on labels alone."""

from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats
from relfw_plugins.toolkit.search.hlrf import LocalSearch, SearchResult, Status, TangentPlane
from relfw_plugins.toolkit.search.roots import bisect_rays
from relfw_plugins.toolkit.search.surfaces import RegressionSurface

STEPS = 5
_TOLERANCE = 0.15
# Parts of the turn to the fitted normal are tried too, as at a corner a full turn leaves failure.
_TURNS = (1.0, 0.5, 0.2)
_LEAST_GAIN = 0.03


def search_without_gradient(
    search: LocalSearch, surface: RegressionSurface, start: Floats, g: float
) -> SearchResult:
    """`start` is a safe point, or one just inside the failure domain."""
    if len(start) > surface.MAX_DIMENSION:
        return SearchResult(Status.NOT_FOUND, start, [])
    if g <= 0 and not search.inner:
        return _walk_surface(search, surface, start)
    descent = replace(search, tolerance=_TOLERANCE, max_steps=STEPS)
    [outcome] = descent.run(surface, start[None], np.array([g]))
    if outcome.status in (Status.KNOWN, Status.NOT_FOUND):
        return outcome
    failing = _first_failing(surface, np.outer([1.0, 1.15, 1.4, 2.0], outcome.point))
    if failing is None:
        return replace(outcome, status=Status.NOT_FOUND)
    if search.inner:
        return replace(outcome, status=Status.CONVERGED)
    return _walk_surface(search, surface, failing)


def _walk_surface(search: LocalSearch, surface: RegressionSurface, point: Floats) -> SearchResult:
    """Turn towards the surface's normal for as long as that brings failure closer."""
    tangents: list[TangentPlane] = []
    normal = np.zeros_like(point)
    for _ in range(STEPS):
        gradient = surface.linearise(point[None], np.zeros(1))[1][0]
        slope, radius = float(norm(gradient, check_finite=False)), float(norm(point))
        if not slope > 0:
            break
        tangents.append(TangentPlane(point, 0.0, slope, -gradient / slope))
        normal = _unit(0.6 * normal + tangents[-1].normal)  # the noise of the fits averages out
        for turn in _TURNS:
            direction = _unit((1 - turn) * point / radius + turn * normal)
            nearest = min(max(float(direction @ point), 0.1 * radius), radius)
            closer = _first_failing(surface, np.outer(np.geomspace(nearest, radius, 4), direction))
            if closer is not None:
                point = closer
                break
        if search.is_known(point):
            return SearchResult(Status.KNOWN, point, tangents)
        if len(tangents) > 1 and norm(point) > (1 - _LEAST_GAIN) * radius:
            break
    return SearchResult(Status.CONVERGED if tangents else Status.NOT_FOUND, point, tangents)


def _first_failing(surface: RegressionSurface, ray: Floats) -> Floats | None:
    """The first failing point of a ray, moved in to the limit-state surface."""
    g = surface.values(ray)
    first = np.flatnonzero(g <= 0)[:1]
    return bisect_rays(surface.values, ray[first], g[first])[0][0] if len(first) else None


def _unit(vector: Floats) -> Floats:
    return vector / (float(norm(vector)) or 1.0)
