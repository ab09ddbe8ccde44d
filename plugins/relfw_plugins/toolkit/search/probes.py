"""Places probes: points far enough out to fail in any region that matters."""

import numpy as np
from scipy import special

from relfw.plugin import Floats
from relfw_plugins.toolkit.search.facets import Regions

# The chance that one of the furthest probes lands beyond the least probable plane looked for.
_HIT_CHANCE = 0.1
_NEAREST = 0.7
_CLEAR_OF_KNOWN = 0.75
_SIDESTEPS = 20
_MOST_AXES = 100
_SAME_DIRECTION = 0.95  # a cosine


def draw_probes(
    normal: Floats, regions: Regions, least_probability: float, rng: np.random.Generator
) -> Floats:
    """Turn standard normal points into probes that keep clear of the known facets."""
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
        # Step back from every facet touched, by less where they overlap, and go out again.
        back = excess @ axes
        length = (excess**2).sum(axis=1) / np.maximum((back**2).sum(axis=1), 1e-300)
        u -= rng.uniform(1, 2, (count, 1)) * length[:, None] * back
        u *= radii / np.linalg.norm(u, axis=1, keepdims=True)
    # No single input needs to go further than the plane itself, and models break out there.
    return np.asarray(np.clip(u, -reach, reach))


def aligned_probes(regions: Regions, least_probability: float) -> Floats:
    """Probes with one input extreme, or all inputs alike.

    Random probes seldom hit a narrow region, but real ones often lie in these directions.
    """
    dimension, reach = regions.radial.dimension, _reach(regions, least_probability)
    u = np.full((1, dimension), reach * min(1.0, 1.3 / np.sqrt(dimension)))
    if dimension <= _MOST_AXES:
        u = np.vstack([u, reach * np.eye(dimension)])
    return np.vstack([u, -u])


def _reach(regions: Regions, least_probability: float) -> float:
    return regions.radial.half_space_distance(min(least_probability, 0.01))


def first_distinct(u: Floats, order: list[int], count: int) -> list[int]:
    """The first few of these points that lie in clearly different directions."""
    directions = u / np.linalg.norm(u, axis=1, keepdims=True)
    chosen: list[int] = []
    for i in order:
        if len(chosen) < count and (directions[chosen] @ directions[i] < _SAME_DIRECTION).all():
            chosen.append(i)
    return chosen
