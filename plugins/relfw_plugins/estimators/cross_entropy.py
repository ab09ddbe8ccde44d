"""Adaptive importance sampling, by improved cross-entropy and by kernels."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from relfw.plugin import (
    ALL_INVARIANCES,
    ERROR_G,
    Capabilities,
    Estimate,
    Floats,
    Number,
    Run,
    create,
)
from relfw_plugins.toolkit.sampling.adaptive import LEAST_FOR_A_FIT, AdaptiveSampling
from relfw_plugins.toolkit.sampling.levels import (
    _STALL,
    Level,
    LevelShare,
    LevelSize,
    QuantileLevels,
)
from relfw_plugins.toolkit.search.cross_check import LevelEstimator

_MOST_INPUTS_FOR_GAUSSIANS = 20
# A smooth level leaves out the points that it lowers by more than this, in logarithms.
_DEPTH = 8.0
_WIDTHS = 100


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


@dataclass(frozen=True)
class SmoothLevels(QuantileLevels):
    """The levels of Papaioannou, Geyer and Straub (2019): a smooth indicator, ever sharper.

    Each is the sharpest that keeps `share` of the effective points of the best-served width. Where
    ties in g leave no such level, a quantile serves.
    """

    def next(self, last: Level, g: Floats, log_weights: Floats) -> Level | None:
        sizes = g[(g > 0) & (g < ERROR_G)]
        if len(sizes) < self.least:
            return super().next(last, g, log_weights)
        low, high = np.log(np.quantile(sizes, [0.001, 0.9]))
        widths = np.exp(np.linspace(low - 4, min(high + 3, 700), _WIDTHS))
        levels = [Level(math.inf, 1.0, width) for width in widths.tolist()]
        if np.count_nonzero(g <= 0) >= self.least:
            levels.insert(0, Level(0.0, float(np.exp(log_weights[g <= 0]).sum())))
        effective = np.array([1 / (each.weights(g, log_weights) ** 2).sum() for each in levels])
        level = levels[int(np.argmax(effective >= self.share * effective.max()))]
        if level.is_failure:
            return level
        order = np.argsort(g)
        median = g[order[np.searchsorted(level.weights(g, log_weights)[order].cumsum(), 0.5)]]
        probability = 2 * float(np.exp(log_weights[g <= median]).sum())
        if not probability < _STALL * last.probability:
            return super().next(last, g, log_weights)
        floor = special.log_ndtr(-max(median, 0) / level.width) - _DEPTH
        return Level(-level.width * float(special.ndtri_exp(floor)), probability, level.width)
