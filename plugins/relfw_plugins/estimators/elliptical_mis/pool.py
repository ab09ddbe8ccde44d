"""Multiple importance sampling: every batch drawn so far, weighted as one sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.samplers.spherical import Polar, SphericalMixture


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


def relative_error(log_weights: Floats, count: int) -> float:
    """The coefficient of variation of a mean over `count` points, given the failing ones."""
    if not len(log_weights) or count < 2:
        return math.inf
    squares = (special.softmax(log_weights) ** 2).sum()
    # Equal weights on every point still leave room for one that would not have failed.
    return math.sqrt(max(count * squares - 1, 1 / count) / (count - 1))


class Pool:
    """The failing points of many batches, weighted by the mixture of all their densities."""

    def __init__(self, dimension: int) -> None:
        self.failing = Polar(np.empty((0, dimension)), np.empty(0))
        self.g = np.empty(0)
        self.count = 0
        self._sources: list[tuple[SphericalMixture, int]] = []
        self._log_intensity = np.empty(0)

    def add(self, batch: Batch) -> None:
        count, failed = len(batch.g), batch.g <= 0
        self._sources.append((batch.density, count))
        self.count += count
        added = math.log(count) - batch.density.log_weights(self.failing)
        new = batch.polar[failed]
        self._log_intensity = np.append(
            np.logaddexp(self._log_intensity, added), -self.log_weights_at(new)
        )
        self.failing = Polar.join([self.failing, new])
        self.g = np.append(self.g, batch.g[failed])

    def log_weights_at(self, points: Polar) -> Floats:
        """Log weights on the scale on which those of the failing points sum to Pf."""
        intensity = np.full(len(points), -np.inf)
        for density, count in self._sources:
            intensity = np.logaddexp(intensity, math.log(count) - density.log_weights(points))
        return -intensity

    @property
    def shares(self) -> Floats:
        """Each failing point's share of the estimate."""
        return np.asarray(special.softmax(-self._log_intensity)) if len(self.g) else np.empty(0)

    @property
    def pf(self) -> float:
        return float(np.exp(-self._log_intensity).sum())

    @property
    def cov(self) -> float:
        return relative_error(-self._log_intensity, self.count)

    def second_moment(self, density: SphericalMixture) -> float:
        """The mean square of (weight / Pf) that sampling from `density` would have."""
        excess = density.log_weights(self.failing) - special.logsumexp(-self._log_intensity)
        return float(self.shares @ np.exp(np.minimum(excess, 300)))
