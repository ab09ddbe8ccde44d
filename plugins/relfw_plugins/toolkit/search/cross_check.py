"""Sampling about the design points: as a method, and as a check on methods that follow g."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from relfw.plugin import Estimate, Run
from relfw_plugins.toolkit.sampling.proposals import DefensiveMixture, Gaussians, RadialStrata
from relfw_plugins.toolkit.sampling.rounds import (
    COMMON_PF,
    LEAST_POINTS,
    ImportanceSource,
    Rounds,
    SamplingEstimator,
)
from relfw_plugins.toolkit.search.design_points import find_regions, listed_regions
from relfw_plugins.toolkit.search.region_finder import ASSUMED_PFS, RegionFinder

# The check may add this share to the calls of the run, or this number of calls if that is more.
_CHECK_SHARE, _CHECK_CALLS = 0.3, 2000
_CHECK_COV = 0.1
# The check objects if its interval lies above the run's by this factor.
_CLEAR_GAP = 1.05


def about_design_points(run: Run, finder: RegionFinder) -> ImportanceSource:
    regions = finder.regions
    if finder.crude_pf > COMMON_PF:
        return ImportanceSource(run, RadialStrata.plain(regions.radial))
    if not regions.half_spaces:
        pf = finder.crude_pf or ASSUMED_PFS[-1]
        return ImportanceSource(run, RadialStrata.reaching(regions.radial, pf))
    axes, distances = regions.planes()
    about = Gaussians.shifted(axes * distances[:, None], regions.shares())
    return ImportanceSource(run, DefensiveMixture(about, regions.radial, regions.first_order_pf()))


def _rough_estimate(source: ImportanceSource, least: int) -> Estimate:
    rounds = Rounds(replace(source.run, target_cov=_CHECK_COV), "independent")
    rounds.until_met(lambda: source, least)
    return rounds.estimate()


def _is_above(one: Estimate, other: Estimate) -> bool:
    return bool(one.ci and other.ci and one.ci[0] > _CLEAR_GAP * other.ci[1])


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
        wanted = self.cross_check and found.converged and found.pf < COMMON_PF
        if not (wanted and evaluator.remaining):
            return found
        before = evaluator.spent
        allowed = max(_CHECK_CALLS, int(_CHECK_SHARE * before))
        with evaluator.limited(allowed), evaluator.stage("cross-check"):
            finder = find_regions(run)
            source = about_design_points(run, finder)
            other = _rough_estimate(source, LEAST_POINTS)
        if _is_above(other, found) and evaluator.remaining:
            # Chance does this to one run in some hundreds, so a second sample may overrule it.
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
        regions = [] if finder.cut_short else list(listed_regions(finder, found).values())
        return replace(found, regions=regions, diagnostics=diagnostics)
