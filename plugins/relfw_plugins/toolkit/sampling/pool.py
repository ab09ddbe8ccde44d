"""Multiple importance sampling: the points of many densities, weighted as one sample."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from relfw.plugin import Floats, Mask


class _Rows(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: Mask, /) -> Any: ...


Points = TypeVar("Points", bound=_Rows)
_Given = TypeVar("_Given", contravariant=True)


class Weigher(Protocol[_Given]):
    def log_weights(self, points: _Given, /) -> Floats: ...


def relative_error(log_weights: Floats, count: int) -> float:
    """The coefficient of variation of a mean over `count` draws, given the failing ones."""
    if not len(log_weights) or count < 2:
        return math.inf
    squares = (special.softmax(log_weights) ** 2).sum()
    # Equal weights on every point still leave room for one that would not have failed.
    return math.sqrt(max(count * squares - 1, 1 / count) / (count - 1))


class Pool(Generic[Points]):
    """The points with g at most `ceiling`, weighted by the mixture of every density so far."""

    # Past this many points or coordinates, a proposal has learnt enough from it.
    _MOST_POINTS, _MOST_COORDINATES = 20_000, 10_000_000

    def __init__(
        self, nothing: Points, join: Callable[[Sequence[Points]], Points], ceiling: float = 0.0
    ) -> None:
        self.points = nothing
        self.g = np.empty(0)
        self.count = 0
        self._join = join
        self._ceiling = ceiling
        self._sources: dict[Weigher[Points], int] = {}
        self._log_intensity = np.empty(0)
        # The latest source's log weights at the points, since its next batch needs them again.
        self._latest: tuple[Weigher[Points] | None, Floats] = None, np.empty(0)

    def add(self, density: Weigher[Points], points: Points, g: Floats) -> None:
        count, kept = len(g), g <= self._ceiling
        self._sources[density] = self._sources.get(density, 0) + count
        self.count += count
        own = self._latest[1] if density is self._latest[0] else density.log_weights(self.points)
        added, new = math.log(count) - own, points[kept]
        self._latest = density, np.append(own, density.log_weights(new))
        self._log_intensity = np.append(
            np.logaddexp(self._log_intensity, added), -self.log_weights_at(new)
        )
        self.points = self._join([self.points, new])
        self.g = np.append(self.g, g[kept])

    def lower(self, ceiling: float) -> None:
        self._ceiling = min(self._ceiling, ceiling)
        kept = self.g <= ceiling
        self.points, self.g = self.points[kept], self.g[kept]
        self._log_intensity = self._log_intensity[kept]
        self._latest = self._latest[0], self._latest[1][kept]

    def has_room(self, dimension: int) -> bool:
        return len(self.g) < min(self._MOST_POINTS, self._MOST_COORDINATES / dimension)

    def log_weights_at(self, points: Points) -> Floats:
        """Log weights on the scale on which those of the pool sum to its probability."""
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

    def second_moment(self, density: Weigher[Points]) -> float:
        """The mean square of (weight / Pf) that sampling from `density` would have."""
        excess = density.log_weights(self.points) - special.logsumexp(self.log_weights)
        return float(self.shares @ np.exp(np.minimum(excess, 300)))
