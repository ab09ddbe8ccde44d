"""The law of the distance from the origin in a spherical space.

A radius is handled through its *score*, the standard normal value with the same probability
below it, which keeps both tails exact.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relfw.kernels.points import normals
from relfw.support.arrays import Floats

# Φ(−37) is 6e-300, close to the smallest normal float.
MAX_SCORE = 37.0


@dataclass(frozen=True)
class RadialLaw(ABC):
    dimension: int

    def score(self, radius: ArrayLike) -> Floats:
        below, above = self._tails(np.square(radius))
        score = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.asarray(np.clip(score, -MAX_SCORE, MAX_SCORE))

    def radius(self, score: ArrayLike) -> Floats:
        score = np.asarray(score, dtype=float)
        tail = np.asarray(special.ndtr(-np.minimum(np.abs(score), MAX_SCORE)))
        upper = score > 0
        squared = np.empty_like(tail)
        squared[upper] = self._squared_quantile(tail[upper], upper=True)
        squared[~upper] = self._squared_quantile(tail[~upper], upper=False)
        return np.asarray(np.sqrt(squared))

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, dimension) independent points of the space."""

    @abstractmethod
    def half_space_probability(self, distance: float) -> float:
        """The probability beyond a plane at this distance from the origin."""

    @abstractmethod
    def half_space_distance(self, probability: float) -> float:
        """The inverse of `half_space_probability`."""

    @abstractmethod
    def _tails(self, squared: Floats) -> tuple[Floats, Floats]:
        """The probabilities that the squared radius is below and above these values."""

    @abstractmethod
    def _squared_quantile(self, tail: Floats, upper: bool) -> Floats: ...


@dataclass(frozen=True)
class NormalRadius(RadialLaw):
    """The length of a standard normal vector: the chi law."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return normals(rng, count, self.dimension)

    def half_space_probability(self, distance: float) -> float:
        return float(special.ndtr(-distance))

    def half_space_distance(self, probability: float) -> float:
        return -float(special.ndtri(probability))

    def _tails(self, squared: Floats) -> tuple[Floats, Floats]:
        return special.chdtr(self.dimension, squared), special.chdtrc(self.dimension, squared)

    def _squared_quantile(self, tail: Floats, upper: bool) -> Floats:
        inverse = special.gammainccinv if upper else special.gammaincinv
        return np.asarray(2 * inverse(self.dimension / 2, tail))


@dataclass(frozen=True)
class StudentRadius(RadialLaw):
    """The length of a standard Student vector: r² / (r² + df) follows Beta(d/2, df/2)."""

    df: float

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        normal = normals(rng, count, self.dimension)
        return normal / np.sqrt(np.maximum(rng.chisquare(self.df, (count, 1)), 1e-280) / self.df)

    def half_space_probability(self, distance: float) -> float:
        return float(special.stdtr(self.df, -distance))

    def half_space_distance(self, probability: float) -> float:
        return -float(special.stdtrit(self.df, probability))

    def _tails(self, squared: Floats) -> tuple[Floats, Floats]:
        a, b, total = self.dimension / 2, self.df / 2, squared + self.df
        return special.betainc(a, b, squared / total), special.betainc(b, a, self.df / total)

    def _squared_quantile(self, tail: Floats, upper: bool) -> Floats:
        a, b = self.dimension / 2, self.df / 2
        if upper:
            share = np.maximum(_beta_quantile(b, a, tail), 1e-280)
            return np.asarray(self.df * (1 - share) / share)
        share = _beta_quantile(a, b, tail)
        return np.asarray(self.df * share / (1 - share))


def _beta_quantile(a: float, b: float, tail: Floats) -> Floats:
    """SciPy's can be NaN far out, where the first term of the series is exact."""
    first = np.exp((np.log(tail) + np.log(a) + special.betaln(a, b)) / a)
    return np.asarray(np.where(first * (b + 1) < 1e-14, first, special.betaincinv(a, b, tail)))
