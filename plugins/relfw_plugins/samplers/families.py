"""Families of proposal densities, each fitted to weighted points by cross-entropy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from relfw import kernels
from relfw.plugin import Density, Floats, Sampler
from relfw_plugins.toolkit.sampling.clusters import (
    effective_size,
    memberships,
    principal_axes,
    significant,
)
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.proposals import Gaussians, Mixture, log_sum
from relfw_plugins.toolkit.sampling.spherical import concentration

# A proposal narrower than the true law has weights of infinite variance, so this share of its
# points comes from a defensive copy that is not.
_WIDE_SHARE = 0.2
_LEAST_SCALE = 0.2
# The weights also have infinite variance if the squared radius has a gamma scale of 1 or less.
_LEAST_GAMMA_SCALE = 1.3
# The true law's spread counts as this many points in a fit.
_PRIOR_POINTS = 3.0
_MOST_KERNELS = 300
_BANDWIDTHS = (0.25, 0.35, 0.5, 0.7, 1.0)


class Gaussian:
    """One normal law."""

    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        return _gaussian(u, weights)


class GaussianMixture:
    """A normal law for each cluster of points."""

    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        return _mixture(_gaussian, u, memberships(rng, u, weights))


class NakagamiMixture:
    """A von Mises–Fisher direction and a Nakagami radius for each cluster of points."""

    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        return _mixture(_nakagami, u, memberships(rng, u, weights))


class Kernels:
    """A normal kernel about each point."""

    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        chosen = systematic_resample(weights, _MOST_KERNELS, rng.random())
        rows, counts = np.unique(chosen, return_counts=True)
        centres, shares = u[rows], counts / _MOST_KERNELS
        axes = linalg.svd(centres - shares @ centres, full_matrices=False)[2]
        width = _bandwidth(centres, shares)
        return _defensive(Gaussians(centres, shares, axes, np.full(len(axes), width)))


@dataclass(frozen=True, eq=False)
class Nakagami:
    """A von Mises–Fisher direction, times a radius whose square has a gamma law."""

    axis: Floats
    kappa: float
    shape: float
    scale: float

    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        tails = special.ndtr(sampler.draw(rng, count, 1))
        radii = np.sqrt(self.scale * special.gammainccinv(self.shape, tails))
        one_axis, kappa = np.zeros(count, np.intp), np.full(count, self.kappa)
        return np.asarray(radii * kernels.vmf_sample(rng, self.axis[None].copy(), one_axis, kappa))

    def log_weights(self, u: Floats) -> Floats:
        squares, dimension = np.vecdot(u, u), len(self.axis)
        peak = kernels.vmf_log_peak(dimension, np.array([self.kappa]))[0]
        turn = peak - self.kappa * (1 - u @ self.axis / np.sqrt(squares))
        true = _log_gamma(squares, dimension / 2, 2)
        return np.asarray(true - _log_gamma(squares, self.shape, self.scale) - turn)


def _mixture(fit: Callable[[Floats, Floats], Density], u: Floats, clusters: Floats) -> Density:
    parts = [fit(*significant(u, weights)) for weights in clusters]
    # Small clusters get more than their share, since one that is starved is soon lost.
    return Mixture(parts, clusters.sum(axis=1) ** 0.7)


def _shrinkage(mean: Floats, noise: float) -> float:
    """The factor of James and Stein, for a mean whose coordinates each have this variance."""
    return max(0.0, 1 - max(len(mean) - 2, 0) * noise / max(float(mean @ mean), 1e-300))


def _gaussian(u: Floats, weights: Floats) -> Density:
    mean, size = weights @ u, effective_size(weights)
    centred = u - mean
    # The spread along the mean always matters; others count only if they stand out of the noise.
    along = mean / (float(linalg.norm(mean)) or 1.0)
    basis = linalg.orth(np.vstack([along, principal_axes(centred, weights)[0]]).T)
    y = centred @ basis
    variances, turn = linalg.eigh(y.T * weights @ y)
    variances = (size * variances + _PRIOR_POINTS) / (size + _PRIOR_POINTS)
    scales = np.sqrt(np.maximum(variances, _LEAST_SCALE**2))
    means = mean[None] * (_shrinkage(mean, 1 / size) if size > _PRIOR_POINTS else 1.0)
    return _defensive(Gaussians(means, np.ones(1), (basis @ turn).T, scales))


def _defensive(density: Gaussians) -> Density:
    wide = replace(density, scales=np.maximum(density.scales, 1.0))
    return Mixture([density, wide], [1 - _WIDE_SHARE, _WIDE_SHARE])


def _nakagami(u: Floats, weights: Floats) -> Density:
    squares, size, dimension = (u**2).sum(axis=1), effective_size(weights), u.shape[1]
    mean = weights / np.sqrt(squares) @ u
    length, power = float(linalg.norm(mean)), float(weights @ squares)
    # The cosine that fresh points would have to this noisy axis, which is less than these have.
    cosine = length * _shrinkage(mean, (1 - length**2) / (size * dimension))
    cosine = min(cosine, 1 - 1 / (2 * power + size))
    spread = float(weights @ (squares - power) ** 2) / power
    scale = max((size * spread + 2 * _PRIOR_POINTS) / (size + _PRIOR_POINTS), _LEAST_GAMMA_SCALE)
    axis = mean / length if length else np.eye(1, dimension)[0]
    return Nakagami(axis, float(concentration(cosine, dimension)), max(power / scale, 0.5), scale)


def _bandwidth(centres: Floats, shares: Floats) -> float:
    """The bandwidth whose kernels best predict each centre from the others."""
    if len(centres) < 3:
        return 1.0
    squares = (centres**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * centres @ centres.T
    np.fill_diagonal(distances, np.inf)

    def log_kernels(width: float) -> Floats:
        scale = min(len(centres), len(centres.T)) * math.log(width)
        return log_sum(np.log(shares)[:, None] - distances / (2 * width**2)) - scale

    wide = np.log(_WIDE_SHARE) + log_kernels(1.0)
    narrow = [np.log1p(-_WIDE_SHARE) + log_kernels(width) for width in _BANDWIDTHS]
    return _BANDWIDTHS[int(np.argmax(np.logaddexp(narrow, wide) @ shares))]


def _log_gamma(x: Floats, shape: float, scale: float) -> Floats:
    return np.asarray(
        (shape - 1) * np.log(x / scale) - x / scale - math.lgamma(shape) - math.log(scale)
    )
