"""Marginals whose map from a normal score has a closed form that is exact in both tails."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy import special

from relfw.plugin import MAX_SCORE, Floats, Marginal

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_density(u: Floats) -> Floats:
    """Of the standard normal law."""
    return -(u**2) / 2 - _LOG_ROOT_TWO_PI


@dataclass(frozen=True, eq=False)
class ClosedForm(Marginal):
    """A subclass's fields are numbers or, after `stack`, arrays with an entry for each column."""

    thread_safe = True

    @property
    def family(self) -> Hashable:
        return None

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        return cls(
            *(np.array([getattr(m, field.name) for m in marginals]) for field in fields(cls))
        )


@dataclass(frozen=True, eq=False)
class Normal(ClosedForm):
    location: Any
    scale: Any

    def to_inputs(self, u: Floats) -> Floats:
        x: Floats = u * self.scale
        x += self.location
        return x

    def slope(self, u: Floats) -> Floats:
        return np.broadcast_to(self.scale, u.shape)

    def moments(self) -> tuple[float, float]:
        return self.location, self.scale


@dataclass(frozen=True, eq=False)
class Lognormal(ClosedForm):
    shift: Any
    mu: Any
    sigma: Any

    def to_inputs(self, u: Floats) -> Floats:
        return np.asarray(self.shift + np.exp(self.mu + self.sigma * u))

    def slope(self, u: Floats) -> Floats:
        return np.asarray(self.sigma * np.exp(self.mu + self.sigma * u))

    def moments(self) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            variance = np.square(self.sigma)
            mean = np.exp(self.mu + variance / 2)
            return float(self.shift + mean), float(mean * np.sqrt(np.expm1(variance)))


@dataclass(frozen=True, eq=False)
class Gumbel(ClosedForm):
    """location + factor × log(E), with E exponential. A negative factor gives largest values."""

    location: Any
    factor: Any

    def to_inputs(self, u: Floats) -> Floats:
        return np.asarray(self.location + self.factor * _log_exponential(u * np.sign(self.factor)))

    def slope(self, u: Floats) -> Floats:
        return np.asarray(np.abs(self.factor) * _log_exponential_slope(u * np.sign(self.factor)))

    def moments(self) -> tuple[float, float]:
        return self.location - self.factor * np.euler_gamma, abs(self.factor) * math.pi / 6**0.5


@dataclass(frozen=True, eq=False)
class Power(ClosedForm):
    """location + scale × E^power: Weibull's law if the power is positive, else Fréchet's."""

    location: Any
    scale: Any
    power: Any

    def to_inputs(self, u: Floats) -> Floats:
        return np.asarray(self.location + self._excess(u))

    def slope(self, u: Floats) -> Floats:
        log_slope = _log_exponential_slope(u * np.sign(self.power))
        return np.asarray(np.abs(self.power) * self._excess(u) * log_slope)

    def _excess(self, u: Floats) -> Any:
        return self.scale * np.exp(self.power * _log_exponential(u * np.sign(self.power)))

    def moments(self) -> tuple[float, float]:
        mean = self.scale * float(special.gamma(1 + self.power)) if self.power > -1 else math.inf
        return self.location + mean, mean * self.cov(self.power)

    @staticmethod
    def cov(power: float) -> float:
        """The coefficient of variation of E^power."""
        if power <= -0.5:
            return math.inf
        log_ratio = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)
        if abs(power) < 0.05:  # the difference cancels there, and its series does not
            k = np.arange(2, 20)
            log_ratio = np.sum(special.zeta(k) * (2.0**k - 2) / k * (-power) ** k)
        return math.sqrt(special.expm1(log_ratio))


@dataclass(frozen=True, eq=False)
class Uniform(ClosedForm):
    lower: Any
    upper: Any

    def to_inputs(self, u: Floats) -> Floats:
        gap = (self.upper - self.lower) * special.ndtr(-np.abs(u))
        return np.asarray(np.where(u > 0, self.upper - gap, self.lower + gap))

    def slope(self, u: Floats) -> Floats:
        return np.asarray((self.upper - self.lower) * np.exp(log_density(u)))

    def moments(self) -> tuple[float, float]:
        return (self.lower + self.upper) / 2, (self.upper - self.lower) / math.sqrt(12)


@dataclass(frozen=True, eq=False)
class Triangular(ClosedForm):
    """Each half is measured from the nearer bound, so that both tails stay accurate."""

    lower: Any
    mode: Any
    upper: Any

    def to_inputs(self, u: Floats) -> Floats:
        tail, near = self._tail_and_mode(u)
        beyond = (tail + (1 - tail) * near) / (1 + np.sqrt((1 - tail) * (1 - near)))
        gap = (self.upper - self.lower) * np.where(tail <= near, np.sqrt(tail * near), beyond)
        return np.asarray(np.where(u > 0, self.upper - gap, self.lower + gap))

    def slope(self, u: Floats) -> Floats:
        tail, near = self._tail_and_mode(u)
        ratio = np.where(tail <= near, near / tail, (1 - near) / (1 - tail))
        return np.asarray((self.upper - self.lower) / 2 * np.sqrt(ratio) * np.exp(log_density(u)))

    def _tail_and_mode(self, u: Floats) -> tuple[Any, Any]:
        """The probability from the nearer bound to u, and to the mode."""
        near = np.where(u > 0, self.upper - self.mode, self.mode - self.lower)
        return special.ndtr(-np.minimum(np.abs(u), MAX_SCORE)), near / (self.upper - self.lower)

    def moments(self) -> tuple[float, float]:
        spans = (self.mode - self.lower, self.upper - self.mode, self.upper - self.lower)
        return (self.lower + self.mode + self.upper) / 3, math.hypot(*spans) / 6


def _log_exponential(u: Floats) -> Any:
    """The logarithm of the standard exponential value whose normal score is u."""
    return np.log(-special.log_ndtr(-np.maximum(u, -MAX_SCORE)))


def _log_exponential_slope(u: Floats) -> Any:
    u = np.maximum(u, -MAX_SCORE)
    log_tail = special.log_ndtr(-u)
    return np.exp(log_density(u) - log_tail) / -log_tail
