"""Importance sampling about the design points."""

from dataclasses import dataclass

from relfw.plugin import ALL_INVARIANCES, Capabilities, Estimate, Positive, Run
from relfw_plugins.toolkit.sampling.design_points import about_design_points
from relfw_plugins.toolkit.sampling.importance import LEAST_POINTS
from relfw_plugins.toolkit.sampling.rounds import Rounds, SamplingEstimator
from relfw_plugins.toolkit.search.surfaces import difference_step
from relfw_plugins.toolkit.search.survey import survey, with_regions


@dataclass(frozen=True)
class DesignPointIS(SamplingEstimator):
    """Samples a mixture of normal laws, one about each design point."""

    difference_step: Positive | None = None

    capabilities = Capabilities(categorical=True, discrete=True, invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 100 * dimension

    def estimate(self, run: Run) -> Estimate:
        explorer = survey(run, difference_step(run.evaluator, self.difference_step))
        rounds, source = Rounds(run, self.sampler), about_design_points(run, explorer)
        rounds.size_by_trial(source, LEAST_POINTS)
        rounds.until_met(lambda: source, LEAST_POINTS)
        return with_regions(rounds.estimate(), explorer)
