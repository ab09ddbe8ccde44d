"""Fits one density, a stratified radius times a von Mises–Fisher direction, to failing points.

In a spherical space only two numbers about a point matter to such a density: the score of its
radius, and its cosine to the axis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relfw import kernels
from relfw.plugin import MAX_SCORE, Floats, RadialLaw
from relfw_plugins.toolkit.sampling.designs import normal_mass
from relfw_plugins.toolkit.sampling.spherical import SphericalMixture, concentration

_EDGE_QUANTILES = np.array([0.01, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.99])
# Strata widen by at most this factor from one to the next, out to this score past the quantiles.
_GRADING, _MARGIN = 3.0, 1.5
# The two unbounded strata keep this share, so that a cut-off in the wrong place costs variance and
# never bias.
_END_SHARE = 0.003
# The innermost failing points weigh most and are seen least, so their strata get this much more.
_INNER_SHARE = 0.15
# A stratum takes its concentration from the points within about this much probability of it.
_NEIGHBOURHOOD = 0.1
# This share of each stratum has a lower concentration, in case failure is wider than the fit.
_WIDE_SHARE = 0.15
_WIDENING = 1.1
_PRIOR_RADII, _PRIOR_COSINES = 48, 4
# The prior, a half-space at the design point, counts for as much as this many failing points.
PRIOR_POINTS = 5.0


@dataclass(frozen=True)
class PolarSample:
    """Failing points, real or expected, by score and cosine, with shares that sum to one."""

    scores: Floats
    cosines: Floats
    shares: Floats
    count: float
    """The effective sample size."""

    def merged(self, other: PolarSample) -> PolarSample:
        other_share = other.count / (self.count + other.count)
        return PolarSample(
            np.append(self.scores, other.scores),
            np.append(self.cosines, other.cosines),
            np.append(self.shares * (1 - other_share), other.shares * other_share),
            self.count + other.count,
        )

    def score_quantiles(self, levels: ArrayLike) -> Floats:
        order = np.argsort(self.scores)
        shares = self.shares[order]
        return np.asarray(
            np.interp(np.asarray(levels), shares.cumsum() - shares / 2, self.scores[order])
        )

    def tightened(self, factor: float) -> PolarSample:
        """The same points, with the tangent of every angle to the axis divided by `factor`."""
        sines = np.sqrt(1 - self.cosines**2)
        return replace(self, cosines=self.cosines / np.hypot(self.cosines, sines / factor))


def half_space_sample(radial: RadialLaw, distance: float) -> PolarSample:
    """Where the failing points would be if failure were the half-space at this distance."""
    shape = (radial.dimension - 1) / 2
    lowest = min(max(float(radial.score(distance)), -5.0), MAX_SCORE - 9)
    highest = min(max(float(radial.score(np.hypot(radial.radius(0), distance))), 0) + 6, MAX_SCORE)
    grid = np.linspace(lowest, max(highest, lowest + 1), 600)

    def cap(scores: Floats) -> Floats:
        """Twice the share of the sphere that lies beyond the plane."""
        if shape == 0:
            return np.ones_like(scores)
        squared_sine = np.clip(1 - (distance / radial.radius(scores)) ** 2, 0, 1)
        return np.asarray(np.maximum(special.betainc(shape, 0.5, squared_sine), 1e-300))

    middles = (grid[1:] + grid[:-1]) / 2
    mass = special.softmax(np.log(cap(middles)) - middles**2 / 2)
    levels = np.linspace(0.002, 0.998, _PRIOR_RADII)
    scores = np.repeat(np.interp(levels, np.append(0, mass.cumsum()), grid), _PRIOR_COSINES)
    cosines = np.ones_like(scores)
    if shape:
        depths = np.tile(np.arange(0.5, _PRIOR_COSINES) / _PRIOR_COSINES, _PRIOR_RADII)
        cosines = np.sqrt(1 - special.betaincinv(shape, 0.5, cap(scores) * depths))
    return PolarSample(scores, cosines, np.full(len(scores), 1 / len(scores)), PRIOR_POINTS)


def fit_strata(sample: PolarSample, axis: Floats, directed: bool) -> SphericalMixture:
    """The cross-entropy fit, in which each stratum's mean cosine gives its concentration."""
    dimension = len(axis)
    edges, bandwidth = _edges(sample)
    count = len(edges) - 1
    stratum = np.searchsorted(edges, sample.scores, side="right") - 1
    # A Cauchy kernel smooths the scores, as failure may start further in than points show, and
    # a sharp drop in density there would hide much probability behind a few heavy points.
    below = sample.shares @ np.arctan((edges - sample.scores[:, None]) / bandwidth) / np.pi
    mass = np.diff(below)
    kappa = np.zeros(count)
    if directed:
        middles = below[1:] - mass / 2
        nearness = np.exp(-((np.subtract.outer(middles, middles) / _NEIGHBOURHOOD) ** 2) / 2)
        sums = np.bincount(stratum, sample.shares * sample.cosines, count)
        totals = np.bincount(stratum, sample.shares, count)
        kappa = concentration(nearness @ sums / (nearness @ totals), dimension)

    # Variance is least when a stratum is sampled in proportion to the root of its second moment.
    log_masses = np.log(normal_mass(edges[:-1], edges[1:]))
    log_weights = -kernels.vmf_log_peak(dimension, kappa)[stratum]
    log_weights += kappa[stratum] * (1 - sample.cosines) + log_masses[stratum]
    weights = np.exp(log_weights - log_weights.max())
    roots = np.sqrt(np.bincount(stratum, sample.shares * weights, count))
    shares = np.maximum(mass, (mass + roots / roots.sum()) / 2)
    shares += _INNER_SHARE * _inner_tail(sample, edges, bandwidth)
    shares[[0, -1]] += _END_SHARE
    if not directed:
        return SphericalMixture.uniform(dimension, edges[:-1], edges[1:], shares)
    return SphericalMixture.about(
        axis,
        np.append(kappa, _widened(kappa, dimension)),
        np.tile(edges[:-1], 2),
        np.tile(edges[1:], 2),
        np.append(shares * (1 - _WIDE_SHARE), shares * _WIDE_SHARE),
    )


