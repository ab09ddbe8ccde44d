"""Proposal densities for a spherical space: a conditional radius times a direction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from relfw import kernels
from relfw.plugin import Floats, Integers, Mask, RadialLaw, by_rows
from relfw_plugins.toolkit.sampling.designs import normal_between, normal_mass


@dataclass(frozen=True)
class Polar:
    """Points as (n, d) unit directions and the (n,) scores of their radii."""

    directions: Floats
    scores: Floats

    @classmethod
    def of(cls, u: Floats, radial: RadialLaw) -> Polar:
        radii = np.linalg.norm(u, axis=1)
        return cls(u / radii[:, None], radial.score(radii))

    @classmethod
    def join(cls, parts: Sequence[Polar]) -> Polar:
        directions = np.concatenate([part.directions for part in parts])
        return cls(directions, np.concatenate([part.scores for part in parts]))

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Mask | Integers) -> Polar:
        return Polar(self.directions[rows], self.scores[rows])

    def points(self, radial: RadialLaw) -> Floats:
        return self.directions * radial.radius(self.scores)[:, None]


@dataclass(frozen=True, eq=False)
class SphericalMixture:
    """A mixture whose component j, drawn with probability `shares[j]`, is the product of

    - the true radial law, conditional on a score between `inner[j]` and `outer[j]`, and
    - a von Mises–Fisher direction about `axes[axis[j]]`, with concentration `kappa[j]`.
    """

    axes: Floats
    axis: Integers
    kappa: Floats
    inner: Floats
    outer: Floats
    shares: Floats

    @classmethod
    def about(
        cls,
        axis: Floats,
        kappa: ArrayLike,
        inner: ArrayLike = -np.inf,
        outer: ArrayLike = np.inf,
        shares: ArrayLike = 1.0,
    ) -> SphericalMixture:
        """A mixture with one axis."""
        rows = np.array(np.broadcast_arrays(np.atleast_1d(kappa), inner, outer, shares), float)
        rows[3] /= rows[3].sum()
        return cls(axis[None].copy(), np.zeros(rows.shape[1], np.intp), *rows)

    @classmethod
    def uniform(cls, dimension: int, *strata: ArrayLike) -> SphericalMixture:
        """The true law, unless `strata` gives the `inner`, `outer` and `shares` of `about`."""
        return cls.about(np.eye(1, dimension)[0], 0.0, *strata)

    @classmethod
    def mix(cls, parts: Sequence[SphericalMixture], shares: ArrayLike) -> SphericalMixture:
        weights = np.asarray(shares) / np.sum(shares)
        offsets = np.cumsum([0] + [len(part.axes) for part in parts[:-1]])
        moved = [
            replace(part, axis=part.axis + offset, shares=part.shares * weight)
            for part, offset, weight in zip(parts, offsets, weights, strict=True)
        ]
        names = ("axes", "axis", "kappa", "inner", "outer", "shares")
        return cls(*(np.concatenate([getattr(part, name) for part in moved]) for name in names))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Polar, Integers]:
        """Independent points, and the index of the axis that each was drawn about."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        directions = kernels.vmf_sample(rng, self.axes, self.axis[chosen], self.kappa[chosen])
        uniform = rng.uniform(1e-16, 1, count)
        scores = normal_between(self.inner[chosen], self.outer[chosen], uniform)
        return Polar(directions, scores), self.axis[chosen]

    def log_weights(self, points: Polar) -> Floats:
        """The log of the true density over this mixture's."""
        components = self.axis, self.kappa, self.inner, self.outer, self._log_heights

        def weigh(rows: slice) -> Floats:
            cosines = points.directions[rows] @ self.axes.T
            return kernels.mixture_log_weights(cosines, points.scores[rows], *components)

        return by_rows(weigh, len(points.scores), self.axes.shape[1] + len(self.axis))

    def largest_weight(self) -> float:
        """A bound on the weight of any point, from the components that favour no direction."""
        edges = np.unique([-np.inf, *self.inner, *self.outer])[:-1, None]
        covering = (self.kappa == 0) & (self.inner <= edges) & (edges < self.outer)
        lowest = float((covering * np.exp(np.where(covering, self._log_heights, 0))).sum(1).min())
        return 1 / lowest if lowest else np.inf

    @cached_property
    def _log_heights(self) -> Floats:
        peaks = kernels.vmf_log_peak(self.axes.shape[1], self.kappa)
        return np.asarray(np.log(self.shares) - np.log(normal_mass(self.inner, self.outer)) + peaks)


def concentration(mean_cosine: ArrayLike, dimension: int) -> Floats:
    """The κ with this mean cosine, by the approximation of Banerjee et al. (2005)."""
    mean = np.clip(mean_cosine, 0, 1 - 1e-9)
    if dimension == 1:
        return np.asarray(np.arctanh(mean))
    return np.asarray(mean * (dimension - mean**2) / (1 - mean**2))
