"""The last resort: subset simulation in a few wide passes, from a level that a surrogate reaches.

A surrogate that is too rough for the limit state still tells a more common level of g apart. Each
pass draws that level by importance sampling, and goes on by Markov chains on the true model.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from relfw.plugin import Estimate, Floats, Integers, Run, create
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.sampling.running_estimate import Draws, RunningEstimate
from relfw_plugins.toolkit.surrogates.pool import Proposal

_CHAIN = 4  # its length, and so the inverse of a level's share
# The relative variance that a level of chains adds, times its calls, is about twice this. But the
# first level's counts double, since its heavy points also pass their depth on to their chains.
_CHAIN_VARIANCE = 8.0
_PLAIN_MASS = 0.06  # down to here, plain Monte Carlo is cheaper than chains
_ACCEPTANCE = 0.4
_TRIALS, _TRIAL_SIZE = 2, 2000
_FIRST_PASS = 0.3  # of the calls that are expected
_LEAST_CHAINS, _MOST_COORDINATES = 20, 20_000_000
_POOL_FACTOR, _POOL_CALLS = 8, 5000
_KEPT_POINTS = 1500  # of each level, for the sample
_MOST_BATCHES = 170.0  # with those of learning, 200
_PASSES_LEFT, _AIMS = (1, 2, 3), (0.9, 0.98, 1.05)  # the aims are shares of the target
_MOST_LEVELS = 30
# The spread, in positions, that the first level is chosen to have, and that it is drawn for.
_FIRST_SPREAD, _DRAWN_SPREAD = 1.3, 1.6


def calls_of_subset_simulation(pf: float, cov: float) -> float:
    """About what the classical method takes: it grows as the square of its levels."""
    return 24 * (max(-math.log10(pf), 1) / cov) ** 2


@dataclass(frozen=True)
class _Points:
    u: Floats
    g: Floats
    weights: Floats
    ancestors: Integers

    def __getitem__(self, rows: np.ndarray) -> "_Points":
        return _Points(self.u[rows], self.g[rows], self.weights[rows], self.ancestors[rows])


def _joined(parts: list[_Points]) -> _Points:
    columns = zip(*((p.u, p.g, p.weights, p.ancestors) for p in parts), strict=True)
    return _Points(*map(np.concatenate, columns))


@dataclass(frozen=True)
class _FirstLevel:
    """How a pass starts: the level's probability, and the surrogate's spread there in positions."""

    mass: float
    spread: float
    variance: float = _CHAIN_VARIANCE
    """The relative variance of its probability, times its calls."""

    def density(self, positions: Floats) -> Floats:
        """The root of the chance to be in the level, which estimates its probability best."""
        far = np.exp(-np.maximum(positions, 0)) / 8
        return np.asarray(np.maximum(np.sqrt(special.ndtr(-positions / self.spread)), far))

    def revised(self, points: _Points, ranked_masses: Floats) -> "_FirstLevel":
        """The cheapest start, as these points show it. They cannot vouch for a bolder one."""
        order, odds = np.argsort(points.g, kind="stable"), special.logit(ranked_masses)
        ends, options, most = points.weights[order].cumsum(), [], max(self.mass, _PLAIN_MASS)
        for mass, factor in product(np.geomspace(self.mass, most, 5), (1, 1.5, 3, 100)):
            # A level that needs a wider spread is not told apart, however few points show it.
            least = min(self.mass * factor, most)
            option = _FirstLevel(max(float(mass), least), self.spread * factor)
            density = option.density(odds - special.logit(option.mass))
            inside = order[: np.searchsorted(ends, option.mass) + 1]
            weights = points.weights[inside]
            moment = (points.weights @ density) * (weights @ (1 / density[inside]))
            options.append(replace(option, variance=max(moment / weights.sum() ** 2 - 1, 1)))
        # With calls shared out well, the roots of the levels' variances add up.
        per_level = math.sqrt(_CHAIN_VARIANCE)
        return min(options, key=lambda o: o.variance**0.5 + per_level * math.log(o.mass, _CHAIN))


class Splitting:
    def __init__(self, run: Run, loop: Loop) -> None:
        self._run, self._runs, self._fit, self._step = run, loop.runs, loop.ranking.fit, 0.6
        self._move, self._pf = create("Markov move", "conditional"), loop.rough_pf.by_rounds
        # A surrogate's spread is about proportional to β.
        beta = -special.ndtri(min(self._pf, 0.1)) * _FIRST_SPREAD / loop.ranking.calibration.spread
        # It may be exact where it looks and blind elsewhere, so it is trusted half-way at most.
        mass = min(max(float(special.ndtr(-beta)), math.sqrt(self._pf)), 1 / _CHAIN)
        self._first = _FirstLevel(mass, _DRAWN_SPREAD)

    def largest_weight(self) -> float:
        return math.inf

    def estimate(self, target: float) -> Estimate:
        evaluator, running = self._run.evaluator, RunningEstimate(self._run)
        # A start that is too bold has heavy chains, so it is tried without them.
        for _ in range(_TRIALS):
            if evaluator.remaining > 10 * _TRIAL_SIZE:
                self._first_level(_TRIAL_SIZE)
        calls = calls_of_subset_simulation(self._pf / self._first.mass / _CHAIN, target)
        # Pf may lie more levels down than expected.
        size = min(_FIRST_PASS * calls, evaluator.remaining / 2) / self._calls_per_point
        done, batches_left = 0, _MOST_BATCHES
        while not running.meets(target):
            first_share, calls_per_point = self._first_share, self._calls_per_point
            most = _MOST_COORDINATES / (self._runs.dimension * max(first_share, 1))
            size = max(min(size, most), _CHAIN * max(self._runs.batch_size, _LEAST_CHAINS))
            count = int(min(size, evaluator.remaining / (1.2 * calls_per_point)))
            if count < _CHAIN * _LEAST_CHAINS:
                break
            running.begin(self, pilot=False)
            running.add(self._pass(count, int(first_share * count)))
            running.report(target, calls_per_point)
            self._pf, done = running.pf or self._pf / _CHAIN, done + count
            batches = 1 + _CHAIN * self._levels
            batches_left -= batches
            # The error is known only roughly. So it aims short of the target while batches last.
            aim = np.interp(batches_left / batches, _PASSES_LEFT, _AIMS) * target
            size = done * float(np.clip((min(running.cov, 0.5) / aim) ** 2 - 1, 0.1, 20))
        return running.estimate(running.meets(target), out_of_calls(target))

    @property
    def _levels(self) -> float:
        """Those of chains."""
        return max(math.log(self._first.mass / self._pf, _CHAIN), 0) + 0.5

    @property
    def _first_share(self) -> float:
        """The first level's calls, over those of any other."""
        return float(np.clip(math.sqrt(self._first.variance / _CHAIN_VARIANCE), 0.4, 4))

    @property
    def _calls_per_point(self) -> float:
        return self._first_share + self._levels

    def _pass(self, size: int, first_size: int) -> Draws:
        """A draw is one point of the first level, with all the chains that descend from it."""
        rng, layers, mass = self._run.rng, [], self._first.mass
        points = self._first_level(first_size)
        for _ in range(_MOST_LEVELS):
            order = np.argsort(points.g, kind="stable")
            rank = int(np.searchsorted(points.weights[order].cumsum(), mass))
            threshold = float(points.g[order[min(rank, len(order) - 1)]])
            if threshold <= 0 or self._run.evaluator.remaining < size:
                break
            inside = points.g <= threshold
            layers.append(_thinned(rng, points[~inside]))
            seeds, total = points[inside], points.weights[inside].sum()
            seeds = seeds[systematic_resample(seeds.weights / total, size // _CHAIN, rng.random())]
            points, mass = self._chains(seeds, threshold, total), total / _CHAIN
        failed, count = points.g <= 0, 4 * size
        points = _joined([*layers, _thinned(rng, points[~failed]), points[failed]])
        u, log_weights = self._runs.lifted(points.u), np.log(points.weights * count)
        return Draws(u, points.g, log_weights, count, points.ancestors)

    def _first_level(self, size: int) -> _Points:
        """Each point of some pools is run with a chance of its own, so they stay independent."""
        rng, first, fit = self._run.rng, self._first, self._fit
        proposal = Proposal.fitted(
            rng, fit.choice.surrogate, first.density, fit.starts, first.mass, fit.proposal.mixture
        )
        parts, pools = [], 1 + size // _POOL_CALLS
        for _ in range(pools):
            pool = proposal.pool(rng, _POOL_FACTOR * size // pools)
            wanted = pool.weights * first.density(pool.positions)
            chances = np.minimum(size / pools * wanted / wanted.sum(), 1)
            ranks = np.flatnonzero(rng.random(len(chances)) < chances)
            weights, masses = pool.weights[ranks] / chances[ranks], pool.ends[ranks + 1]
            parts.append((pool.at(ranks), weights / pools, masses / pool.ends[-1] * (1 - 1e-9)))
        u, weights, masses = (
            np.concatenate(each)[: self._run.evaluator.remaining]
            for each in zip(*parts, strict=True)
        )
        points = _Points(u, self._runs.values(u, keep=False), weights, np.arange(len(u)))
        self._first = first.revised(points, masses)
        return points

    def _chains(self, seeds: _Points, threshold: float, mass: float) -> _Points:
        weights = np.full(len(seeds.g), mass / (_CHAIN * len(seeds.g)))
        states = [seeds]
        for _ in range(_CHAIN):
            here, spread = states[-1], np.full(self._runs.dimension, self._step)
            u = self._move.propose(self._run.rng, here.u, spread)
            g = self._runs.values(u, keep=False)
            refused = g > threshold
            u[refused], g[refused] = here.u[refused], here.g[refused]
            states.append(_Points(u, g, weights, seeds.ancestors))
            self._step = min(self._step * math.exp(1 - refused.mean() - _ACCEPTANCE), 1.0)
        return _joined(states[1:])  # a seed that stayed on would add to the chains' correlation


def _thinned(rng: np.random.Generator, points: _Points) -> _Points:
    share = min(_KEPT_POINTS / max(len(points.g), 1), 1.0)
    kept = points[rng.random(len(points.g)) < share]
    return _Points(kept.u, kept.g, kept.weights / share, kept.ancestors)
