"""The usual laws with arrays for parameters, as a conditional law needs them.

Each function takes one form of its law, with `std` for `cov`. Invalid parameters give NaN.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import MAX_SCORE, Floats, Marginal
from relfw_plugins.distributions.closed_forms import (
    Gumbel,
    Lognormal,
    Normal,
    Power,
    Triangular,
    Uniform,
    log_density,
)
from relfw_plugins.distributions.extremes import GeneralizedExtreme, GeneralizedPareto


@dataclass(frozen=True, eq=False)
class _FromScipy(Marginal):
    """One of the laws whose quantiles SciPy has exactly in both tails."""

    name: str
    shapes: tuple[Any, ...]
    location: Any
    scale: Any

    def to_inputs(self, u: Floats) -> Floats:
        return np.asarray(self.location + self.scale * self._standard(u))

    def slope(self, u: Floats) -> Floats:
        log_pdf = self._generator.logpdf(self._standard(u), *self.shapes)
        return np.asarray(
            self.scale * np.where(np.isinf(log_pdf), 0, np.exp(log_density(u) - log_pdf))
        )

    @property
    def _generator(self) -> Any:
        from scipy import stats  # slow to import

        return getattr(stats, self.name)

    def _standard(self, u: Floats) -> Floats:
        u, *shapes = np.broadcast_arrays(u, *self.shapes)
        tails, x = special.ndtr(-np.minimum(np.abs(u), MAX_SCORE / 2)), np.full(u.shape, np.nan)
        for side, quantile in ((u <= 0, self._generator.ppf), (u > 0, self._generator.isf)):
            x[side] = quantile(tails[side], *(shape[side] for shape in shapes))
        return x


def _positive(value: Any) -> Any:
    return np.where(value > 0, value, np.nan)


def _lognormal(mean: Any, std: Any, shift: Any = 0.0) -> Marginal:
    variance = np.log1p((std / _positive(mean - shift)) ** 2)
    return Lognormal(shift, np.log(mean - shift) - variance / 2, np.sqrt(variance))


def _gumbel(sign: int, mean: Any, std: Any) -> Marginal:
    factor = sign * std * math.sqrt(6) / math.pi
    return Gumbel(mean + factor * np.euler_gamma, factor)


def _power(sign: int, mean: Any, std: Any, loc: Any = 0.0) -> Marginal:
    wanted = np.log1p((std / _positive(mean - loc)) ** 2)
    low, width = np.full(np.shape(wanted), -20.0), math.log(50 if sign > 0 else 0.5) + 20
    for _ in range(58):
        width /= 2
        power = sign * np.exp(low + width)
        low += width * (special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) < wanted)
    power = np.where(np.isnan(wanted), np.nan, sign * np.exp(low))
    return Power(loc, (mean - loc) / special.gamma(1 + power), power)


def _by_mean(power: float, mean: Any, loc: Any = 0.0) -> Marginal:
    return Power(loc, _positive(mean - loc) / math.gamma(1 + power), power)


def _gamma_own(shape: Any, scale: Any, loc: Any = 0.0) -> Marginal:
    return _FromScipy("gamma", (shape,), loc, scale)


def _gamma(mean: Any, std: Any, loc: Any = 0.0) -> Marginal:
    cov = std / _positive(mean - loc)
    return _gamma_own(cov**-2, std * cov, loc)


def _beta_own(alpha: Any, beta: Any, lower: Any = 0.0, upper: Any = 1.0) -> Marginal:
    return _FromScipy("beta", (alpha, beta), lower, _positive(upper - lower))


def _beta(mean: Any, std: Any, lower: Any = 0.0, upper: Any = 1.0) -> Marginal:
    below, above = _positive(mean - lower), _positive(upper - mean)
    total = (below * above / std**2 - 1) / (upper - lower)
    return _beta_own(total * below, total * above, lower, upper)


def _uniform(lower: Any, upper: Any) -> Marginal:
    return Uniform(*(np.where(lower < upper, end, np.nan) for end in (lower, upper)))


def _triangular(lower: Any, mode: Any, upper: Any) -> Marginal:
    is_valid = (lower <= mode) & (mode <= upper) & (lower < upper)
    return Triangular(*(np.where(is_valid, each, np.nan) for each in (lower, mode, upper)))


def _student(df: Any, loc: Any = 0.0, scale: Any = 1.0) -> Marginal:
    return _FromScipy("t", (df,), loc, scale)


def _pair(sign: int) -> dict[str, list[Callable[..., Marginal]]]:
    return {
        "gumbel-min" if sign > 0 else "gumbel": [
            partial(_gumbel, sign),
            lambda loc, scale: Gumbel(loc, sign * scale),
        ],
        "weibull" if sign > 0 else "frechet": [
            partial(_power, sign),
            lambda shape, scale, loc=0.0: Power(loc, scale, sign / shape),
        ],
    }


_FORMS: dict[str, list[Callable[..., Marginal]]] = {
    "normal": [lambda mean, std: Normal(mean, std), lambda loc, scale: Normal(loc, scale)],
    "lognormal": [
        _lognormal,
        lambda mu_log, sigma_log, shift=0.0: Lognormal(shift, mu_log, sigma_log),
        lambda median, sigma_log: Lognormal(0.0, np.log(_positive(median)), sigma_log),
        lambda median, cov: Lognormal(0.0, np.log(_positive(median)), np.sqrt(np.log1p(cov**2))),
    ],
    **_pair(1),
    **_pair(-1),
    "gev": [lambda xi, loc, scale: GeneralizedExtreme(loc, scale, xi)],
    "generalized-pareto": [lambda xi, scale, loc=0.0: GeneralizedPareto(loc, scale, xi)],
    "gamma": [_gamma, _gamma_own, lambda shape, rate, loc=0.0: _gamma_own(shape, 1 / rate, loc)],
    "beta": [_beta, _beta_own],
    "uniform": [_uniform, lambda mean, std: _uniform(mean - 3**0.5 * std, mean + 3**0.5 * std)],
    "triangular": [
        _triangular,
        lambda mean, std: _triangular(mean - 6**0.5 * std, mean, mean + 6**0.5 * std),
    ],
    "exponential": [
        partial(_by_mean, 1.0),
        lambda rate, loc=0.0: Power(loc, 1 / rate, 1.0),
        lambda scale, loc=0.0: Power(loc, scale, 1.0),
    ],
    "rayleigh": [partial(_by_mean, 0.5), lambda scale, loc=0.0: Power(loc, scale * 2**0.5, 0.5)],
    "student": [
        _student,
        lambda df, mean, std: _student(df, mean, std * _positive(1 - 2 / df) ** 0.5),
    ],
    "constant": [lambda value: Normal(value, 0.0)],
}
POSITIVE = {"std", "cov", "scale", "sigma_log", "shape", "rate", "alpha", "beta", "df"}
_signature = cache(inspect.signature)


def at_points(name: str, /, **given: Any) -> Marginal | None:
    """None if the law has no such form here."""
    try:
        values = {key: np.asarray(value, dtype=float) for key, value in given.items()}
    except (TypeError, ValueError):
        return None
    values |= {key: _positive(values[key]) for key in values.keys() & POSITIVE}
    if {"cov", "mean"} <= values.keys():
        values["std"] = _positive(values.pop("cov") * np.abs(values["mean"]))
    for form in _FORMS.get(name, ()):
        try:
            _signature(form).bind(**values)
        except TypeError:
            continue
        return form(**values)
    return None
