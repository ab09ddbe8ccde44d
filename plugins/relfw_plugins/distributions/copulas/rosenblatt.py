"""The inverse Rosenblatt transforms of the Clayton, Gumbel and Frank copulas.

With generator ψ and t_k = ψ⁻¹(F_k), the conditional probability of input k + 1 is
ψ⁽ᵏ⁾(S + t) / ψ⁽ᵏ⁾(S), where S = t_1 + … + t_k. Each family carries a logarithm that stands for S,
and solves for the step δ in that logarithm, so that both tails keep their relative accuracy.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import Floats, Law

_MOST_SCORE = 30.0
_STEP = 1e-5


class Archimedean(Law):
    """The normal scores of `size` inputs. A negative θ mirrors the second of two."""

    thread_safe = True

    def __init__(self, theta: float, size: int) -> None:
        self._theta, self._size = abs(theta), size
        self._signs = np.append(np.ones(size - 1), math.copysign(1, theta))

    @property
    def size(self) -> int:
        return self._size

    def notes(self) -> Sequence[str]:
        theta = self._theta * self._signs[-1]
        tau = self.kendall(theta)
        return [f"{type(self).__name__} with theta = {theta:.6g}; Kendall's tau is {tau:.4g}."]

    def to_inputs(self, u: Floats) -> Floats:
        scores = [score for _, score in self._walk(u * self._signs)]
        return np.asarray(np.column_stack(scores) * self._signs)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        """Backwards through the steps, each differenced centrally: O(d) steps, to about 1e-8."""
        u, gradient = u * self._signs, gradient * self._signs
        states = [state for state, _ in self._walk(u)]
        pulled, by_state = np.empty_like(u), np.zeros(len(u))
        shifts = _STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None]
        for k in reversed(range(self._size)):
            state, score = self._step(
                k, (states[k] + shifts[0]).ravel(), (u[:, k] + shifts[1]).ravel()
            )
            changes = [part.reshape(2, 2, -1) for part in (state, score)]
            of_state, of_score = ((c[:, 0] - c[:, 1]) / (2 * _STEP) for c in changes)
            by_state, pulled[:, k] = by_state * of_state + gradient[:, k] * of_score
        return np.asarray(pulled * self._signs)

    def _walk(self, u: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each input, the state before it and its score."""
        state = np.zeros(len(u))
        for k, column in enumerate(u.T):
            after, score = self._step(k, state, column)
            yield state, score
            state = after

    def _step(self, k: int, state: Floats, u: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            exponent = -special.log_ndtr(np.clip(u, -_MOST_SCORE, _MOST_SCORE))
            if k == 0:
                return self._first(exponent), u
            state, log_probability = self._next(k, state, exponent)
            return state, np.asarray(special.ndtri_exp(np.minimum(log_probability, -1e-300)))

    @staticmethod
    @abstractmethod
    def kendall(theta: float) -> float: ...

    @abstractmethod
    def _first(self, exponent: Floats) -> Floats:
        """The state after a first input whose probability is exp(−exponent)."""

    @abstractmethod
    def _next(self, k: int, state: Floats, exponent: Floats) -> tuple[Floats, Floats]:
        """The next state and log F, where the conditional probability is exp(−exponent)."""


class Clayton(Archimedean):
    """ψ(t) = (1 + t)^(−1/θ). The state is log(1 + S)."""

    @staticmethod
    def kendall(theta: float) -> float:
        return theta / (theta + 2)

    def _first(self, exponent: Floats) -> Floats:
        return self._theta * exponent

    def _next(self, k: int, state: Floats, exponent: Floats) -> tuple[Floats, Floats]:
        step = exponent / (1 / self._theta + k)
        return state + step, -np.logaddexp(0, state + _log_expm1(step)) / self._theta


class Gumbel(Archimedean):
    """ψ(t) = exp(−y) with y = t^α and α = 1/θ; |ψ⁽ᵏ⁾| = ψ t^−k Σ c_j y^j. The state is log S."""

    def __init__(self, theta: float, size: int) -> None:
        super().__init__(theta, size)
        self._series = [np.array([-math.log(theta)])]
        for k in range(1, size - 1):
            with np.errstate(divide="ignore"):
                kept = np.log(k - np.arange(1, k + 1) / theta)
            self._series.append(_recurrence(self._series[-1], kept, -math.log(theta)))

    @staticmethod
    def kendall(theta: float) -> float:
        return 1 - 1 / theta

    def _first(self, exponent: Floats) -> Floats:
        return self._theta * np.log(exponent)

    def _next(self, k: int, state: Floats, exponent: Floats) -> tuple[Floats, Floats]:
        alpha = 1 / self._theta
        rates = k - alpha * np.arange(1, k + 1)
        step = _solve(self._series[k - 1], alpha * state, rates, exponent, alpha)
        return state + step, -np.exp(alpha * (state + _log_expm1(step)))


class Frank(Archimedean):
    """ψ = log(1 + y)/θ with 1 + 1/y = e^t/(1 − e^−θ); |ψ⁽ᵏ⁾| = Σ c_j y^j. The state is log y."""

    def __init__(self, theta: float, size: int) -> None:
        super().__init__(theta, size)
        self._series = [np.zeros(1)]
        for k in range(1, size - 1):
            log_powers = np.log(np.arange(1, k + 1))
            self._series.append(_recurrence(self._series[-1], log_powers, log_powers))

    @staticmethod
    def kendall(theta: float) -> float:
        size = abs(theta)
        if size < 0.05:
            return theta / 9 - theta**3 / 900
        # The Debye integral of t / (e^t − 1), through the dilogarithm.
        rest = -math.expm1(-size)
        integral = math.pi**2 / 6 + size * math.log(rest) - special.spence(rest)
        return math.copysign(1 - 4 / size + 4 * integral / size**2, theta)

    def _first(self, exponent: Floats) -> Floats:
        return _log_expm1(self._theta * np.exp(-exponent))

    def _next(self, k: int, state: Floats, exponent: Floats) -> tuple[Floats, Floats]:
        theta = self._theta
        step = _solve(self._series[k - 1], state, np.arange(1.0, k + 1), exponent, 0.0)
        log_growth = _log_expm1(step) - np.logaddexp(0, state)  # of e^t − 1
        top = _log_expm1(np.float64(theta))
        below = np.logaddexp(0, top - np.logaddexp(0, theta + log_growth)) / theta
        above = np.logaddexp(0, top - np.logaddexp(0, -log_growth)) / theta
        return state - step, np.where(below < above, np.log(below), np.log1p(-above))


def _log_expm1(x: Any) -> Floats:
    return np.asarray(x + np.log(-np.expm1(-x)))


def _recurrence(series: Floats, kept: Any, raised: Any) -> Any:
    """The next derivative's log coefficients: each term keeps its power, or gains one."""
    return np.logaddexp(np.append(series + kept, -np.inf), np.append(-np.inf, series + raised))


def _solve(series: Floats, log_y: Floats, rates: Floats, wanted: Floats, alpha: float) -> Floats:
    """The δ at which y (e^αδ − 1) − log Σ w_j exp(−rate_j δ) = wanted, with w_j ∝ c_j y^j."""
    log_weights = series + np.outer(log_y, np.arange(len(series)))
    log_weights -= special.logsumexp(log_weights, axis=1, keepdims=True)
    y = np.exp(log_y) if alpha else np.zeros_like(log_y)

    def bound(share: float, rate: float) -> Floats:
        by_growth = np.log1p(share * wanted / y) / alpha if alpha else np.inf
        return np.asarray(np.log(np.minimum(share * wanted / rate, by_growth)))

    low, high = bound(0.5, rates.max()), bound(1.0, rates.min())
    log_step, active = high.copy(), np.arange(len(wanted))
    # Newton's method on logarithms. A point stops by itself, so no other can change its bits.
    for _ in range(100):
        at = log_step[active]
        value, slope = _decay(log_weights[active], rates, np.exp(at), y[active], alpha)
        error = np.log(value / wanted[active])
        low[active], high[active] = np.where(error < 0, [at, high[active]], [low[active], at])
        new = at - error * value / (slope * np.exp(at))
        inside = (low[active] <= new) & (new <= high[active])
        log_step[active] = np.where(inside, new, (low[active] + high[active]) / 2)
        active = active[np.abs(log_step[active] - at) > np.where(inside, 1e-8, 1e-14)]
        if not len(active):
            break
    return np.exp(log_step)


# Evaluates the equation of `_solve`.
def _decay(
    log_weights: Floats, rates: Floats, step: Floats, y: Floats, alpha: float
) -> tuple[Floats, Floats]:
    """The left side of that equation, and its derivative."""
    falls = np.outer(step, rates)
    peak = (log_weights - falls).max(axis=1)
    terms = np.exp(log_weights - falls - peak[:, None])
    total = terms.sum(axis=1)
    loss = (np.exp(log_weights) * np.expm1(-falls)).sum(axis=1)
    value = np.where(loss > -0.5, -np.log1p(loss), -peak - np.log(total))
    growth = y * np.expm1(alpha * step)
    return value + growth, (terms * rates).sum(axis=1) / total + alpha * (y + growth)
