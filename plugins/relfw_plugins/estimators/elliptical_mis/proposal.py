"""The default variant's proposal: a density for each facet, and one for every direction."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, RadialLaw
from relfw_plugins.estimators.elliptical_mis.bands import (
    PRIOR_POINTS,
    Profile,
    fit_bands,
    half_space_profile,
)
from relfw_plugins.estimators.elliptical_mis.batch import Batch
from relfw_plugins.toolkit.sampling.pool import Pool
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture
from relfw_plugins.toolkit.search.facets import Facet, Regions

_DIFFUSE_SHARE = 0.06
# Spread evenly over the facets, so that a small region keeps being observed.
_EVEN_SHARE = 0.04
TRIAL_POINTS = 40
_LEAST_HITS = 3
_TIGHTENING, _MOST_TIGHTENINGS = 1.35, 7
_FIT_PASSES = 2


@dataclass
class _Part:
    facet: Facet
    prior: Profile
    density: SphericalMixture
    drawn: int = 0
    hits: int = 0
    tightenings: int = 0

    @property
    def on_trial(self) -> bool:
        missing = self.hits < _LEAST_HITS and self.tightenings < _MOST_TIGHTENINGS
        return self.facet.optimal and missing


class Proposal:
    """Starts from the geometry of each facet, and adapts to all the failing points so far."""

    def __init__(self, radial: RadialLaw) -> None:
        self._radial = radial
        self._parts: list[_Part] = []
        self._diffuse = SphericalMixture.uniform(radial.dimension)
        self._shares = np.ones(1)  # the diffuse density's, then each part's

    @property
    def trials(self) -> int:
        """How many facets have yet to show that their density reaches failure."""
        return sum(part.on_trial for part in self._parts)

    def barren_regions(self) -> set[int]:
        """The regions in which no point drawn has failed."""
        fruitful = {part.facet.region for part in self._parts if part.hits}
        return {part.facet.region for part in self._parts if part.drawn} - fruitful

    def points_drawn(self, region: int) -> int:
        return sum(part.drawn for part in self._parts if part.facet.region == region)

    def density(self) -> SphericalMixture:
        return SphericalMixture.mix(self._densities(), self._shares)

    def trial_density(self, others: int) -> tuple[SphericalMixture, int]:
        """The density of `others` points plus a trial for each facet that needs one."""
        counts = others * self._shares
        counts[1:] += [TRIAL_POINTS * part.on_trial for part in self._parts]
        return SphericalMixture.mix(self._densities(), counts), round(counts.sum())

    def record(self, batch: Batch) -> None:
        """Count each facet's points, and those that failed."""
        size = len(self._parts) + 1
        drawn = np.bincount(batch.axes, minlength=size)[1:]
        hits = np.bincount(batch.axes[batch.g <= 0], minlength=size)[1:]
        for part, more_drawn, more_hits in zip(self._parts, drawn, hits, strict=True):
            part.drawn += int(more_drawn)
            part.hits += int(more_hits)

    def judge_trials(self) -> None:
        """Tighten the density of each facet that has had too few hits, before giving it up."""
        for part in self._parts:
            if part.on_trial:
                part.tightenings += 1
                part.prior = part.prior.tightened(_TIGHTENING ** (1 - part.hits / _LEAST_HITS))

    def is_behind(self, regions: Regions) -> bool:
        """Whether a region has been found that no density stands for yet."""
        return len({part.facet.region for part in self._parts}) < len(regions.points)

    def fit(self, regions: Regions, pool: Pool[Polar]) -> None:
        facets = regions.facets
        for facet in facets[len(self._parts) :]:
            prior = half_space_profile(self._radial, facet.distance)
            self._parts.append(_Part(facet, prior, fit_bands(prior, facet.axis, True)))
            self._shares = np.append(self._shares, 1 / len(facets))
        failing, weights = pool.points, pool.shares
        expected = self._expected_shares()
        self._fit_diffuse(failing, weights, expected)
        # A density learns from its own region alone, or a heavy point could lure it away.
        owners = regions.assign(failing.points(self._radial)) if facets else np.empty(0)
        for _ in range(_FIT_PASSES):
            log_ratios = self._log_ratios(failing)
            owed = (
                special.softmax(log_ratios + np.log(self._shares), axis=1)
                if len(weights)
                else log_ratios
            )
            for part, responsibility in zip(self._parts, owed.T[1:], strict=True):
                own = responsibility * (owners == part.facet.region)
                _refit(part, failing, weights * own, own)
            self._shares = self._fit_shares(failing, weights, expected)

    def _densities(self) -> list[SphericalMixture]:
        return [self._diffuse, *(part.density for part in self._parts)]

    def _log_ratios(self, points: Polar) -> Floats:
        return -np.column_stack([density.log_weights(points) for density in self._densities()])

    def _expected_shares(self) -> Floats:
        """The shares that the facets' distances alone suggest."""
        distances = [part.facet.distance for part in self._parts]
        expected = np.array([0.0, *map(self._radial.half_space_probability, distances)]) + 1e-300
        return np.asarray(expected / expected.sum())

    def _fit_diffuse(self, failing: Polar, weights: Floats, expected: Floats) -> None:
        """It takes the radii of all the failing points, since an unseen region would share them."""
        prior = self._parts[int(expected[1:].argmax())].prior if self._parts else None
        if len(weights):
            weights, count = _tempered(weights, len(weights))
            seen = Profile(failing.scores, np.zeros_like(weights), weights, count)
            if prior is None:  # all that is known is that failure may start further in
                inward = failing.scores @ weights - np.linspace(0, 1.5, 16)
                prior = Profile(inward, np.zeros(16), np.full(16, 1 / 16), PRIOR_POINTS)
            prior = seen.blend(prior)
        if prior is not None:
            self._diffuse = fit_bands(prior, self._diffuse.axes[0], directed=False)

    def _fit_shares(self, failing: Polar, weights: Floats, expected: Floats) -> Floats:
        """The mixture weights that minimise the second moment, kept away from zero."""
        if not self._parts:
            return np.ones(1)
        shares = expected
        if len(weights):
            log_ratios = self._log_ratios(failing)
            top = log_ratios.max(axis=1)
            ratios = np.exp(log_ratios - top[:, None])
            costs = weights * np.exp(top.min() - top)
            shares = np.full(len(expected), 1 / len(expected))
            for _ in range(30):
                shares = shares * np.sqrt((costs / (ratios @ shares + 1e-100) ** 2) @ ratios)
                shares /= shares.sum()
            doubt = len(self._parts) / (len(self._parts) + 1 / (weights**2).sum())
            shares = shares * (1 - doubt) + expected * doubt
        floors = np.append(
            _DIFFUSE_SHARE, np.full(len(self._parts), _EVEN_SHARE / len(self._parts))
        )
        shares = np.maximum(shares, floors)
        return np.asarray(shares / shares.sum())


