"""Sampling about the design points: as a method, and as a check on methods that follow g."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from relfw.plugin import Estimate, Run
from relfw_plugins.toolkit.sampling.densities import Gaussians, Guarded, Shells
from relfw_plugins.toolkit.sampling.importance import COMMON, LEAST_POINTS, Importance
from relfw_plugins.toolkit.sampling.rounds import Rounds, SamplingEstimator
from relfw_plugins.toolkit.search.explorer import BLIND_SCALES, Explorer
from relfw_plugins.toolkit.search.surfaces import DIFFERENCE_STEP
from relfw_plugins.toolkit.search.survey import listed_regions, survey

# The check may add this share to the calls of the run, or this many.
_CHECK_SHARE, _CHECK_CALLS = 0.3, 2000
_CHECK_COV = 0.1
# It objects if its interval lies above that of the run by this factor.
_CLEAR_GAP = 1.05


def about_design_points(run: Run, explorer: Explorer) -> Importance:
    return Importance(run, _density(explorer))


def _rough_estimate(source: Importance, least: int) -> Estimate:
    rounds = Rounds(replace(source.run, target_cov=_CHECK_COV), "independent")
    rounds.until_met(lambda: source, least)
    return rounds.estimate()


def _is_above(one: Estimate, other: Estimate) -> bool:
    return bool(one.ci and other.ci and one.ci[0] > _CLEAR_GAP * other.ci[1])


def _density(explorer: Explorer) -> Guarded | Shells:
    regions = explorer.regions
    if explorer.typical_pf > COMMON:
        return Shells.plain(regions.radial)
    if not regions.facets:
        return Shells.reaching(regions.radial, explorer.typical_pf or BLIND_SCALES[-1])
    axes, distances = regions.planes()
    about = Gaussians.shifted(axes * distances[:, None], regions.shares())
    return Guarded(about, Shells.reaching(regions.radial, regions.first_order_pf()))


@dataclass(frozen=True)
class LevelEstimator(SamplingEstimator):
    """A method that follows g down, and so misses a region that g leads away from.

    With `cross_check`, a search for design points and a small sample about them look for one.
    """

    cross_check: bool = True

    @abstractmethod
    def follow(self, run: Run) -> Estimate: ...

    def estimate(self, run: Run) -> Estimate:
        found, evaluator = self.follow(run), run.evaluator
        wanted = self.cross_check and found.converged and found.pf < COMMON
        if not (wanted and evaluator.remaining):
            return found
        before = evaluator.spent
        allowed = max(_CHECK_CALLS, int(_CHECK_SHARE * before))
        with evaluator.limited(allowed), evaluator.stage("cross-check"):
            explorer = survey(run, DIFFERENCE_STEP)
            source = about_design_points(run, explorer)
            other = _rough_estimate(source, LEAST_POINTS)
        if _is_above(other, found) and evaluator.remaining:
            # Chance does that to one run in some hundreds, so a second sample may overrule it.
            with evaluator.limited(allowed), evaluator.stage("cross-check"):
                second = _rough_estimate(source, 2 * LEAST_POINTS)
            other = second if second.converged else other
        diagnostics = {**found.diagnostics, "n_check_calls": evaluator.spent - before}
        if other.ci and _is_above(other, found):
            missed = (
                f"The levels seem to have missed a failure region: a sample about the design "
                f"points gives {other.ci[0]:.1e} to {other.ci[1]:.1e}. Use 'auto', or if g is a "
                "minimum over modes, give them as a system."
            )
            warnings = [missed, *found.warnings]
            return replace(found, converged=False, warnings=warnings, diagnostics=diagnostics)
        regions = [] if explorer.cut_short else list(listed_regions(explorer, found).values())
        return replace(found, regions=regions, diagnostics=diagnostics)
