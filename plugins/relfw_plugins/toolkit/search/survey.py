"""A whole search for the failure regions, and their place in an estimate."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.toolkit.sampling.designs import LatinHypercube
from relfw_plugins.toolkit.search.explorer import BLIND_SCALES, TYPICAL_POINTS, Explorer

# A region with less than this share of Pf is not listed.
_LISTED_SHARE = 1e-4
CUT_SHORT = (
    "The search for failure regions reached its limit, so some may be missing and Pf too low; "
    "raise max_calls, or give a gradient."
)


def survey(run: Run, step: float) -> Explorer:
    """Find the regions before any sampling, for the methods that rest on design points."""
    evaluator = run.evaluator
    count = min(TYPICAL_POINTS, max(1, evaluator.remaining // 8))
    u = evaluator.space.radial.draw(run.rng, count)
    g = evaluator.values(u)
    explorer = Explorer(run, evaluator, LatinHypercube(), step)
    explorer.begin(u, g)
    probed_for = math.inf
    for blind in BLIND_SCALES:
        pf = explorer.regions.first_order_pf() or explorer.typical_pf or blind
        if pf < probed_for / 10:
            explorer.probe(pf)
            probed_for = pf
    return explorer


def with_regions(found: Estimate, explorer: Explorer) -> Estimate:
    """The estimate with its regions, and with a warning if some may be missing."""
    return replace(
        found,
        converged=found.converged and not explorer.cut_short,
        regions=list(listed_regions(explorer, found).values()),
        warnings=[*[CUT_SHORT] * explorer.cut_short, *found.warnings],
        diagnostics={**found.diagnostics, "n_search_calls": explorer.calls},
    )


def listed_regions(explorer: Explorer, found: Estimate) -> dict[int, tuple[float, Floats]]:
    """By region, the most probable first: its probability and its most likely failing point."""
    sample, pf, known = found.sample, found.pf, explorer.regions
    if sample is None or not pf:
        return {}
    failing = sample.standard_points[sample.failed]
    radii = norm(failing, axis=1)
    if not known.points:
        return {
            0: (pf, np.zeros_like(failing[0]) if explorer.origin_fails else failing[radii.argmin()])
        }
    probabilities = known.probabilities(sample, pf)
    probabilities[probabilities < _LISTED_SHARE * pf] = 0
    probabilities *= pf / probabilities.sum()
    owners = known.assign(failing)
    regions = {}
    for k in np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]:
        point, closest = known.points[k], np.where(owners == k, radii, np.inf).argmin()
        if radii[closest] < 0.99 * norm(point):  # the search stopped short of the optimum
            point = failing[closest]
        regions[int(k)] = (float(probabilities[k]), point)
    return regions