def _refit(part: _Part, failing: Polar, weights: Floats, responsibility: Floats) -> None:
    profile, axis = part.prior, part.facet.axis
    mine = np.flatnonzero((responsibility > 1e-3) & (weights > 0))
    if len(mine):
        points = failing[mine]
        shares, count = _tempered(weights[mine], float(responsibility.sum()))
        axis = _turned(axis, points.directions, shares)
        seen = Profile(points.scores, points.directions @ axis, shares, count)
        profile = seen.blend(profile)
    part.density = fit_bands(profile, axis, directed=True)


def _tempered(weights: Floats, points: float) -> tuple[Floats, float]:
    """Shares flattened until several points count, and the number that then do."""
    weights = weights / weights.max()
    for _ in range(8):
        shares = weights / weights.sum()
        count = 1 / (shares**2).sum()
        if count >= min(points / 3, 10):
            break
        weights = weights**0.8
    return shares, min(count, points)


def _turned(axis: Floats, directions: Floats, shares: Floats) -> Floats:
    """The axis, turned towards the points' mean by as much as stands out from the noise.

    With many inputs the plain mean is mostly noise, and far worse than the search's direction.
    """
    concentrated = float(shares @ shares)
    if len(axis) == 1 or concentrated > 0.5:
        return axis
    cosines = directions @ axis
    along = float(shares @ cosines)
    across = shares @ directions - along * axis
    signal = float(across @ across)
    scatter = (float(shares @ (1 - cosines**2)) - signal) / (1 - concentrated)
    noise = scatter * concentrated * min(1 + 3 * math.sqrt(2 / (len(axis) - 1)), 2.5)
    if along <= 0 or signal <= max(noise, 1e-12):
        return axis
    turned = along * axis + (1 - noise / signal) * across
    return np.asarray(turned / norm(turned))
