"""Importance sampling from one density, as a source of draws."""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Run, Sampler
from relfw_plugins.toolkit.sampling.densities import Guarded, Shells
from relfw_plugins.toolkit.sampling.pool import Pool
from relfw_plugins.toolkit.sampling.tally import Draws

LEAST_POINTS = 256
# From this Pf on, weights would only add noise, and could push the estimate past one.
COMMON = 0.25


def empty_pool(dimension: int, ceiling: float = 0.0) -> Pool[Floats]:
    return Pool(np.empty((0, dimension)), np.concatenate, ceiling)


@dataclass(frozen=True)
class Importance:
    run: Run
    density: Guarded | Shells
    pool: Pool[Floats] | None = None
    """Where the points go, for the next density to learn from."""

    calls = 1.0

    def propose(self, count: int, sampler: Sampler) -> Floats:
        return self.density.draw(self.run.rng, count, sampler)

    def measure(self, proposed: Floats) -> Draws:
        g = self.run.evaluator.values(proposed)
        if self.pool is not None:
            self.pool.add(self.density, proposed, g)
        return Draws(proposed, g, self.density.log_weights(proposed), len(g))

    def largest_weight(self) -> float:
        return self.density.largest_weight()
