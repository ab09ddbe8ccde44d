"""The failure regions of the loop's latest surrogate."""

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.search import may_hide_modes
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.surrogates.peak_response import PeakResponse
from relfw_plugins.toolkit.surrogates.regions import regions_of

_POOL_POINTS, _REGION_POINTS = 20_000, 400
_MANY = 16


def may_have_more(loop: Loop, found: int) -> bool:
    """A convolution learns the regions of all instants from a hit in any."""
    is_one_mode = isinstance(loop.fit.choice.learners[0], PeakResponse)
    return found >= _MANY and may_hide_modes(loop.runs) and not is_one_mode


def closest(u: Floats) -> Floats:
    return np.asarray(u[np.linalg.norm(u, axis=1).argmin()])


def _failing_points(loop: Loop) -> tuple[Floats, Floats]:
    """A few points that fail by the latest surrogate, and their masses."""
    u, weights, positions = loop.fit.pool.first(_POOL_POINTS)
    fails = loop.latest.predict(u)[1] <= 0
    fails = fails if fails.any() else positions <= max(positions[0], 0)
    # Drawn by the root of their mass, so that small regions show.
    u, roots = u[fails].astype(float), np.sqrt(weights[fails])
    rows = systematic_resample(roots / roots.sum(), 8 * _REGION_POINTS, 0.5)
    # In order of the way that they fail, so that thinning them keeps each region's share.
    directions = loop.latest.gradients(u[rows]) @ np.cos(np.arange(u.shape[1]) ** 2)
    order = np.lexsort((roots[rows], np.round(directions, 1)))
    rows, copies = np.unique(rows[order[4::8]], return_counts=True)
    return u[rows], roots[rows] * copies


def failure_regions(loop: Loop, pf: float) -> list[tuple[float, Floats]]:
    runs, regions = loop.runs, regions_of(loop.latest, *_failing_points(loop))
    if not regions:
        regions = [(1.0, closest(runs.u[runs.g <= 0]))]
    total = sum(mass for mass, _ in regions)
    return [(pf * mass / total, runs.lifted(point[None])[0]) for mass, point in regions]
