"""A batch of points from a spherical mixture, with their values of g."""

from dataclasses import dataclass

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.toolkit.sampling.multiple_importance import PooledSample
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture


@dataclass(frozen=True)
class Batch:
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

    def add_to(self, pool: PooledSample[Polar]) -> None:
        pool.add(self.density, self.polar, self.g)
