"""Families of proposal densities, each fitted to weighted points by cross-entropy."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from relfw.plugin import Density, Floats
from relfw_plugins.toolkit.sampling.clusters import effective_size, memberships, unusual_axes
from relfw_plugins.toolkit.sampling.densities import Blend, Gaussians, Nakagami, log_sum
from relfw_plugins.toolkit.sampling.designs import systematic_rows
from relfw_plugins.toolkit.sampling.spherical import concentration

# A density narrower than the true law has weights of infinite variance, so each gets a twin
# that is not.
_TWIN_SHARE = 0.2
_LEAST_SCALE = 0.2
# A squared radius whose gamma scale is at most 1, half the true one, has such weights too.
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
        chosen = systematic_rows(weights, _MOST_KERNELS, rng.random())
        rows, counts = np.unique(chosen, return_counts=True)
        centres, shares = u[rows], counts / _MOST_KERNELS
        axes = linalg.svd(centres - shares @ centres, full_matrices=False)[2]
        width = _bandwidth(centres, shares)
        return _with_twin(Gaussians(centres, shares, axes, np.full(len(axes), width)))


def _mixture(fit: Callable[[Floats, Floats], Density], u: Floats, clusters: Floats) -> Density:
    parts = []
    for weights in clusters:
        own = weights > 1e-3 * weights.max()
        parts.append(fit(u[own], weights[own] / weights[own].sum()))
    # Small clusters get more than their share, since one that is starved is soon lost.
    return Blend(parts, clusters.sum(axis=1) ** 0.7)


def _shrinkage(mean: Floats, noise: float) -> float:
    """The factor of James and Stein, for a mean whose coordinates each have this variance."""
    return max(0.0, 1 - max(len(mean) - 2, 0) * noise / max(float(mean @ mean), 1e-300))


def _gaussian(u: Floats, weights: Floats) -> Density:
    mean, size = weights @ u, effective_size(weights)
    centred = u - mean
    # The spread along the mean always matters; others count only if they stand out of the noise.
    along = mean / (float(linalg.norm(mean)) or 1.0)
    basis = linalg.orth(np.vstack([along, unusual_axes(centred, weights)[0]]).T)
    y = centred @ basis
    variances, turn = linalg.eigh(y.T * weights @ y)
    variances = (size * variances + _PRIOR_POINTS) / (size + _PRIOR_POINTS)
    scales = np.sqrt(np.maximum(variances, _LEAST_SCALE**2))
    means = mean[None] * (_shrinkage(mean, 1 / size) if size > _PRIOR_POINTS else 1.0)
    return _with_twin(Gaussians(means, np.ones(1), (basis @ turn).T, scales))


def _with_twin(density: Gaussians) -> Density:
    twin = replace(density, scales=np.maximum(density.scales, 1.0))
    return Blend([density, twin], [1 - _TWIN_SHARE, _TWIN_SHARE])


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
    """The one whose kernels best predict each centre from the others."""
    if len(centres) < 3:
        return 1.0
    squares = (centres**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * centres @ centres.T
    np.fill_diagonal(distances, np.inf)

    def log_kernels(width: float) -> Floats:
        scale = min(len(centres), len(centres.T)) * math.log(width)
        return log_sum(np.log(shares)[:, None] - distances / (2 * width**2)) - scale

    wide = np.log(_TWIN_SHARE) + log_kernels(1.0)
    narrow = [np.log1p(-_TWIN_SHARE) + log_kernels(width) for width in _BANDWIDTHS]
    return _BANDWIDTHS[int(np.argmax(np.logaddexp(narrow, wide) @ shares))]
