"""Importance sampling about the design points."""

from dataclasses import dataclass

from relfw.plugin import Capabilities, Estimate, Positive, Run
from relfw_plugins.samplers.densities import Gaussians, Guarded, Shells
from relfw_plugins.sampling.importance import COMMON, LEAST_POINTS, Importance
from relfw_plugins.sampling.rounds import Rounds, SamplingEstimator
from relfw_plugins.search.explorer import BLIND_SCALES, Explorer
from relfw_plugins.search.surfaces import difference_step
from relfw_plugins.search.survey import survey, with_regions


@dataclass(frozen=True)
class DesignPointIS(SamplingEstimator):
    """Samples a mixture of normal laws, one about each design point."""

    difference_step: Positive | None = None

    capabilities = Capabilities(categorical=True, discrete=True)

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 100 * dimension

    def estimate(self, run: Run) -> Estimate:
        explorer = survey(run, difference_step(run.evaluator, self.difference_step))
        rounds, source = Rounds(run, self.sampler), Importance(run, _density(explorer))
        rounds.until_met(lambda: source, 2 * LEAST_POINTS)
        return with_regions(rounds.estimate(), explorer)


def _density(explorer: Explorer) -> Guarded | Shells:
    regions = explorer.regions
    if explorer.typical_pf > COMMON:
        return Shells.plain(regions.radial)
    if not regions.facets:
        return Shells.reaching(regions.radial, explorer.typical_pf or BLIND_SCALES[-1])
    axes, distances = regions.planes()
    about = Gaussians.shifted(axes * distances[:, None], regions.shares())
    return Guarded(about, Shells.reaching(regions.radial, regions.first_order_pf()))
