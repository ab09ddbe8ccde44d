"""Subset simulation (Au and Beck 2001), with adaptive conditional sampling.

A pilot run sets the levels and tunes the moves. Then both are frozen, so that each first-level
point grows a tree of chains of its own. The trees are independent and unbiased, and their spread
holds all the correlation within and between levels.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Estimate,
    Floats,
    Integers,
    MarkovMove,
    Mask,
    Run,
    Sampler,
    create,
)
from relfw_plugins.toolkit.sampling.levels import (
    Level,
    LevelShare,
    LevelSize,
    QuantileLevels,
    descend,
)
from relfw_plugins.toolkit.sampling.rounds import Rounds, Source
from relfw_plugins.toolkit.sampling.running_estimate import Draws
from relfw_plugins.toolkit.search.cross_check import LevelEstimator

_DEFAULT_COV = 0.05
_LEVEL_SIZE = 500
_LEAST_SEEDS = 10
_ACCEPTANCE, _FIRST_SCALE = 0.4, 0.6
_LONGEST_CHAIN = 50
# The first level needs this share of the points of a later one, as its points are independent.
_FIRST_SHARE = 2 / 3
# On a plateau a level grows, up to this many points and coordinates.
_MOST_POINTS, _MOST_COORDINATES = 100_000, 10_000_000
# A move into or out of a level's inner sphere is tried with this chance. It is the same both ways,
# so the chain keeps its law.
_CROSSING_CHANCE = 0.1


@dataclass(frozen=True)
class Subset(LevelEstimator):
    """Subset simulation: Markov chains reach failure through ever rarer levels, at any d.

    Attributes:
        move: the Markov move.
        level_probability: the share of each level that seeds the next.
        level_size: the number of points of a level in the pilot run.
    """

    move: str = "conditional"
    level_probability: LevelShare = 0.1
    level_size: LevelSize | None = None

    capabilities = Capabilities(discrete=True, invariances=ALL_INVARIANCES)

    def __post_init__(self) -> None:
        super().__post_init__()
        create("Markov move", self.move)

    def default_max_calls(self, dimension: int) -> int:
        return 2_000_000

    def follow(self, run: Run) -> Estimate:
        rounds, remaining = Rounds(run, self.sampler, _DEFAULT_COV), run.evaluator.remaining
        size = min(self.level_size or min(_LEVEL_SIZE, max(100, remaining // 20)), remaining)
        move = create("Markov move", self.move)
        least = min(_LEAST_SEEDS, math.ceil(self.level_probability * size / 2))
        with run.evaluator.stage("levels"):
            pilot = _Pilot(run, move, size, rounds.sampler)
            levels, obstacle = descend(pilot, QuantileLevels(self.level_probability, max(least, 2)))
        trees = pilot.frozen(levels)
        rounds.running.begin(trees, pilot=True)
        rounds.running.add(pilot.draws())
        if not obstacle:
            rounds.until_met(lambda: trees, size, patience=math.inf)
        if not rounds.running.meets(rounds.target):
            rounds.running.count_all(True)  # the pilot's slight bias is then the lesser error
        found = rounds.estimate(obstacle)
        diagnostics = {
            "thresholds": [level.threshold for level in levels],
            "level_probabilities": [level.probability for level in levels],
        }
        converged = found.converged and not obstacle
        return replace(found, converged=converged, diagnostics={**found.diagnostics, **diagnostics})


@dataclass(frozen=True)
class _Points:
    u: Floats
    g: Floats
    ancestors: Integers
    """The first-level point that each descends from."""

    def __getitem__(self, rows: Mask) -> "_Points":
        return _Points(self.u[rows], self.g[rows], self.ancestors[rows])


def _joined(parts: Sequence[_Points]) -> _Points:
    columns = zip(*((p.u, p.g, p.ancestors) for p in parts), strict=True)
    return _Points(*map(np.concatenate, columns))


def _as_draws(layers: Sequence[tuple[_Points, float]], count: int) -> Draws:
    """Each layer is a group of points, and the weight of one of them."""
    points = _joined([points for points, _ in layers])
    weights = np.repeat([weight for _, weight in layers], [len(part.g) for part, _ in layers])
    return Draws(points.u, points.g, np.log(weights), count, points.ancestors)


@dataclass(frozen=True)
class _Chains:
    """The settings of the Markov chains within one level."""

    move: MarkovMove
    threshold: float
    spread: Floats
    length: float
    """The mean length of a chain, its seed included."""
    nearest: float = 0.0
    """The level has not been seen within this radius, so calls there are mostly wasted."""

    def grow(
        self, run: Run, seeds: _Points, tuned: Callable[[float], Floats] | None = None
    ) -> _Points:
        """`tuned` gives the spread of the next step from the acceptance rate of the last."""
        rng, states, spread = run.rng, [seeds], self.spread
        lengths = np.floor(self.length + rng.random(len(seeds.g)))
        while (going := lengths > len(states)).any():
            here, lengths = states[-1][going], lengths[going]
            u, g = self.move.propose(rng, here.u, spread), np.full(len(lengths), np.nan)
            within = [np.vecdot(each, each) < self.nearest**2 for each in (u, here.u)]
            tried = (within[0] == within[1]) | (rng.random(len(u)) < _CROSSING_CHANCE)
            tried &= (u != here.u).any(axis=1)
            g[tried] = run.evaluator.values(u[tried])
            kept = g <= self.threshold
            u[~kept], g[~kept] = here.u[~kept], here.g[~kept]
            states.append(_Points(u, g, here.ancestors))
            spread = tuned(float(kept.mean())) if tuned else spread
        return _joined(states)


@dataclass
class _Trees(Source):
    """A draw is one first-level point, with all the chains that descend from it."""

    levels: Sequence[_Chains]
    calls: float = 1.0

    def measure(self, proposed: Floats) -> Draws:
        points = _Points(proposed, self.run.evaluator.values(proposed), np.arange(len(proposed)))
        layers, weight = [], 1.0
        for chains in self.levels:
            inside = points.g <= chains.threshold
            layers.append((points[~inside], weight))
            points, weight = chains.grow(self.run, points[inside]), weight / chains.length
        return _as_draws([*layers, (points, weight)], len(proposed))


class _Pilot:
    """The classical run, whose levels and moves adapt to its own points."""

    def __init__(self, run: Run, move: MarkovMove, size: int, sampler: Sampler) -> None:
        self._run, self._move, self._size, self._sampler = run, move, size, sampler
        self._dimension = run.evaluator.space.dimension
        self._ancestors = 0
        self._points = self._fresh(size)
        self._probability = 1.0
        self._left: list[tuple[_Points, float]] = []
        self._levels: list[_Chains] = []
        self._scale = _FIRST_SCALE

    def weighted_values(self) -> tuple[Floats, Floats]:
        return self._points.g, np.full(len(self._points.g), math.log(self._weight))

    def move_to(self, level: Level) -> None:
        inside = self._points.g <= level.threshold
        seeds, steps = self._points[inside], iter(range(1, 1 << 30))
        # This follows Papaioannou et al. (2015), but takes a spread near 1 as 1, since it is noisy.
        widths = seeds.u.std(axis=0)
        widths = np.where(widths < 0.5, np.maximum(2 * widths, 0.1), 1.0)

        def tuned(rate: float) -> Floats:
            change = math.exp((rate - _ACCEPTANCE) * 2 / math.sqrt(next(steps)))
            self._scale = min(self._scale * change, 1 / widths.min())
            return np.minimum(self._scale * widths, 1.0)

        length = max(self._size / len(seeds.g), 2)
        chains = _Chains(self._move, level.threshold, tuned(_ACCEPTANCE), length)
        grown = chains.grow(self._run, seeds, tuned)
        self._left.append((self._points[~inside], self._weight))
        nearest = float(np.linalg.norm(grown.u, axis=1).min())
        self._levels.append(replace(chains, spread=tuned(_ACCEPTANCE), nearest=nearest))
        self._points, self._probability = grown, level.probability

    def widen(self) -> bool:
        count = len(self._points.g)
        if 2 * count > min(_MOST_POINTS, _MOST_COORDINATES / self._dimension):
            return False
        if self._levels:
            self._points = replace(self._levels[-1], length=2).grow(self._run, self._points)
        else:
            self._points = _joined([self._points, self._fresh(count)])
        return True

    def draws(self) -> Draws:
        layers, count = [*self._left, (self._points, self._weight)], self._ancestors
        return _as_draws([(points, weight * count) for points, weight in layers], count)

    def frozen(self, levels: Sequence[Level]) -> _Trees:
        """Fix the chains' lengths, so that each level gets points by the variance that it adds."""
        probabilities = np.array([1.0, *(level.probability for level in levels)])
        shares = probabilities[1:] / probabilities[:-1]
        sizes = np.sqrt(np.maximum(1 / shares - 1, 1))
        sizes[:1] *= _FIRST_SHARE
        lengths = np.clip(sizes[1:] / (sizes[:-1] * shares[:-1]), 1, _LONGEST_CHAIN)
        calls = np.cumprod(shares[:-1] * lengths) * (1 - 1 / lengths)
        pairs = zip(self._levels, lengths.tolist(), strict=False)
        chains = [replace(each, length=length) for each, length in pairs]
        return _Trees(self._run, chains, 1 + float(calls.sum()))

    @property
    def _weight(self) -> float:
        return self._probability / len(self._points.g)

    def _fresh(self, count: int) -> _Points:
        u = self._sampler.draw(self._run.rng, count, self._dimension)
        g = self._run.evaluator.values(u)
        self._ancestors += count
        return _Points(u, g, np.arange(self._ancestors - count, self._ancestors))
