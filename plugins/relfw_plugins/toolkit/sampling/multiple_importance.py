"""Multiple importance sampling: the points of many proposals, weighted as one sample."""

import math
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.spherical import Polar

Points = TypeVar("Points", Floats, Polar)
_Given = TypeVar("_Given", contravariant=True)


class _Proposal(Protocol[_Given]):
    def log_weights(self, points: _Given, /) -> Floats: ...


def relative_error(log_weights: Floats, count: int) -> float:
    """The coefficient of variation of a mean over `count` draws, given the failing ones."""
    if not len(log_weights) or count < 2:
        return math.inf
    squares = (special.softmax(log_weights) ** 2).sum()
    # Equal weights on every point still leave room for one that would not have failed.
    return math.sqrt(max(count * squares - 1, 1 / count) / (count - 1))


class PooledSample(Generic[Points]):
    """The points with g at most `ceiling`, weighted by the mixture of every proposal so far."""

    # Past this many points or coordinates, a proposal has learnt enough from the sample.
    _MOST_POINTS, _MOST_COORDINATES = 20_000, 10_000_000

    def __init__(self, empty: Points, dimension: int, ceiling: float) -> None:
        self.points: Points = empty
        self.g = np.empty(0)
        self.count = 0
        self._capacity = min(self._MOST_POINTS, self._MOST_COORDINATES / dimension)
        self._ceiling = ceiling
        self._sources: dict[_Proposal[Points], int] = {}
        self._log_intensity = np.empty(0)
        # The latest proposal's log weights are kept, since its next batch needs them again.
        self._latest: tuple[_Proposal[Points] | None, Floats] = None, np.empty(0)

    def add(self, density: _Proposal[Points], points: Points, g: Floats) -> None:
        count, kept = len(g), g <= self._ceiling
        self._sources[density] = self._sources.get(density, 0) + count
        self.count += count
        own = self._latest[1] if density is self._latest[0] else density.log_weights(self.points)
        added, new = math.log(count) - own, points[kept]
        self._latest = density, np.append(own, density.log_weights(new))
        self._log_intensity = np.append(
            np.logaddexp(self._log_intensity, added), -self.log_weights_at(new)
        )
        both = [self.points, new]
        self.points = Polar.join(both) if isinstance(new, Polar) else np.concatenate(both)
        self.g = np.append(self.g, g[kept])

    def lower(self, ceiling: float) -> None:
        self._ceiling = min(self._ceiling, ceiling)
        kept = self.g <= ceiling
        self.points, self.g = self.points[kept], self.g[kept]
        self._log_intensity = self._log_intensity[kept]
        self._latest = self._latest[0], self._latest[1][kept]

    @property
    def has_room(self) -> bool:
        return len(self.g) < self._capacity

    def log_weights_at(self, points: Points) -> Floats:
        """Log weights of any points, on the same scale as the sample's own."""
        intensity = np.full(len(points), -np.inf)
        for density, count in self._sources.items():
            intensity = np.logaddexp(intensity, math.log(count) - density.log_weights(points))
        return -intensity

    @property
    def log_weights(self) -> Floats:
        return -self._log_intensity

    @property
    def shares(self) -> Floats:
        """Each point's share of the estimate."""
        return np.asarray(special.softmax(self.log_weights)) if len(self.g) else np.empty(0)

    @property
    def pf(self) -> float:
        return float(np.exp(self.log_weights).sum())

    @property
    def cov(self) -> float:
        return relative_error(self.log_weights, self.count)

    def second_moment(self, density: _Proposal[Points]) -> float:
        """The mean square of (weight / Pf) that sampling from `density` would have."""
        excess = density.log_weights(self.points) - special.logsumexp(self.log_weights)
        return float(self.shares @ np.exp(np.minimum(excess, 300)))


def empty_pool(dimension: int, ceiling: float = 0.0) -> PooledSample[Floats]:
    return PooledSample(np.empty((0, dimension)), dimension, ceiling)


def polar_pool(dimension: int) -> PooledSample[Polar]:
    return PooledSample(Polar(np.empty((0, dimension)), np.empty(0)), dimension, 0.0)
