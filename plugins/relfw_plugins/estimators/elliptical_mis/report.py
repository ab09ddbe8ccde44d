"""Turns what the default variant gathered into an estimate, its regions and its warnings."""

from dataclasses import replace

from scipy.linalg import norm

from relfw.plugin import Estimate
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.sampling.tally import Tally
from relfw_plugins.toolkit.search.explorer import Explorer
from relfw_plugins.toolkit.search.survey import listed_regions, with_regions


def weighted_estimate(
    tally: Tally, explorer: Explorer, proposal: Proposal, target: float, finished: bool
) -> Estimate:
    found = tally.estimate(finished, out_of_calls(target) if tally.pf else "")
    diagnostics = {**_diagnostics(explorer), **found.diagnostics}
    regions = listed_regions(explorer, found)
    if regions and explorer.regions.points:
        diagnostics["points_per_region"] = [proposal.points_drawn(k) for k in regions]
    warnings = [*_barren_warnings(explorer, proposal, found.pf), *found.warnings]
    return with_regions(replace(found, warnings=warnings, diagnostics=diagnostics), explorer)


def counted_estimate(found: Estimate, explorer: Explorer) -> Estimate:
    """A Monte Carlo estimate, split among the regions that the search found."""
    regions = list(listed_regions(explorer, found).values())
    return replace(found, regions=regions, diagnostics=_diagnostics(explorer))


def _diagnostics(explorer: Explorer) -> dict[str, object]:
    used = {"gradient": explorer.slopes_work, "gradient-free": explorer.used_cloud}
    return {
        "variant": "default",
        "search": " and ".join(name for name, was in used.items() if was) or "radial",
        "n_search_calls": explorer.calls,
    }


def _barren_warnings(explorer: Explorer, proposal: Proposal, pf: float) -> list[str]:
    known = explorer.regions
    barren = [norm(known.points[k]) for k in proposal.barren_regions()]
    if not (pf and barren) or explorer.origin_fails:
        return []
    if known.radial.half_space_probability(min(barren)) <= pf / 10:
        return []
    return [
        "The search found a likely point on the limit state, but no point drawn about it "
        "failed; that region is thin, or the gradient or stand-in misleads."
    ]
