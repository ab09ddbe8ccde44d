"""The default variant's proposal: a density for each half-space, and an isotropic one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, RadialLaw
from relfw_plugins.estimators.elliptical_mis.batch import Batch
from relfw_plugins.estimators.elliptical_mis.strata import (
    PRIOR_POINTS,
    PolarSample,
    fit_strata,
    half_space_sample,
)
from relfw_plugins.toolkit.sampling.multiple_importance import PooledSample
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture
from relfw_plugins.toolkit.search.regions import FailureRegions, HalfSpace

_ISOTROPIC_SHARE = 0.06
# This share is spread evenly over the half-spaces, so that a small region keeps being observed.
_EVEN_SHARE = 0.04
_PILOT_POINTS = 40
_LEAST_HITS = 3
_TIGHTENING, _MOST_TIGHTENINGS = 1.35, 7
_FIT_PASSES = 2


@dataclass
class _Component:
    half_space: HalfSpace
    prior: PolarSample
    density: SphericalMixture
    drawn: int = 0
    hits: int = 0
    tightenings: int = 0

    @property
    def needs_pilot(self) -> bool:
        missing = self.hits < _LEAST_HITS and self.tightenings < _MOST_TIGHTENINGS
        return self.half_space.at_design_point and missing


class Proposal:
    """Starts from the geometry of each half-space, and adapts to all the failing points so far."""

    def __init__(self, radial: RadialLaw) -> None:
        self._radial = radial
        self._components: list[_Component] = []
        self._isotropic = SphericalMixture.uniform(radial.dimension)
        self._shares = np.ones(1)  # the isotropic density's, then each component's

    @property
    def pilots_needed(self) -> int:
        """How many components have yet to show that their density reaches failure."""
        return sum(c.needs_pilot for c in self._components)

    def regions_without_failure(self) -> set[int]:
        hit = {c.half_space.region for c in self._components if c.hits}
        return {c.half_space.region for c in self._components if c.drawn} - hit

    def points_drawn(self, region: int) -> int:
        return sum(c.drawn for c in self._components if c.half_space.region == region)

    def density(self) -> SphericalMixture:
        return SphericalMixture.mix(self._densities(), self._shares)

    def pilot_density(self, others: int) -> tuple[SphericalMixture, int]:
        """The density and size of a round of `others` points, plus the components' pilots."""
        counts = others * self._shares
        counts[1:] += [_PILOT_POINTS * c.needs_pilot for c in self._components]
        return SphericalMixture.mix(self._densities(), counts), round(counts.sum())

    def record(self, batch: Batch) -> None:
        """Count each component's points, and those that failed."""
        size = len(self._components) + 1
        drawn = np.bincount(batch.axes, minlength=size)[1:]
        hits = np.bincount(batch.axes[batch.g <= 0], minlength=size)[1:]
        for c, more_drawn, more_hits in zip(self._components, drawn, hits, strict=True):
            c.drawn += int(more_drawn)
            c.hits += int(more_hits)

    def tighten(self) -> None:
        """Narrow each component that has met too few failures, before giving it up."""
        for c in self._components:
            if c.needs_pilot:
                c.tightenings += 1
                c.prior = c.prior.tightened(_TIGHTENING ** (1 - c.hits / _LEAST_HITS))

    def lacks_a_region(self, regions: FailureRegions) -> bool:
        """Whether a region has been found that no density stands for yet."""
        return len({c.half_space.region for c in self._components}) < len(regions.points)

    def fit(self, regions: FailureRegions, pool: PooledSample[Polar]) -> None:
        half_spaces = regions.half_spaces
        for half_space in half_spaces[len(self._components) :]:
            prior = half_space_sample(self._radial, half_space.distance)
            self._components.append(
                _Component(half_space, prior, fit_strata(prior, half_space.axis, True))
            )
            self._shares = np.append(self._shares, 1 / len(half_spaces))
        failing, weights = pool.points, pool.shares
        expected = self._expected_shares()
        self._fit_isotropic(failing, weights, expected)
        # A density learns from its own region alone, or a heavy point could lure it away.
        owners = regions.assign(failing.points(self._radial)) if half_spaces else np.empty(0)
        for _ in range(_FIT_PASSES):
            responsibilities = self._log_ratios(failing)
            if len(weights):
                responsibilities = special.softmax(responsibilities + np.log(self._shares), axis=1)
            for c, responsibility in zip(self._components, responsibilities.T[1:], strict=True):
                own = responsibility * (owners == c.half_space.region)
                _refit(c, failing, weights * own, own)
            self._shares = self._fit_shares(failing, weights, expected)

    def _densities(self) -> list[SphericalMixture]:
        return [self._isotropic, *(c.density for c in self._components)]

    def _log_ratios(self, points: Polar) -> Floats:
        return -np.column_stack([density.log_weights(points) for density in self._densities()])

    def _expected_shares(self) -> Floats:
        """The shares that the half-spaces' distances alone suggest."""
        distances = [c.half_space.distance for c in self._components]
        expected = np.array([0.0, *map(self._radial.half_space_probability, distances)]) + 1e-300
        return np.asarray(expected / expected.sum())

    def _fit_isotropic(self, failing: Polar, weights: Floats, expected: Floats) -> None:
        """Fit to the radii of all the failing points, since an unseen region would share them."""
        prior = self._components[int(expected[1:].argmax())].prior if self._components else None
        if len(weights):
            weights, count = _tempered(weights, len(weights))
            seen = PolarSample(failing.scores, np.zeros_like(weights), weights, count)
            if prior is None:  # all that is known is that failure may start further in
                inward = failing.scores @ weights - np.linspace(0, 1.5, 16)
                prior = PolarSample(inward, np.zeros(16), np.full(16, 1 / 16), PRIOR_POINTS)
            prior = seen.merged(prior)
        if prior is not None:
            self._isotropic = fit_strata(prior, self._isotropic.axes[0], directed=False)

    def _fit_shares(self, failing: Polar, weights: Floats, expected: Floats) -> Floats:
        """The mixture weights that minimise the second moment, kept away from zero."""
        if not self._components:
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
            prior_share = len(self._components) / (len(self._components) + 1 / (weights**2).sum())
            shares = shares * (1 - prior_share) + expected * prior_share
        count = len(self._components)
        floors = np.append(_ISOTROPIC_SHARE, np.full(count, _EVEN_SHARE / count))
        shares = np.maximum(shares, floors)
        return np.asarray(shares / shares.sum())


def _refit(component: _Component, failing: Polar, weights: Floats, responsibility: Floats) -> None:
    sample, axis = component.prior, component.half_space.axis
    mine = np.flatnonzero((responsibility > 1e-3) & (weights > 0))
    if len(mine):
        points = failing[mine]
        shares, count = _tempered(weights[mine], float(responsibility.sum()))
        axis = _fitted_axis(axis, points.directions, shares)
        seen = PolarSample(points.scores, points.directions @ axis, shares, count)
        sample = seen.merged(sample)
    component.density = fit_strata(sample, axis, directed=True)


def _tempered(weights: Floats, points: float) -> tuple[Floats, float]:
    """Flatten the weights until several points count. Return them, and their effective size."""
    weights = weights / weights.max()
    for _ in range(8):
        shares = weights / weights.sum()
        count = 1 / (shares**2).sum()
        if count >= min(points / 3, 10):
            break
        weights = weights**0.8
    return shares, min(count, points)


def _fitted_axis(axis: Floats, directions: Floats, shares: Floats) -> Floats:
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
