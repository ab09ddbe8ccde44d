"""Importance sampling about the design points."""

from dataclasses import dataclass

from relfw.plugin import Capabilities, Estimate, Positive, Run
from relfw_plugins.sampling.design_points import sample_about
from relfw_plugins.sampling.importance import LEAST_POINTS
from relfw_plugins.sampling.rounds import SamplingEstimator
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
        return with_regions(sample_about(explorer, run, self.sampler, 2 * LEAST_POINTS), explorer)
