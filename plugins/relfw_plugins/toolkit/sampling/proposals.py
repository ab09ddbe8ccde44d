"""Proposal densities. Each draws points, and gives the log of the true density over its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relfw.plugin import Density, Floats, RadialLaw, Sampler
from relfw_plugins.toolkit.sampling.designs import choose, normal_between, reflected
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture

# Radii are given as scores: the standard normal quantile of the probability within the radius.
# Beyond this one lies 1e-21, so that searches and samples reach the smallest probabilities of use.
OUTER_SCORE = 9.5
# While no failure is in sight, sampling goes outwards by this much at a time.
SCORE_STEP = 1.25
_DEFENSIVE_SHARE = 0.1
# No more than this many products of a point and a mean are held at once.
_MOST_PRODUCTS = 1 << 20


class RadialStrata:
    """The true law, with the radius cut at the scores `edges` and each stratum given its share."""

    def __init__(self, radial: RadialLaw, edges: ArrayLike, shares: ArrayLike) -> None:
        self._radial = radial
        inner, outer = np.append(-np.inf, edges), np.append(edges, np.inf)
        self._mixture = SphericalMixture.uniform(radial.dimension, inner, outer, shares)

    @classmethod
    def plain(cls, radial: RadialLaw) -> RadialStrata:
        return cls(radial, [], 1.0)

    @classmethod
    def reaching(cls, radial: RadialLaw, probability: float) -> RadialStrata:
        """Strata with equal shares, out to the radius that is as rare as `probability`."""

        last = -float(special.ndtri(np.clip(probability, 1e-30, 0.5)))
        return cls(radial, np.arange(last, 0.5, -1.0)[::-1], 1.0)

    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        design, mixture = sampler.draw(rng, count, self._radial.dimension + 1), self._mixture
        stratum, uniform = choose(design[:, 0], mixture.shares)
        scores = normal_between(mixture.inner[stratum], mixture.outer[stratum], uniform)
        directions = design[:, 1:] / np.linalg.norm(design[:, 1:], axis=1, keepdims=True)
        return Polar(directions, scores).points(self._radial)

    def log_weights(self, u: Floats) -> Floats:
        return self._mixture.log_weights(Polar.of(u, self._radial))

    def largest_weight(self) -> float:
        return self._mixture.largest_weight()


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Normal laws about several means, with one covariance.

    Their standard deviation is `scales[j]` along the orthonormal `axes[j]`, and 1 across them all.
    """

    means: Floats
    shares: Floats
    axes: Floats
    scales: Floats

    @classmethod
    def shifted(cls, means: Floats, shares: Floats) -> Gaussians:
        return cls(means, shares / shares.sum(), np.empty((0, means.shape[1])), np.empty(0))

    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        design = sampler.draw(rng, count, self.means.shape[1] + 1)
        means = self.means[choose(design[:, 0], self.shares)[0]]
        # The weight varies most along the mean, so that gets the design's evenest coordinate.
        return means + self._stretch(reflected(design[:, 1:], means), self.scales)

    def log_weights(self, u: Floats) -> Floats:
        z, (centres, offsets) = self._stretch(u, 1 / self.scales), self._whitened
        parts = np.array_split(z, 1 + len(z) * len(centres) // _MOST_PRODUCTS)
        mixed = np.concatenate([log_sum(centres @ part.T + offsets[:, None]) for part in parts])
        squares = np.einsum("ij,ij->i", z - u, z + u)
        return np.asarray(squares / 2 + np.log(self.scales).sum() - mixed)

    @cached_property
    def _whitened(self) -> tuple[Floats, Floats]:
        centres = self._stretch(self.means, 1 / self.scales)
        return centres, np.log(self.shares) - (centres**2).sum(axis=1) / 2

    def _stretch(self, u: Floats, factors: Floats) -> Floats:
        return u + (u @ self.axes.T * (factors - 1)) @ self.axes if len(factors) else u


class Mixture:
    def __init__(self, parts: Sequence[Density], shares: ArrayLike) -> None:
        self._parts = parts
        self._shares = np.asarray(shares) / np.sum(shares)

    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        counts = np.bincount(choose(sampler.draw(rng, count, 1)[:, 0], self._shares)[0])
        drawn = zip(self._parts, counts.tolist(), strict=False)
        return np.concatenate([part.draw(rng, own, sampler) for part, own in drawn if own])

    def log_weights(self, u: Floats) -> Floats:
        own = np.array([part.log_weights(u) for part in self._parts])
        return -log_sum(np.log(self._shares)[:, None] - own)


class DefensiveMixture(Mixture):
    """A proposal with a share of points in all directions, which meet the regions that it lacks."""

    def __init__(self, density: Density, radial: RadialLaw, pf: float) -> None:
        self._strata = RadialStrata.reaching(radial, pf)
        super().__init__([density, self._strata], [1 - _DEFENSIVE_SHARE, _DEFENSIVE_SHARE])

    def largest_weight(self) -> float:
        return self._strata.largest_weight() / _DEFENSIVE_SHARE


def log_sum(terms: Floats) -> Floats:
    """`logsumexp` of each column; SciPy's takes several times as long on small arrays."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(np.maximum(terms - top, -100)).sum(axis=0)))
