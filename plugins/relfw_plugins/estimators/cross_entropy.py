"""Adaptive importance sampling, by improved cross-entropy and by kernels.

`cross-entropy` is the improved form, which fits its density to a smoothed indicator of failure. The
number of mixture components comes from the points. `"vmfn-mixture"` is a von Mises–Fisher direction
times a Nakagami radius.

`nais` puts a normal kernel on each of up to 300 points of a level, with a width chosen by
cross-validation. In both, a narrow normal density shares its points with a twin as wide as the true
law, since its weights would otherwise have infinite variance. The estimate comes from fresh points
alone.
"""

from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from relfw.plugin import ALL_INVARIANCES, Capabilities, Estimate, Number, Run, create
from relfw_plugins.toolkit.sampling.adaptive import LEAST_FOR_A_FIT, AdaptiveSampling
from relfw_plugins.toolkit.sampling.levels import (
    LevelShare,
    LevelSize,
    QuantileLevels,
    SmoothLevels,
)
from relfw_plugins.toolkit.search.cross_check import LevelEstimator

_MOST_INPUTS_FOR_GAUSSIANS = 20


@dataclass(frozen=True)
class CrossEntropy(LevelEstimator):
    """Improved cross-entropy: fits a mixture to ever sharper indicators of failure.

    Attributes:
        family: the family of the proposals; by default it follows the number of inputs.
        recycle: fit to the points of all levels so far, and not to the latest alone.
        level_cov: the coefficient of variation that sharpening may add to the weights.
    """

    family: str | None = None
    recycle: bool = True
    level_cov: Annotated[Number, Field(ge=0.1, le=10)] = 1.5
    level_size: LevelSize | None = None

    capabilities = Capabilities(discrete=True, invariances=ALL_INVARIANCES)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.family is not None:
            create("proposal family", self.family)

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 500 * dimension

    def follow(self, run: Run) -> Estimate:
        few = run.evaluator.space.dimension <= _MOST_INPUTS_FOR_GAUSSIANS
        name = self.family or ("gaussian-mixture" if few else "vmfn-mixture")
        family = create("proposal family", name)
        sampling = AdaptiveSampling(run, family, self.sampler, self.level_size, self.recycle)
        found = sampling.estimate(SmoothLevels(1 / (1 + self.level_cov**2), LEAST_FOR_A_FIT))
        return replace(found, diagnostics={**found.diagnostics, "family": name})


@dataclass(frozen=True)
class NAIS(LevelEstimator):
    """Non-parametric adaptive importance sampling: kernels about each level's lowest points."""

    level_probability: LevelShare = 0.15
    level_size: LevelSize | None = None

    capabilities = Capabilities(discrete=True, dimensions=(1, 10), invariances=ALL_INVARIANCES)

    def follow(self, run: Run) -> Estimate:
        family = create("proposal family", "kernels")
        sampling = AdaptiveSampling(run, family, self.sampler, self.level_size, recycle=True)
        return sampling.estimate(QuantileLevels(self.level_probability, LEAST_FOR_A_FIT))
