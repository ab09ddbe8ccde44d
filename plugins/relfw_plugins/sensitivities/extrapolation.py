"""The regression of Chiron's thesis (chapter 6): smoothed estimates, extrapolated to zero width.

The intercept is a fixed linear combination of the estimates, so it is the mean of one combined
kernel, and has that mean's ordinary variance. Each Gaussian kernel is tilted exponentially against
the growth of the density of g towards the safe side, so the polynomial fits only what is left.

It departs from the thesis in four ways:

- The intercept is the mean of one kernel, whose ordinary variance is used; the thesis's is too low.
- Each Gaussian is tilted against the growth of probability towards the safe side, which removes
  most of the bias before the fit.
- The degree (2 or 4) and the widths are those of least expected error that no narrower fit refutes.
  Each region has its own scale of g.
- Where the safe side is poorly sampled, or does not continue the failing side, it uses
  half-Gaussians.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, WeightedSample
from relfw_plugins.sensitivities.samples import SampleEstimate
from relfw_plugins.sensitivities.scaling import ScaledLimitState

_WIDTHS = 2.0 ** (1 - np.arange(11) / 2)  # in scales of g
_CUTOFF = 3.5  # kernel widths
_POWERS = {True: [(0, 2), (0, 2, 4)], False: [(0, 1), (0, 1, 2)]}  # by whether it is two-sided
_LEAST_POINTS, _MOST_POINTS = 25, 50_000
_DISAGREEMENT, _NEGLIGIBLE = 3.5, 0.02


@dataclass(frozen=True)
class SmoothedDirac:
    """An approximation of the Dirac at g = 0, at the rows of a sample where it is not zero."""

    rows: Integers
    values: Floats
    bias: float
    """The likely relative bias of a derivative that uses it."""
    is_two_sided: bool = True


@dataclass(frozen=True)
class _Fit:
    is_two_sided: bool
    powers: tuple[int, ...]
    first: int
    """The index of its largest kernel width. It uses one more width than it has powers."""

    @property
    def columns(self) -> slice:
        start = self.first + (0 if self.is_two_sided else len(_WIDTHS))
        return slice(start, start + len(self.powers) + 1)

    @property
    def widths(self) -> Floats:
        return _WIDTHS[self.first : self.first + len(self.powers) + 1]

    @property
    def coefficients(self) -> Floats:
        """The intercept's, by weighted least squares: a variance goes as one over the width."""
        roots = np.sqrt(self.widths)
        design = roots[:, None] * (self.widths[:, None] / self.widths[0]) ** np.array(self.powers)
        return np.asarray(np.linalg.pinv(design)[0] * roots)

    def bias(self, rate: float) -> float:
        """The intercept's relative bias if the tilt missed the density's growth by this rate."""
        x = np.outer([rate, -rate], self.widths)
        factors = np.exp(x**2 / 2) * (1 if self.is_two_sided else 2 * special.ndtr(x))
        return float(np.abs(factors @ self.coefficients - 1).mean())


def extrapolated_dirac(estimate: SampleEstimate, scaled: ScaledLimitState) -> SmoothedDirac:
    """The kernel of the fit that best estimates the density of g at 0. It takes no model call."""
    rows = np.flatnonzero(np.abs(scaled.t) < _CUTOFF * _WIDTHS[0])
    near, t = estimate.sample.only(rows), scaled.t[rows]
    tilts = {True: _growth_rate(t, near.shares, 0.0), False: _growth_rate(t, near.shares, -1.0)}
    # The tail of a normal law bends more, the nearer it is to the bulk.
    rate = math.sqrt(0.25 + 1.2 / (1 + abs(special.ndtri(min(estimate.pf, 1 - 1e-9)))) ** 2)
    fit = _FitSelection(near, t, tilts, rate).best()
    kernels = _gaussians(t, fit.widths, tilts[fit.is_two_sided], fit.is_two_sided)
    values = kernels @ fit.coefficients / scaled.scales[rows]
    used = values != 0
    return SmoothedDirac(rows[used], values[used], fit.bias(rate), fit.is_two_sided)


class _FitSelection:
    def __init__(
        self, near: WeightedSample, t: Floats, tilts: dict[bool, float], rate: float
    ) -> None:
        self._rate, self._stride = rate, 1 + len(t) // _MOST_POINTS
        near, t = near.only(np.arange(0, len(t), self._stride)), t[:: self._stride]
        weights = near.shares
        sides = [_gaussians(t, _WIDTHS, tilts[both], both) for both in (True, False)]
        terms = np.hstack(sides) * weights[:, None]
        self._means, self._covariance = terms.sum(axis=0), near.covariance(terms)
        self._counts = self._means**2 / np.maximum((terms**2).sum(axis=0), 1e-300)
        safe = weights[(t > 0) & (t < 1)]
        self._has_safe_side = len(safe) and safe.sum() ** 2 / (safe @ safe) >= _LEAST_POINTS / 2
        self._unit = max(float(weights[t < 0].sum()), 1e-300)

    def best(self) -> _Fit:
        one_sided = self._best_of(is_two_sided=False)
        if not self._has_safe_side:
            return one_sided
        both = self._best_of(is_two_sided=True)
        if self._disagree(both, one_sided):
            return one_sided
        return min(both, one_sided, key=self._error)

    def _best_of(self, is_two_sided: bool) -> _Fit:
        """The fit of least error among those that no narrower fit refutes (Lepski's rule)."""
        fits = [
            _Fit(is_two_sided, powers, first)
            for powers in _POWERS[is_two_sided]
            for first in range(len(_WIDTHS) - len(powers))
        ]
        fits = [f for f in fits if f.first <= 2 or self._counts[f.columns].min() >= _LEAST_POINTS]
        unrefuted = [
            fit
            for fit in fits
            if not any(self._disagree(fit, other) for other in fits if other.first > fit.first)
        ]
        return min(unrefuted, key=self._error)

    def _factors(self, fit: _Fit) -> Floats:
        factors = np.zeros(len(self._means))
        factors[fit.columns] = fit.coefficients
        return factors

    def _error(self, fit: _Fit) -> float:
        """The mean squared error, with the bias doubled since an interval cannot show its sign."""
        factors = self._factors(fit)
        variance = factors @ self._covariance @ factors / self._unit**2 / self._stride
        return float(variance + (2 * fit.bias(self._rate)) ** 2)

    def _disagree(self, fit: _Fit, other: _Fit) -> bool:
        gap = self._factors(fit) - self._factors(other)
        noise = _DISAGREEMENT * math.sqrt(max(float(gap @ self._covariance @ gap), 0))
        allowed = max(_NEGLIGIBLE, other.bias(self._rate)) * self._unit
        return bool(abs(gap @ self._means) > noise + allowed)


def _growth_rate(t: Floats, weights: Floats, middle: float) -> float:
    """The rate at which the log density of t grows, from one unit below `middle` to one above."""
    above, below = (weights[(low < t) & (t < low + 1)].sum() for low in (middle, middle - 1))
    return float(np.clip(math.log((above + 1e-300) / (below + 1e-300)), -0.5, 1.5))


def _gaussians(t: Floats, widths: Floats, tilt: float, is_two_sided: bool) -> Floats:
    z = t[:, None] / widths
    inside = (z > -_CUTOFF) & (z < (_CUTOFF if is_two_sided else 0))
    area = math.sqrt(2 * math.pi) * (special.ndtr(_CUTOFF) - 0.5) * (2 if is_two_sided else 1)
    return np.asarray(np.exp(-(z**2) / 2 - tilt * t[:, None]) * inside / (area * widths))
