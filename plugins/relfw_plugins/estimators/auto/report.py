"""The answer: the estimate, its regions, and an account of the calls."""

from dataclasses import replace

import numpy as np

from relfw.plugin import Estimate, Run, weighted_interval
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.more import MorePoints
from relfw_plugins.estimators.auto.regions import closest, failure_regions, may_have_more
from relfw_plugins.estimators.auto.rough_pf import LEAST_PF
from relfw_plugins.estimators.auto.strata import sample_of
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.sampling.running_estimate import ALL_FAILED
from relfw_plugins.toolkit.search.design_points import CUT_SHORT
from relfw_plugins.toolkit.surrogates.picture import Picture

_LARGEST_COV, _LEAST_FREEDOM = 20.0, 12
_MANY_REGIONS = (
    "Failure has so many regions that some may have gone unseen, so Pf may be too low; the "
    "interval's upper end is doubled. If g is the least of several margins, return them all. "
    "Otherwise check with 'subset'."
)
_DISAGREEMENT = 3.0
_MISSED = (
    "Rough estimates made while learning were near {:.1e}, so subset simulation may have missed a "
    "failure region; check with 'elliptical-mis'."
)
_UNRESOLVED = (
    f"Pf is below {LEAST_PF:.0e} (β = 9.3), the least that relfw resolves, unless it fails in a "
    "region that leaves no trace in g elsewhere. If you expected more, check the units and the "
    "sign of g."
)


def loop_estimate(run: Run, loop: Loop, target: float) -> Estimate:
    runs, pooled, fit = loop.runs, loop.pooled, loop.ranking.fit
    factor = 1 + pooled.truncated_mass(target) / pooled.pf if loop.converged else 1.0
    rounds, pf = [(drawn, share * factor) for drawn, share in pooled.rounds], pooled.pf * factor
    sample = sample_of(run, rounds, runs.lifted)
    warnings = [CUT_SHORT] * loop.is_cut_short
    if not loop.converged and (pf or loop.is_out_of_calls):
        warnings.append(out_of_calls(target))
    if (runs.g <= 0).all():
        warnings.append(ALL_FAILED)
    if not pf and loop.rough_pf.upper_bound == LEAST_PF:
        warnings.append(_UNRESOLVED)
    found = Estimate(0.0, None, (0.0, loop.rough_pf.upper_bound), False, sample, (), warnings)
    if pf:
        cov = min(pooled.cov, _LARGEST_COV)
        # The error rests on the calibration and the outcomes, so it is never zero by luck.
        # But only the runs that the surrogate got wrong show it, and they may be few.
        wrong = sum(int((r.failed != (r.positions < 0)).sum()) for r, _ in rounds)
        ci = weighted_interval(pf, cov * pf, np.zeros(200), max(wrong, _LEAST_FREEDOM))
        regions = failure_regions(loop, min(pf, 1.0))
        if may_have_more(loop, len(regions)):
            warnings.append(_MANY_REGIONS)
            ci = ci[0], min(2 * ci[1], 1.0)
        converged = loop.converged and not loop.is_cut_short
        more = MorePoints(fit.proposal, loop.ranking.calibration, fit.starts, runs.lifted)
        found = Estimate(min(pf, 1.0), cov * pf, ci, converged, sample, regions, warnings)
        masses = fit.pool.weights * loop.ranking.calibration.chances(fit.pool.positions)
        picture = Picture.of(fit.pool.points, masses[np.argsort(fit.pool.order)], runs.lifted)
        found = replace(found, handover=more, likely_failures=picture)
    strategy = f"fresh runs, placed by {fit.choice.name}"
    return accounted(found, run, strategy, pooled.calls, loop.search.calls)


def splitting_estimate(run: Run, loop: Loop, found: Estimate, counted: int) -> Estimate:
    """Chains do not tell regions apart, so all failures make one."""
    if found.pf and found.sample is not None and found.ci:
        failing = found.sample.standard_points[found.sample.failed]
        is_lower = loop.rough_pf.least_by_rounds > _DISAGREEMENT * found.ci[1]
        warnings = [_MISSED.format(loop.rough_pf.by_rounds)] * is_lower
        regions = [(found.pf, closest(failing))]
        found = replace(found, regions=regions, warnings=[*found.warnings, *warnings])
    strategy = "subset simulation, from a level that a surrogate tells apart"
    reason = "they stayed too rough at the limit state"
    return accounted(found, run, strategy, counted, loop.search.calls, reason)


def accounted(
    found: Estimate, run: Run, strategy: str, counted: int, probing: int = 0, reason: str = ""
) -> Estimate:
    """`counted` calls make up the estimate. A `reason` says why the surrogates were set aside."""
    learning = run.evaluator.spent - counted - probing
    diagnostics = {
        "strategy": strategy,
        "set_aside": [{"strategy": "surrogates", "reason": reason}] if reason else [],
        "calls": {"learning": learning, "probing": probing, "trials": 0, "estimate": counted},
    }
    return replace(found, diagnostics=diagnostics)
