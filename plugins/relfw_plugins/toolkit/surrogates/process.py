"""Gaussian process regression: a Matérn part on top of a quadratic trend."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.nearest import squared_distances

# Of the prior variance, which is what the factorisation can bear.
_LEAST_NOISE = 1e-11
# Pairs of points held at once: few enough to stay in the processor's cache.
_MOST_PAIRS = 1 << 16


@dataclass(frozen=True, eq=False)
class Settings:
    """The sizes of the trend's terms and of the noise are variances, over the Matérn part's."""

    metric: Floats
    """A (k, k) map of the coordinates, under which the Matérn part is the same every way."""
    length: float
    smoothness: Literal[1, 2, 3] = 2
    """Matérn 3/2, Matérn 5/2, or the squared exponential."""
    linear: float = 1.0
    quadratic: float = 1e-3
    radial: float = 1e-3
    noise: float = 1e-10
    knee: float = 30.0
    """Values are compressed to their logarithm beyond this size."""

    def covariance(self, z: Floats, others: Floats) -> Floats:
        unit = _unit(z)
        bent, other_bent = z @ self.metric, others @ self.metric
        matrix = self._matern(squared_distances(bent / self.length, other_bent / self.length))
        products = bent @ (other_bent.T * (math.sqrt(self.quadratic) / unit))
        products *= products
        matrix += products
        matrix += self._features(z) @ self._features(others).T
        return matrix

    def slopes(self, z: Floats, others: Floats, weights: Floats) -> Floats:
        """The gradients by z of `covariance(z, others) @ weights`."""
        unit, bent, other_bent = _unit(z), z @ self.metric, others @ self.metric
        squares, step = squared_distances(bent / self.length, other_bent / self.length), 1e-5
        rates = (self._matern(squares + step) - self._matern(squares)) * weights
        slopes = (rates.sum(axis=1)[:, None] * bent - rates @ other_bent) * (2 / step)
        slopes /= self.length**2
        slopes += bent @ (other_bent.T * weights @ other_bent) * (2 * self.quadratic / unit**2)
        trend = weights @ self._features(others)
        radial = z * (2 * trend[1] * math.sqrt(self.radial) / unit)
        return np.asarray(slopes @ self.metric.T + radial + trend[2:] * (self.linear / unit) ** 0.5)

    def variance(self, z: Floats) -> Floats:
        squares = ((z @ self.metric) ** 2).sum(axis=1) / _unit(z)
        return np.asarray(1 + self.quadratic * squares**2 + (self._features(z) ** 2).sum(axis=1))

    def _features(self, z: Floats) -> Floats:
        constant = np.full(len(z), math.sqrt(1 + self.linear + self.quadratic + self.radial))
        radial = np.einsum("ij,ij->i", z, z) * (math.sqrt(self.radial) / _unit(z))
        return np.column_stack([constant, radial, z * math.sqrt(self.linear / _unit(z))])

    def _matern(self, squares: Floats) -> Floats:
        if self.smoothness == 3:
            return np.asarray(np.exp(np.maximum(-0.5 * squares, -60)))
        squares *= 2 * self.smoothness + 1
        distances = np.sqrt(squares)
        factor = distances + 1 if self.smoothness == 1 else distances + 1 + squares / 3
        factor *= np.exp(-np.minimum(distances, 60, out=distances))
        return np.asarray(factor)


def _unit(z: Floats) -> float:
    """The squared radius of a usual failing point."""
    return float(z.shape[1]) + 9


class Process:
    """The posterior given values `g` at points `z`. It predicts compressed values, `warp(g)`."""

    def __init__(self, settings: Settings, z: Floats, g: Floats) -> None:
        self.settings, self.z, self.g = settings, z, g
        matrix = settings.covariance(z, z)
        self._noise = max(settings.noise, _LEAST_NOISE * float(matrix.diagonal().mean()))
        matrix.flat[:: len(z) + 1] += self._noise
        self._factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        y = self.warp(g)
        self._weights = linalg.cho_solve((self._factor, True), y, check_finite=False)
        self._scale = max(float(y @ self._weights) / len(z), 1e-300)
        self._whitener: Floats | None = None

    @property
    def noise(self) -> float:
        """The variance of a value about the smooth function."""
        return self._noise * self._scale

    @property
    def evidence(self) -> float:
        """The log likelihood of g, with the scale at its best."""
        stretch = np.log1p((self.g / self.settings.knee) ** 2).sum() / 2
        volume = np.log(self._factor.diagonal()).sum()
        return float(-len(self.z) * math.log(self._scale) / 2 - volume - stretch)

    def warp(self, g: Floats) -> Floats:
        return np.asarray(self.settings.knee * np.arcsinh(g / self.settings.knee))

    def mean(self, z: Floats) -> Floats:
        parts = [self.settings.covariance(part, self.z) @ self._weights for part in self._parts(z)]
        return np.concatenate(parts)

    def predict(self, z: Floats) -> tuple[Floats, Floats]:
        """The mean, and the standard deviation of a new value about it."""
        means, known = [], []
        for part in self._parts(z):
            between = self.settings.covariance(part, self.z)
            whitened = self._whitened(between)
            means.append(between @ self._weights)
            known.append(np.einsum("ij,ij->j", whitened, whitened))
        left = np.maximum(self.settings.variance(z) - np.concatenate(known), 0)
        return np.concatenate(means), np.sqrt(self._scale * (left + self._noise))

    def score(self, z: Floats) -> Floats:
        """By how many of its standard deviations it takes each point to be safe."""
        mean, deviation = self.predict(z)
        return mean / deviation

    def covariance(self, z: Floats) -> Floats:
        """That of the smooth function at these points."""
        whitened = self._whitened(self.settings.covariance(z, self.z))
        return np.asarray(self._scale * (self.settings.covariance(z, z) - whitened.T @ whitened))

    def slopes(self, z: Floats) -> Floats:
        """The (n, k) gradients of the mean."""
        parts = [self.settings.slopes(part, self.z, self._weights) for part in self._parts(z)]
        return np.concatenate(parts)

    def _whitened(self, between: Floats) -> Floats:
        if self._whitener is None:  # a product is several times as fast as a triangular solve
            self._whitener = linalg.lapack.dtrtri(self._factor, lower=True)[0]
        return np.asarray(linalg.blas.dtrmm(1.0, self._whitener, between.T, lower=True))

    def _parts(self, z: Floats) -> list[Floats]:
        return np.array_split(z, 1 + len(z) * len(self.z) // _MOST_PAIRS)
