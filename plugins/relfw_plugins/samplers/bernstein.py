"""Kernel-smoothed marginals, joined by an empirical Bernstein copula."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw import kernels
from relfw.plugin import Density, Floats, Sampler, by_rows
from relfw_plugins.toolkit.sampling.bernstein_cells import Cells, Order, amise_order
from relfw_plugins.toolkit.sampling.clusters import effective_size
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.proposals import Gaussians, Mixture

# The true law's spread counts as this many points in a bandwidth.
_PRIOR_POINTS = 2.0
_MOST_WIDTHS_ACROSS = 1000
# Narrow kernels have thinner tails than the true law, so unit normal laws take a share.
_WIDE_SHARE, _WIDE_CENTRES = 0.15, 32
_ROW_COST = 16  # one coordinate's density takes about this many arithmetic operations


class BernsteinDensity:
    def __init__(self, u: Floats, weights: Floats, order: int | None) -> None:
        size = effective_size(weights)
        self.cells = Cells.of(u, weights, order or amise_order(size, u.shape[1]))
        self._marginals = [
            kernels.smoothed_table(column, weights, _bandwidth(column, weights, size))
            for column in np.ascontiguousarray(u.T)
        ]

    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        picks = special.ndtr(sampler.draw(rng, count, 1)[:, 0])
        v = np.ascontiguousarray(kernels.bernstein_sample(rng, picks, *self.cells).T)
        pairs = zip(v, self._marginals, strict=True)
        return np.column_stack([kernels.smoothed_quantile(p, *marginal) for p, marginal in pairs])

    def log_weights(self, u: Floats) -> Floats:
        return by_rows(lambda rows: self._log_weights(u[rows]), len(u), _ROW_COST * u.shape[1])

    def _log_weights(self, u: Floats) -> Floats:
        pairs = zip(np.ascontiguousarray(u.T), self._marginals, strict=True)
        v, densities = np.array([kernels.smoothed_cdf(x, *own) for x, own in pairs]).swapaxes(0, 1)
        with np.errstate(divide="ignore"):
            own = np.log(densities * np.sqrt(2 * np.pi)).sum(axis=0)
        own += kernels.bernstein_log_density(np.ascontiguousarray(v.T), *self.cells)
        return np.asarray(-np.einsum("ij,ij->i", u, u) / 2 - own)


@dataclass(frozen=True)
class Bernstein:
    """Smoothed marginals and a Bernstein copula, of the given order or else that of AMISE."""

    order: Order | None = None

    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        centres = u[systematic_resample(weights, _WIDE_CENTRES, rng.random())]
        parts = (
            BernsteinDensity(u, weights, self.order),
            Gaussians.shifted(centres, np.ones(len(centres))),
        )
        return Mixture(parts, [1 - _WIDE_SHARE, _WIDE_SHARE])


def _bandwidth(x: Floats, weights: Floats, size: float) -> float:
    """Silverman's rule."""
    order = np.argsort(x)
    quartiles = np.interp([0.25, 0.75], weights[order].cumsum(), x[order])
    variance = np.minimum(weights @ (x - weights @ x) ** 2, (np.ptp(quartiles) / 1.349) ** 2)
    spread = np.sqrt((size * variance + _PRIOR_POINTS) / (size + _PRIOR_POINTS))
    return float(max(1.06 * spread * size**-0.2, np.ptp(x) / _MOST_WIDTHS_ACROSS))
