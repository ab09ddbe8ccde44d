"""Stratified sampling along a pool's ranking.

Each stratum is a stretch of the ranking, so its mass is known with no call. Calls go where the
outcome is in doubt, by Neyman's rule, and a few go evenly through failure and out to the safe bulk.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats, Integers, Mask, Run, SampleBuilder, WeightedSample
from relfw_plugins.estimators.auto.calibration import (
    CENTRES,
    EDGES,
    Calibration,
    chances_by_state,
)
from relfw_plugins.toolkit.surrogates.pool import Pool

# The calls that test what the surrogate is sure of: at least so many, and this share of the rest.
_LEAST_TESTS, _TEST_SHARE = 24, 0.12
_THINNING = 0.45  # how fast those calls thin out past the limit state, by position
_MOST_STRATA = 200
_UNLIKELY = 0.3  # an expected number of failures
_CAUTION = 0.6  # the posterior's quantile for which a round is planned


class Allocation:
    """How a round of any size would spread its calls over the cells, and its error."""

    def __init__(self, pool: Pool, calibration: Calibration, detail: int = 1) -> None:
        self._calibration, self._least_tests = calibration, detail * _LEAST_TESTS
        self.masses = masses = np.diff(_cell_ends(pool))
        chances = chances_by_state()
        self._needs = masses * np.sqrt(chances * (1 - chances)) / (chances @ masses)[:, None]
        shares = self._needs / (self._needs.sum(axis=1, keepdims=True) + 1e-300)
        self._neyman = calibration.posterior.ravel() @ shares
        self._failing = masses * chances / (chances @ masses)[:, None]
        beyond = np.diff(EDGES) * np.exp(-_THINNING * np.maximum(CENTRES, 0)) * _THINNING / 2
        tests = np.where(CENTRES < 0, masses, np.minimum(beyond, masses))
        self._tests = tests / tests.sum()

    def calls(self, count: float) -> Floats:
        tests = min(self._least_tests + _TEST_SHARE * count, 0.55 * count)
        return np.asarray(tests * self._tests + (count - tests) * self._neyman)

    def learning_calls(self, count: float) -> Floats:
        """More of them where points fail, and where a point is as likely to fail as not."""
        posterior, chances = self._calibration.posterior.ravel(), chances_by_state()
        doubts = np.diff(EDGES) * chances * (1 - chances) * (self.masses > 0) + 1e-300
        doubts /= doubts.sum(axis=1, keepdims=True)
        return np.asarray((self.calls(count) + count * posterior @ (self._failing + doubts)) / 3)

    def error(self, count: float) -> float:
        calls = self.calls(count) + 1e-300
        variances = _variances(self._needs**2 / calls, self._failing, chances_by_state() * calls)
        return math.sqrt(self._calibration.quantile(variances, _CAUTION))

    def count_for(self, error: float) -> int:
        count = 100.0
        for _ in range(4):
            count = min(max(count * (self.error(count) / error) ** 2, 20), 1e9)
        return math.ceil(count)


@dataclass(frozen=True, eq=False)
class Round:
    """The weights of its failing points sum to an unbiased estimate of Pf."""

    u: Floats
    """The distinct points; `rows` says which one each draw is."""
    rows: Integers
    positions: Floats
    weights: Floats
    strata: Integers
    pool_shares: Floats
    g: Floats | None = None
    chances: Floats | float = 0.0
    """Of failure at each draw, as the calibration has them after the round."""

    @classmethod
    def drawn(cls, rng: np.random.Generator, pool: Pool, calls: Floats, count: int) -> "Round":
        """`count` draws, spread over the cells as `calls` is. A stratum ends at the limit state."""
        before = np.append(0, calls.cumsum())
        middle = float(before[np.searchsorted(EDGES, 0.0)])
        failing = int(np.clip(round(count * middle / before[-1]), 1, count - 1))
        size = max(2, count // _MOST_STRATA)
        firsts = np.concatenate(
            [
                np.linspace(0, failing, max(failing // size, 1) + 1).round(),
                np.linspace(failing, count, max((count - failing) // size, 1) + 1).round()[1:],
            ]
        ).astype(np.intp)
        reached = np.interp(firsts, [0, failing, count], [0, middle, before[-1]])
        edges = pool.mass_at(np.interp(reached, before, EDGES))
        edges[0], edges[-1], sizes = 0, pool.ends[-1], np.diff(firsts)
        strata = np.repeat(np.arange(len(sizes)), sizes)
        weights = np.maximum(np.diff(edges) / sizes, 1e-300)[strata]
        places = edges[strata] + weights * (np.arange(count) - firsts[strata] + rng.random(count))
        ranks = np.clip(np.searchsorted(pool.ends, places, "right"), 1, len(pool.weights)) - 1
        distinct, rows = np.unique(ranks, return_inverse=True)
        picked = np.bincount(strata, np.minimum(pool.weights[ranks] / weights, 1)) / sizes
        return cls(pool.at(distinct), rows, pool.positions[ranks], weights, strata, picked)

    @property
    def failed(self) -> Mask:
        assert self.g is not None
        return self.g[self.rows] <= 0

    @property
    def pf(self) -> float:
        return float(self.weights @ self.failed)

    def calibrated(self, calibration: Calibration) -> Calibration:
        firsts = np.unique(self.rows, return_index=True)[1]
        return calibration.given(self.positions[firsts], self.failed[firsts])

    def error(self, pool: Pool, calibration: Calibration) -> float:
        """The larger of that seen and that expected, since a few outcomes may agree by chance."""
        sizes = np.bincount(self.strata)
        masses = np.bincount(self.strata, self.weights)
        shares = np.bincount(self.strata, self.failed) / sizes
        seen = (masses / pool.pf) ** 2 @ (shares * (1 - shares) / np.maximum(sizes - 1, 1))
        # Each draw has a stretch of the ranking to itself, over which the chance is averaged.
        ends = np.append(0, self.weights.cumsum()) / pool.pf
        edges, states = _cell_ends(pool), np.argsort(-calibration.posterior, axis=None)
        variances = np.full(len(states), np.inf)
        for state in states[: np.count_nonzero(calibration.posterior > 3e-4)]:
            failing = np.append(0, (chances_by_state()[state] * np.diff(edges)).cumsum())
            own = np.diff(np.interp(ends, edges, failing))
            widths = np.diff(ends) + 1e-300
            variances[state] = _variances(own * np.maximum(widths - own, 0), own, own / widths)
        variance = max(float(seen), calibration.quantile(variances, 0.5))
        pool_error = pool.error(calibration.chances) * max(self.pf, 1e-3 * pool.pf)
        return math.hypot(math.sqrt(variance) * pool.pf, pool_error)


def _cell_ends(pool: Pool) -> Floats:
    """Masses over Pf. The first cell takes all before it, which is much if nearly all fails."""
    return np.append(0, pool.mass_at(EDGES[1:]) / pool.pf)


def _variances(parts: Floats, masses: Floats, failures: Floats) -> Floats:
    """Sum the `parts` along the ranking, given each one's failing mass and expected `failures`.

    Far out, a round most likely sees no failure, and is then wrong by just the mass there. If it
    does see one, its outcomes show the variance.
    """
    is_far = np.flip(np.flip(failures, -1).cumsum(axis=-1), -1) < _UNLIKELY
    near, far = ((parts * each).sum(axis=-1) for each in (~is_far, is_far))
    return np.asarray(near + np.minimum(far, (masses * is_far).sum(axis=-1) ** 2))


def sample_of(
    run: Run, rounds: Sequence[tuple[Round, float]], lifted: Callable[[Floats], Floats]
) -> WeightedSample:
    """From rounds, each with its share of the estimate."""
    builder, first = SampleBuilder(run.evaluator.space, run.rng), 0
    total = sum(len(drawn.rows) for drawn, _ in rounds)
    for drawn, share in rounds:
        assert drawn.g is not None
        u, log_weights = lifted(drawn.u), np.log(drawn.weights * share * total)
        for stratum in range(drawn.strata[-1] + 1):
            own = drawn.strata == stratum
            rows = drawn.rows[own]
            builder.add(u[rows], drawn.g[rows], log_weights[own], first + stratum)
        first += drawn.strata[-1] + 1
    shares = np.concatenate([drawn.pool_shares for drawn, _ in rounds]) if rounds else None
    return replace(builder.build(), pool_shares=shares)
