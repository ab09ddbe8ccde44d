"""The failure regions of the loop's latest surrogate."""

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.search import may_hide_modes
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.surrogates.order_statistics import OnOrderStatistics
from relfw_plugins.toolkit.surrogates.peak_response import PeakResponse
from relfw_plugins.toolkit.surrogates.regions import regions_of

_POOL_POINTS, _REGION_POINTS = 20_000, 400
_MANY = 16


def may_have_more(loop: Loop, found: int) -> bool:
    """Some learners know the regions of all instants, or of all like parts, from a hit in one."""
    is_one_mode = isinstance(loop.ranking.fit.choice.learners[0], PeakResponse | OnOrderStatistics)
    return found >= _MANY and may_hide_modes(loop.runs) and not is_one_mode


def closest(u: Floats) -> Floats:
    return np.asarray(u[np.linalg.norm(u, axis=1).argmin()])


def _failing_points(loop: Loop) -> tuple[Floats, Floats]:
    """A few points that fail by the latest surrogate, and their masses."""
    u, weights, positions = loop.ranking.fit.pool.first(_POOL_POINTS)
    fails = loop.ranking.latest.predict(u)[1] <= 0
    fails = fails if fails.any() else positions <= max(positions[0], 0)
    # Drawn by the root of their mass, so that small regions show.
    u, roots = u[fails].astype(float), np.sqrt(weights[fails])
    rows = systematic_resample(roots / roots.sum(), 8 * _REGION_POINTS, 0.5)
    return _thinned(u[rows], roots[rows], loop.ranking.latest.gradients(u[rows]))


def _thinned(u: Floats, masses: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """One point for each group with like slopes, and the group's mass.

    Groups are smaller where the slopes jump, so that a small region has one to itself.
    """
    order = np.argsort(slopes @ np.cos(np.arange(u.shape[1]) ** 2), kind="stable")
    jumps = np.linalg.norm(np.diff(slopes[order], axis=0), axis=1)
    lengths = np.append(0, np.cumsum(jumps + (jumps.mean() or 1.0)))
    firsts = np.unique(np.round(_REGION_POINTS * lengths / lengths[-1]), return_index=True)[1]
    ends, totals = np.append(0, masses[order].cumsum()), np.add.reduceat(masses[order], firsts)
    middles = np.searchsorted(ends[1:-1], ends[firsts] + totals / 2)
    return u[order[middles]], totals


def failure_regions(loop: Loop, pf: float) -> list[tuple[float, Floats]]:
    runs, regions = loop.runs, regions_of(loop.ranking.latest, *_failing_points(loop))
    if not regions:
        regions = [(1.0, closest(runs.u[runs.g <= 0]))]
    total = sum(mass for mass, _ in regions)
    return [(pf * mass / total, runs.lifted(point[None])[0]) for mass, point in regions]