def _edges(sample: PolarSample) -> tuple[Floats, float]:
    """The edges of the strata, and the bandwidth that suits this number of points."""
    quantiles = np.clip(
        sample.score_quantiles(_EDGE_QUANTILES), 1 + _MARGIN - MAX_SCORE, MAX_SCORE - _MARGIN - 1
    )
    spread = max(float(quantiles[-2] - quantiles[1]) / 3, 0.01)
    bandwidth = spread * min(0.2, 1.2 / sample.count**0.5)
    edges = [quantiles[0] - _MARGIN]
    onset = quantiles[0] - (quantiles[2] - quantiles[0]) * np.array([1.5, 0.9, 0.4])
    for edge in [*onset, *quantiles, quantiles[-1] + _MARGIN]:
        if edge - edges[-1] > bandwidth / 2:
            edges.append(edge)
    return np.array([-np.inf, *_graded(_graded(edges)[::-1])[::-1], np.inf]), bandwidth


def _inner_tail(sample: PolarSample, edges: Floats, bandwidth: float) -> Floats:
    """Shares of the strata about the innermost points, spread as gradually as failure sets in."""
    first, fifth = sample.score_quantiles([0.01, 0.2])
    return np.asarray(np.diff(special.expit((edges - first) / max((fifth - first) / 2, bandwidth))))


def _graded(edges: list[float]) -> list[float]:
    """Split each stratum that is much wider than the one before it."""
    graded = edges[:2]
    for edge in edges[2:]:
        while abs(edge - graded[-1]) > 1.5 * _GRADING * abs(graded[-1] - graded[-2]):
            graded.append(graded[-1] + _GRADING * (graded[-1] - graded[-2]))
        graded.append(edge)
    return graded


def _widened(kappa: Floats, dimension: int) -> Floats:
    """A concentration lower by about one standard deviation of the cosine, in any dimension."""
    inverse = np.sqrt(dimension / np.maximum(kappa, 1e-9) ** 2 + 2 / max(dimension - 1, 1))
    return np.asarray(kappa * np.exp(-_WIDENING * inverse))
