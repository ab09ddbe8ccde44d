"""Quantiles of a continuous law, each verified against its probability functions."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import MAX_SCORE, Floats, InputError

_AGREEMENT = 1e-10
_LADDER = 0.25 * 1.5 ** np.arange(21)  # the steps from a quartile that bracket a quantile
_LOG_OF_NOTHING = -800.0  # stands for log 0


@dataclass(frozen=True)
class Curves:
    """A law's functions as SciPy gives them. Its quantile functions serve as first guesses only."""

    name: str
    lower: float
    upper: float
    cdf: Callable[..., Any]
    sf: Callable[..., Any]
    ppf: Callable[..., Any]
    isf: Callable[..., Any] | None
    """None if the library finds quantiles slowly, so that `ppf` is asked for the quartiles only."""
    logpdf: Callable[..., Any]
    moments: Callable[[], Any] | None
    """The mean and the variance, if the library has formulas for them."""


@dataclass(frozen=True)
class Stretch:
    """A change of variable x = anchor + width × f(y) that makes y nearly polynomial in u."""

    forward: Callable[..., Any]
    inverse: Callable[..., Any]
    slope: Callable[..., Any]


def _expit_slope(y: Floats) -> Any:
    return special.expit(y) * special.expit(-y)


def _falling(y: Floats) -> Any:
    return np.exp(-y)


def _up_to_zero(y: Floats) -> Any:
    return -np.exp(-y)


def _from_below_zero(x: Floats) -> Any:
    return -np.log(-x)


# The key says whether the law is bounded below, and whether above.
_STRETCHES = {
    (True, True): Stretch(special.expit, special.logit, _expit_slope),
    (True, False): Stretch(np.exp, np.log, np.exp),
    (False, True): Stretch(_up_to_zero, _from_below_zero, _falling),
    (False, False): Stretch(np.sinh, np.arcsinh, np.cosh),
}


class Quantiles:
    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        self._quartiles = low, high = quietly(curves.ppf, np.array([0.25, 0.75]))
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"The {curves.name} distribution cannot be computed with these parameters; check "
                "them, or choose another distribution."
            )
        bounded = math.isfinite(curves.lower), math.isfinite(curves.upper)
        self.stretch = _STRETCHES[bounded]
        self.anchor = (
            curves.lower if bounded[0] else curves.upper if bounded[1] else (low + high) / 2
        )
        self.width = curves.upper - curves.lower if all(bounded) else high - low

    def stretched(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.stretch.inverse((x - self.anchor) / self.width)

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """The values at these normal scores, and the relative error of each one's probability."""
        x, errors = np.empty_like(u), np.empty_like(u)
        log_tails = special.log_ndtr(-np.minimum(np.abs(u), MAX_SCORE))
        for upper, side in ((False, u <= 0), (True, u > 0)):
            if side.any():
                x[side], errors[side] = self._side(log_tails[side], upper)
        return x, errors

    def _side(self, wanted: Floats, upper: bool) -> tuple[Floats, Floats]:
        x = np.full(len(wanted), np.nan)
        if self.curves.isf is not None:
            x = quietly(self.curves.isf if upper else self.curves.ppf, np.exp(wanted))
        errors = np.abs(self._log_tail(x, upper) - wanted)
        wrong = np.flatnonzero(errors > _AGREEMENT)
        if len(wrong):
            found = self._solve(wanted[wrong], upper)
            left = np.abs(self._log_tail(found, upper) - wanted[wrong])
            better = (left < errors[wrong]) | ~np.isfinite(x[wrong]) | (left > 1)
            x[wrong[better]], errors[wrong[better]] = found[better], left[better]
        return x, errors

    def _solve(self, wanted: Floats, upper: bool) -> Floats:
        """Walks outwards, since many laws' functions are not to be trusted far from their bulk."""
        from scipy.optimize import elementwise

        def excess(y: Floats, target: Any) -> Floats:
            return np.asarray(self._log_tail(self._value(y), upper) - target)

        start = float(np.clip(self.stretched(self._quartiles[0 if upper else 1]), -700, 700))
        rungs, levels = [start], [0.0]
        for step in _LADDER:
            rungs.append(float(np.clip(start + (step if upper else -step), -740, 700)))
            levels.append(min(levels[-1], excess(np.array(rungs[-1:]), 0.0)[0]))
            if levels[-1] < wanted.min():
                break
        past = np.minimum(np.searchsorted(-np.array(levels), -wanted), len(rungs) - 1)
        ends = np.array(rungs)[[past - 1, past]]
        bracket = ends.min(axis=0), ends.max(axis=0)
        root = elementwise.find_root(excess, bracket, args=(wanted,), tolerances={"xatol": 1e-16})
        return self._value(np.where(np.isnan(root.x), ends[1], root.x))

    def _value(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            x = self.anchor + self.width * self.stretch.forward(y)
        return np.asarray(np.clip(x, self.curves.lower, self.curves.upper))

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        tail = np.zeros_like(x)
        sound = np.isfinite(x)
        tail[sound] = quietly(self.curves.sf if upper else self.curves.cdf, x[sound])
        return np.log(tail, out=np.full_like(x, _LOG_OF_NOTHING), where=tail > 0)


def quietly(function: Callable[..., Any], values: Floats) -> Floats:
    """A library's function far in a tail, where it may warn or give up: NaN where it gives up."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return np.array(function(values), dtype=float)
    except (ArithmeticError, RuntimeError, ValueError):
        if len(values) < 2:
            return np.full(len(values), np.nan)
        return np.concatenate([quietly(function, half) for half in np.array_split(values, 2)])
