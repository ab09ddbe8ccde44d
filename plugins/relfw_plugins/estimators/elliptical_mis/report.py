"""Turns what the default variant gathered into an estimate, its regions and its warnings."""

from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Estimate, Floats, WeightedSample, weighted_interval
from relfw_plugins.estimators.elliptical_mis.explorer import Explorer
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.estimators.elliptical_mis.tally import Tally

# A region with less than this share of Pf is not listed.
_LISTED_SHARE = 1e-4


def weighted_estimate(
    tally: Tally, explorer: Explorer, proposal: Proposal, target: float, finished: bool
) -> Estimate:
    tally.fall_back_on_pilots()
    sample = tally.sample()
    diagnostics = _diagnostics(explorer) | {"n_estimate_points": tally.count}
    if not tally.pf:
        return Estimate(0.0, None, (0.0, tally.upper_bound()), False, sample, (), (), diagnostics)
    pf = min(tally.pf, 1.0)
    std_error = tally.pf * (tally.cov if tally.count > 1 else 1.0)
    regions = _regions(explorer, sample, pf)
    if explorer.regions.points:
        diagnostics["points_per_region"] = [proposal.points_drawn(k) for k in regions]
    warnings = _search_warnings(explorer, proposal, pf)
    if not tally.is_sound:
        warnings.append(
            "A few failing points carry the estimate, so its interval may be too narrow."
        )
    if not finished:
        warnings.append(
            f"max_calls ended the run before it had a sound coefficient of variation of "
            f"{target:.1%}; raise it."
        )
    return Estimate(
        pf=pf,
        std_error=std_error,
        ci=weighted_interval(tally.pf, std_error, tally.log_weights),
        converged=finished and not explorer.cut_short,
        sample=sample,
        regions=list(regions.values()),
        warnings=warnings,
        diagnostics=diagnostics,
    )


def counted_estimate(found: Estimate, explorer: Explorer) -> Estimate:
    """A Monte Carlo estimate, split among the regions that the search found."""
    if found.sample is None or not found.pf:
        return found
    regions = _regions(explorer, found.sample, found.pf)
    return replace(found, regions=list(regions.values()), diagnostics=_diagnostics(explorer))


def _diagnostics(explorer: Explorer) -> dict[str, object]:
    used = {"gradient": explorer.slopes_work, "gradient-free": explorer.used_cloud}
    return {
        "variant": "default",
        "search": " and ".join(name for name, was in used.items() if was) or "radial",
        "n_search_calls": explorer.calls,
    }


def _regions(
    explorer: Explorer, sample: WeightedSample, pf: float
) -> dict[int, tuple[float, Floats]]:
    """By region, the most probable first: its probability and its most likely failing point."""
    known, failing = explorer.regions, sample.standard_points[sample.failed]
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


def _search_warnings(explorer: Explorer, proposal: Proposal, pf: float) -> list[str]:
    warnings, known = [], explorer.regions
    if explorer.cut_short:
        warnings.append(
            "The search for failure regions reached its limit, so some may be missing and Pf too "
            "low; raise max_calls, or give a gradient."
        )
    barren = [norm(known.points[k]) for k in proposal.barren_regions()]
    if (
        barren
        and not explorer.origin_fails
        and known.radial.half_space_probability(min(barren)) > pf / 10
    ):
        warnings.append(
            "The search found a likely point on the limit state, but no point drawn about it "
            "failed; that region is thin, or the gradient or stand-in misleads."
        )
    return warnings
