"""Finds all design points before any sampling, and describes them in an estimate."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Estimate, Evaluator, Floats, Run
from relfw_plugins.toolkit.search.region_finder import ASSUMED_PFS, CRUDE_POINTS, RegionFinder
from relfw_plugins.toolkit.search.surfaces import DIFFERENCE_STEP

# A region with less than this share of Pf is not listed.
_LISTED_SHARE = 1e-4
CUT_SHORT = (
    "The search for failure regions reached its limit, so some may be missing and Pf too low; "
    "raise max_calls."
)


def find_regions(run: Run, step: float = DIFFERENCE_STEP) -> RegionFinder:
    evaluator = run.evaluator
    count = min(CRUDE_POINTS, max(1, evaluator.remaining // 8))
    u = evaluator.space.radial.draw(run.rng, count)
    g = evaluator.values(u)
    finder = RegionFinder(run, step)
    finder.begin(u, g)
    probed_for = math.inf
    for assumed in ASSUMED_PFS:
        pf = finder.regions.first_order_pf() or finder.crude_pf or assumed
        if pf < probed_for / 10:
            finder.probe(pf)
            probed_for = pf
    return finder


def with_regions(found: Estimate, finder: RegionFinder) -> Estimate:
    """Add the regions to an estimate, with a warning if some may be missing."""
    return replace(
        found,
        converged=found.converged and not finder.cut_short,
        regions=list(listed_regions(finder, found).values()),
        warnings=[*[CUT_SHORT] * finder.cut_short, *found.warnings],
        diagnostics={**found.diagnostics, "n_search_calls": finder.calls},
    )


def listed_regions(finder: RegionFinder, found: Estimate) -> dict[int, tuple[float, Floats]]:
    """Each region's probability and most likely failing point, the most probable region first."""
    sample, pf, known = found.sample, found.pf, finder.regions
    if sample is None or not pf:
        return {}
    failing = sample.standard_points[sample.failed]
    radii = norm(failing, axis=1)
    if not known.points:
        return {
            0: (pf, np.zeros_like(failing[0]) if finder.origin_fails else failing[radii.argmin()])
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


def importance_vector(evaluator: Evaluator, point: Floats, normal: Floats) -> Floats:
    """How fast each input leads to failure, per standard deviation of its own.

    For dependent inputs this is the vector γ of Der Kiureghian (2005), which unlike the
    normal does not depend on the order of the inputs.
    """
    inputs = evaluator.problem.inputs
    gamma = inputs.by_input(normal[None], point)[0][0]
    for _, field, columns in inputs.fields:
        gamma[columns] = field.over_points(gamma[columns][: field.dimension])
    return np.asarray(gamma)
