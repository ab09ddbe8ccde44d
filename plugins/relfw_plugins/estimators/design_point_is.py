"""Importance sampling about the design points."""

from dataclasses import dataclass

from relfw.plugin import ALL_INVARIANCES, Capabilities, Estimate, Positive, Run
from relfw_plugins.toolkit.sampling.rounds import LEAST_POINTS, Rounds, SamplingEstimator
from relfw_plugins.toolkit.search.cross_check import about_design_points
from relfw_plugins.toolkit.search.design_points import find_regions, with_regions
from relfw_plugins.toolkit.search.surfaces import difference_step


@dataclass(frozen=True)
class DesignPointIS(SamplingEstimator):
    """Samples a mixture of normal laws, one about each design point."""

    difference_step: Positive | None = None

    capabilities = Capabilities(categorical=True, discrete=True, invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 100 * dimension

    def estimate(self, run: Run) -> Estimate:
        finder = find_regions(run, difference_step(run.evaluator, self.difference_step))
        rounds, source = Rounds(run, self.sampler), about_design_points(run, finder)
        rounds.size_by_trial(source, LEAST_POINTS)
        rounds.until_met(lambda: source, LEAST_POINTS)
        return with_regions(rounds.estimate(), finder)
