"""Bernstein adaptive nonparametric conditional sampling (Fekhari et al. 2023).

It fits each level with kernel-smoothed marginals (Silverman's width) and an empirical Bernstein
copula, and draws independent points from the fit. The copula is a mixture over the cells that hold
a point, so nothing grows as order^d. By default every point is weighted by the true density over
the fitted one, in the quantile, the fit and the estimate, and 15% of the points come from unit
normal laws, which keeps the weights bounded.

`variant="published"` takes each fit for the true conditional law, so it is biased, has no interval,
and says so. `target_cov` and `cross_check` do not apply. It has 10,000 points a level (fewer under
a small `max_calls`), and follows the paper's equation 3, since Algorithm 1 has its inequalities
reversed.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from relfw.plugin import ALL_INVARIANCES, Capabilities, Estimate, Run, create
from relfw_plugins.samplers.bernstein import Bernstein, BernsteinDensity
from relfw_plugins.toolkit.sampling.adaptive import LEAST_FOR_A_FIT, AdaptiveSampling
from relfw_plugins.toolkit.sampling.bernstein_cells import Order
from relfw_plugins.toolkit.sampling.levels import LevelShare, LevelSize, QuantileLevels
from relfw_plugins.toolkit.search.cross_check import LevelEstimator

_PRINTED_LEVEL_SIZE, _USUAL_LEVELS = 10_000, 8
_NEGLIGIBLE = 1e-20
_BIASED = (
    "variant='published' is biased, often too high by a factor of 2, and has no error estimate: it "
    "takes each fitted distribution for the true conditional one. For an answer, use the default "
    "variant."
)


@dataclass(frozen=True)
class BANCS(LevelEstimator):
    """Draws each level from smoothed marginals and a Bernstein copula, fitted to the last.

    Attributes:
        variant: "published" is the printed algorithm, which has no weights and is biased.
        order: the order of the copula; by default the AMISE rule sets it at each level.
    """

    variant: Literal["default", "published"] = "default"
    order: Order | None = None
    level_probability: LevelShare = 0.1
    level_size: LevelSize | None = None

    capabilities = Capabilities(discrete=True, dimensions=(1, 20), invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 200_000 + 20 * (self.level_size or 0)

    def estimate(self, run: Run) -> Estimate:
        return self._as_printed(run) if self.variant == "published" else super().estimate(run)

    def follow(self, run: Run) -> Estimate:
        family = Bernstein(self.order)
        sampling = AdaptiveSampling(run, family, self.sampler, self.level_size, recycle=True)
        return sampling.estimate(QuantileLevels(self.level_probability, LEAST_FOR_A_FIT))

    def _as_printed(self, run: Run) -> Estimate:
        """Algorithm 1, with the inequalities of equation 3."""
        evaluator, sampler = run.evaluator, create("sampler", self.sampler)
        usual = min(_PRINTED_LEVEL_SIZE, max(evaluator.remaining // _USUAL_LEVELS, 100))
        count = min(self.level_size or usual, evaluator.remaining)
        u = sampler.draw(run.rng, count, evaluator.space.dimension)
        probability, obstacle = 1.0, ""
        thresholds: list[float] = []
        while True:
            g = evaluator.values(u)
            threshold = float(np.quantile(g, self.level_probability, method="inverted_cdf"))
            thresholds.append(max(threshold, 0.0))
            inside = g <= threshold
            if threshold > 0 and evaluator.remaining < count:
                obstacle = "max_calls ended the run before the levels reached failure; raise it."
            elif threshold > 0 and (inside.mean() > 0.9 or probability < _NEGLIGIBLE):
                obstacle = "The levels stopped short of failure: g is flat, or never fails."
            if threshold <= 0 or obstacle:
                break
            probability *= inside.mean()
            weights = np.full(inside.sum(), 1 / inside.sum())
            u = BernsteinDensity(u[inside], weights, self.order).draw(run.rng, count, sampler)
        pf, warnings = probability * np.mean(g <= 0), [_BIASED, *filter(None, [obstacle])]
        return Estimate(
            pf, None, None, not obstacle, None, (), warnings, {"thresholds": thresholds}
        )
