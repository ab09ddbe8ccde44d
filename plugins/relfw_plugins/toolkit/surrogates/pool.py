"""Weighted points that cost no call, ranked from a surrogate's surest failure to surest safety.

A point's *position* is the log odds of the mass ranked before it, less those of the mass that the
surrogate takes to fail. So 0 is the limit state, and nothing depends on the units of g or on Pf.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.clusters import effective_size
from relfw_plugins.toolkit.sampling.designs import moved, systematic_resample
from relfw_plugins.toolkit.surrogates.mixture import Mixture, about_anchors, fitted_mixture
from relfw_plugins.toolkit.surrogates.regions import descended, distinct
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

Chances = Callable[[Floats], Floats]
"""The chance of failure, by position."""

_PASS_POINTS, _MOST_PASSES, _ELITE, _LEAST_EFFECTIVE = 3000, 14, 300, 60
_LEVEL_SHARE = 0.1
_FINE_POINTS, _FINE_ELITE, _FINE_POWER = 20_000, 1500, 0.8
_MOVES, _ACCEPTANCE = 30, 0.35
_MOST_POINTS, _MOST_COORDINATES, _BLOCK = 500_000, 40_000_000, 2000


@dataclass(frozen=True, eq=False)
class Pool:
    points: Floats
    """In the order of drawing. All else is in the order of rank."""
    order: np.ndarray
    weights: Floats
    scores: Floats
    n_failing: int
    """How many it takes to fail. If the surrogate fails too rarely, they are the least safe."""

    @cached_property
    def ends(self) -> Floats:
        """The mass before each point, and that of all."""
        return np.append(0, self.weights.cumsum())

    @property
    def pf(self) -> float:
        return float(self.ends[self.n_failing])

    @property
    def reaches_failure(self) -> bool:
        """Whether the surrogate itself fails at all the points that are taken to."""
        return bool(self.scores[self.n_failing - 1] <= 0)

    @cached_property
    def positions(self) -> Floats:
        return self.position_of((self.ends[:-1] + self.ends[1:]) / 2)

    def position_of(self, masses: Floats) -> Floats:
        return self._log_odds(masses) - self._log_odds(np.array(self.pf))

    def mass_at(self, positions: Floats) -> Floats:
        odds = self._log_odds(np.array(self.pf))
        return np.asarray(self.ends[-1] * special.expit(positions + odds))

    def error(self, chances: Chances) -> float:
        """The relative error of Pf, were the model run at every point."""
        masses = self.weights * chances(self.positions) / self.pf
        squares = masses @ self.weights / self.pf / masses.sum() ** 2
        return math.sqrt(max(squares - 1 / len(masses), 0.1 / len(masses)))

    def at(self, ranks: np.ndarray) -> Floats:
        return np.asarray(self.points[self.order[ranks]], dtype=float)

    def first(self, count: int) -> tuple[Floats, Floats, Floats]:
        """The points, weights and positions of a smaller pool, in the order of rank."""
        ranks = np.flatnonzero(self.order < count)
        weights = self.weights[ranks] * len(self.order) / len(ranks)
        return self.points[self.order[ranks]], weights, self.positions[ranks]

    def resampled(self, masses: Floats, count: int, offset: float = 0.5) -> Floats:
        return self.at(systematic_resample(masses / masses.sum(), count, offset))

    def _log_odds(self, masses: Floats) -> Floats:
        return np.asarray(special.logit(np.clip(masses / self.ends[-1], 1e-300, 1 - 1e-9)))


@dataclass(frozen=True, eq=False)
class Proposal:
    """Draws pools for a surrogate. They take at least the mass `least` to fail."""

    surrogate: Surrogate
    mixture: Mixture
    least: float
    anchors: Floats
    """The surrogate's design points."""

    @classmethod
    def fitted(
        cls,
        rng: np.random.Generator,
        surrogate: Surrogate,
        chances: Chances,
        starts: Floats,
        least: float,
        earlier: Mixture | None,
    ) -> "Proposal":
        """By the cross-entropy method, and about the design points that `starts` lead to."""
        anchors, fails = descended(surrogate, starts, 6)
        anchors = distinct(anchors[fails], 0.5)
        mixture = earlier or Mixture.wide(np.empty((0, starts.shape[1])))
        if len(anchors):
            mixture = Mixture.joined([(mixture, 0.6), (about_anchors(mixture.axes, anchors), 0.4)])
        settled = 0
        for turn in range(_MOST_PASSES):
            pool = cls(surrogate, mixture, least, anchors).pool(rng, _PASS_POINTS)
            masses = pool.weights * chances(pool.positions)
            is_final = effective_size(masses) >= _LEAST_EFFECTIVE or turn >= _MOST_PASSES - 3
            if not is_final and pool.n_failing < _LEVEL_SHARE * _PASS_POINTS:
                masses = pool.weights * (np.arange(_PASS_POINTS) < _LEVEL_SHARE * _PASS_POINTS)
            u = _resampled_halves(pool, _flattened(masses), _ELITE)
            if effective_size(masses) < _ELITE / 2:
                u = _after_chains(rng, surrogate, u, pool.scores, masses / pool.weights)
            elite, judges = np.split(u, 2)
            mixture = fitted_mixture(elite, surrogate.gradients(elite), judges, anchors, is_final)
            if (settled := settled + is_final) == 2:
                break
        return cls(surrogate, mixture, least, anchors)

    def enough(self, rng: np.random.Generator, chances: Chances, error: float, count: int) -> Pool:
        """At least `count` points, and as many as give this error. A trial sets the number."""
        proposal, needed = self, self._count_for(rng, chances, error)
        if needed > max(3 * _FINE_POINTS, count):
            proposal = self._refined(rng, chances)
            needed = proposal._count_for(rng, chances, error)
        most = min(_MOST_POINTS, _MOST_COORDINATES // self.mixture.axes.shape[1])
        return proposal.pool(rng, int(min(max(needed, count, _PASS_POINTS), most)))

    def pool(self, rng: np.random.Generator, count: int) -> Pool:
        points = np.empty((count, self.mixture.axes.shape[1]), dtype=np.float32)
        log_weights, scores = np.empty(count), np.empty(count)
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            points[block] = u = self.mixture.draw(rng, len(points[block]))
            log_weights[block], scores[block] = (
                self.mixture.log_weights(u),
                self.surrogate.predict(u)[1],
            )
        order = np.argsort(scores, kind="stable")
        weights, scores = np.exp(np.maximum(log_weights[order], -200)) / count, scores[order]
        least = int(np.searchsorted(weights.cumsum(), self.least))
        n_failing = min(max(int(np.count_nonzero(scores <= 0)), least, 1), count - 1)
        failing, safe = weights[:n_failing].sum(), weights[n_failing:].sum()
        if failing > safe:  # the weights sum to one only roughly, and Pf must not pass it
            weights /= failing + safe
        return Pool(np.asarray(points), order, weights, scores, n_failing)

    def _count_for(self, rng: np.random.Generator, chances: Chances, error: float) -> float:
        return _PASS_POINTS * (self.pool(rng, _PASS_POINTS).error(chances) / error) ** 2

    def _refined(self, rng: np.random.Generator, chances: Chances) -> "Proposal":
        """One larger pass, for many regions. The root of the chances gives the least error."""
        pool = self.pool(rng, _FINE_POINTS)
        masses = (pool.weights * np.sqrt(chances(pool.positions))) ** _FINE_POWER
        elite, judges = np.split(_resampled_halves(pool, masses, _FINE_ELITE), 2)
        gradients = self.surrogate.gradients(elite := rng.permutation(elite))
        return replace(self, mixture=fitted_mixture(elite, gradients, judges, self.anchors, True))


def _resampled_halves(pool: Pool, masses: Floats, count: int) -> Floats:
    """`count` points from one half of the pool, and then as many from the other."""
    is_even = pool.order % 2 == 0
    return np.vstack([pool.resampled(masses * on + 1e-300, count) for on in (is_even, ~is_even)])


def _after_chains(
    rng: np.random.Generator, surrogate: Surrogate, u: Floats, scores: Floats, chances: Floats
) -> Floats:
    """Markov chains that tend to the standard normal law times these chances, by score.

    Points that were resampled by uneven weights are a few, repeated. A fit to them is too narrow.
    """
    here, step = np.interp(surrogate.predict(u)[1], scores, chances), 0.4
    for _ in range(_MOVES):
        trial = moved(rng, u, step)
        there = np.interp(surrogate.predict(trial)[1], scores, chances)
        taken = rng.random(len(u)) * here < there
        u[taken], here[taken] = trial[taken], there[taken]
        step = min(step * math.exp(2 * (taken.mean() - _ACCEPTANCE)), 1.0)
    return u


def _flattened(masses: Floats) -> Floats:
    """Raised to the largest power, up to one, at which enough points count."""
    shares, power = masses / masses.max(), 1.0
    while effective_size(shares**power) < _LEAST_EFFECTIVE and power > 0.01:
        power *= 0.7
    return np.asarray(shares**power)
