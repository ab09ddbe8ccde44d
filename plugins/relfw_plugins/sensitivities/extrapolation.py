"""The thesis's regression (Chiron, chapter 6): smoothed estimates, extrapolated to zero width.

The intercept is a fixed sum of the estimates, so it is the mean of one kernel, whose ordinary
variance is the right one. Each Gaussian is tilted against the growth of probability towards the
safe side, which leaves the polynomial only the departures from that growth to follow.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, WeightedSample
from relfw_plugins.sensitivities.depths import Depths

_WIDTHS = 2.0 ** (1 - np.arange(11) / 2)
_REACH = 3.5  # widths
_POWERS = {True: [(0, 2), (0, 2, 4)], False: [(0, 1), (0, 1, 2)]}
_LEAST_POINTS, _MOST_POINTS = 25, 50_000
_DISAGREEMENT, _NEGLIGIBLE = 3.5, 0.02


@dataclass(frozen=True)
class Window:
    """A stand-in for the Dirac at g = 0, at the rows of a sample where it is not zero."""

    rows: Integers
    kernel: Floats
    bias: float
    """Its likely size, relative."""
    is_two_sided: bool = True


@dataclass(frozen=True)
class _Fit:
    is_two_sided: bool
    powers: tuple[int, ...]
    first: int
    """The widest of its widths, which are one more than its powers."""

    @property
    def columns(self) -> slice:
        start = self.first + (0 if self.is_two_sided else len(_WIDTHS))
        return slice(start, start + len(self.powers) + 1)

    @property
    def widths(self) -> Floats:
        return _WIDTHS[self.first : self.first + len(self.powers) + 1]

    @property
    def coefficients(self) -> Floats:
        """By weighted least squares: an estimate's variance goes as one over its width."""
        roots = np.sqrt(self.widths)
        design = roots[:, None] * (self.widths[:, None] / self.widths[0]) ** np.array(self.powers)
        return np.asarray(np.linalg.pinv(design)[0] * roots)

    def kernel(self, t: Floats, tilt: float) -> Floats:
        return _gaussians(t, self.widths, tilt, self.is_two_sided) @ self.coefficients

    def bias(self, rate: float) -> float:
        """What it would have if the tilt missed the growth by this rate."""
        x = np.outer([rate, -rate], self.widths)
        factors = np.exp(x**2 / 2) * (1 if self.is_two_sided else 2 * special.ndtr(x))
        return float(np.abs(factors @ self.coefficients - 1).mean())


def extrapolated(sample: WeightedSample, depths: Depths, pf: float) -> Window:
    """The fit of least expected error on the probability of the border, which takes no call."""
    rows = np.flatnonzero(np.abs(depths.t) < _REACH * _WIDTHS[0])
    near, t = sample.only(rows), depths.t[rows]
    weights = near.shares
    tilts = _tilts(t, weights)
    # The tail of a normal law bends more, the nearer it is to the bulk.
    rate = math.sqrt(0.25 + 1.2 / (1 + abs(special.ndtri(min(pf, 1 - 1e-9)))) ** 2)
    fit = _Choice(near, t, tilts, rate).best()
    kernel = fit.kernel(t, tilts[fit.is_two_sided]) / depths.scales[rows]
    used = kernel != 0
    return Window(rows[used], kernel[used], fit.bias(rate), fit.is_two_sided)


class _Choice:
    def __init__(
        self, near: WeightedSample, t: Floats, tilts: dict[bool, float], rate: float
    ) -> None:
        self._rate = rate
        stride = 1 + len(t) // _MOST_POINTS
        near, t = near.only(np.arange(0, len(t), stride)), t[::stride]
        weights = near.shares
        sides = [_gaussians(t, _WIDTHS, tilts[both], both) for both in (True, False)]
        terms = np.hstack(sides) * weights[:, None]
        self._means, self._covariance = terms.sum(axis=0), near.covariance(terms)
        self._counts = self._means**2 / np.maximum((terms**2).sum(axis=0), 1e-300)
        self._stride = stride
        safe = weights[(t > 0) & (t < 1)]
        self._has_safe_side = len(safe) and safe.sum() ** 2 / (safe @ safe) >= _LEAST_POINTS / 2
        self._unit = max(float(weights[t < 0].sum()), 1e-300)

    def best(self) -> _Fit:
        own = self._best_of(False)
        if not self._has_safe_side:
            return own
        both = self._best_of(True)
        return own if self._disagree(both, own) else min(both, own, key=self._error)

    def _best_of(self, is_two_sided: bool) -> _Fit:
        """Of those that no narrower fit refutes (Lepski's rule)."""
        fits = list(self._fits(is_two_sided))
        sound = [
            fit
            for fit in fits
            if not any(self._disagree(fit, other) for other in fits if other.first > fit.first)
        ]
        return min(sound, key=self._error)

    def _fits(self, is_two_sided: bool) -> Iterator[_Fit]:
        for powers in _POWERS[is_two_sided]:
            for first in range(len(_WIDTHS) - len(powers)):
                fit = _Fit(is_two_sided, powers, first)
                if first <= 2 or self._counts[fit.columns].min() >= _LEAST_POINTS:
                    yield fit

    def _sum(self, fit: _Fit) -> Floats:
        factors = np.zeros(len(self._means))
        factors[fit.columns] = fit.coefficients
        return factors

    def _error(self, fit: _Fit) -> float:
        """Bias counts double, since the interval cannot show its sign."""
        factors = self._sum(fit)
        variance = factors @ self._covariance @ factors / self._unit**2 / self._stride
        return float(variance + (2 * fit.bias(self._rate)) ** 2)

    def _disagree(self, fit: _Fit, other: _Fit) -> bool:
        gap = self._sum(fit) - self._sum(other)
        noise = _DISAGREEMENT * math.sqrt(max(float(gap @ self._covariance @ gap), 0))
        allowed = max(_NEGLIGIBLE, other.bias(self._rate)) * self._unit
        return bool(abs(gap @ self._means) > noise + allowed)


def _tilts(t: Floats, weights: Floats) -> dict[bool, float]:
    """The rate at which probability grows with t: across the border, and on its rarer side."""

    def rate(middle: float, span: float) -> float:
        above, below = (
            weights[(low < t) & (t < low + span)].sum() for low in (middle, middle - span)
        )
        return float(np.clip(math.log((above + 1e-300) / (below + 1e-300)) / span, -0.5, 1.5))

    return {True: rate(0.0, 1.0), False: rate(-1.0, 1.0)}


def _gaussians(t: Floats, widths: Floats, tilt: float, is_two_sided: bool) -> Floats:
    z = t[:, None] / widths
    inside = (z > -_REACH) & (z < (_REACH if is_two_sided else 0))
    area = math.sqrt(2 * math.pi) * (special.ndtr(_REACH) - 0.5) * (2 if is_two_sided else 1)
    return np.asarray(np.exp(-(z**2) / 2 - tilt * t[:, None]) * inside / (area * widths))
