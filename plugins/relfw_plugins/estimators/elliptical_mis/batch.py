"""Evaluated points in polar form, and the pool of those that fail."""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.toolkit.sampling.pool import Pool
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture


def polar_pool(dimension: int) -> Pool[Polar]:
    return Pool(Polar(np.empty((0, dimension)), np.empty(0)), Polar.join)


@dataclass(frozen=True)
class Batch:
    """Evaluated points, and the density they came from."""

    density: SphericalMixture
    polar: Polar
    axes: Integers
    u: Floats
    g: Floats

    @classmethod
    def draw(cls, run: Run, density: SphericalMixture, count: int) -> "Batch":
        polar, axes = density.draw(run.rng, count)
        u = polar.points(run.evaluator.space.radial)
        return cls(density, polar, axes, u, run.evaluator.values(u))

    def add_to(self, pool: Pool[Polar]) -> None:
        pool.add(self.density, self.polar, self.g)
