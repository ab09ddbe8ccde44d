"""Subset simulation (Au and Beck 2001), with adaptive conditional sampling.

A pilot run sets the levels and tunes the moves. Then both are frozen, so that each first-level
point grows a tree of chains of its own. The trees are independent and unbiased, and their spread
holds all the correlation within and between levels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Estimate,
    Floats,
    Run,
    Sampler,
    create,
)
from relfw_plugins.toolkit.sampling.chains import Points, Stage, Walker, as_draws
from relfw_plugins.toolkit.sampling.design_points import LevelEstimator
from relfw_plugins.toolkit.sampling.levels import Level, LevelShare, LevelSize, Quantiles, descend
from relfw_plugins.toolkit.sampling.rounds import Rounds
from relfw_plugins.toolkit.sampling.tally import Draws

_DEFAULT_COV = 0.05
_LEVEL_SIZE = 500
_LEAST_SEEDS = 10
_ACCEPTANCE, _FIRST_SCALE = 0.4, 0.6
_LONGEST_CHAIN = 50
# The first level needs this share of the points of a later one, as its points are independent.
_FIRST_SHARE = 2 / 3
# On a plateau a level grows, up to this many points and coordinates.
_MOST_POINTS, _MOST_COORDINATES = 100_000, 10_000_000


@dataclass(frozen=True)
class Subset(LevelEstimator):
    """Subset simulation: Markov chains reach failure through ever rarer levels, at any d.

    Attributes:
        move: the Markov move.
        level_probability: the share of each level that seeds the next.
        level_size: the points of a level in the pilot run.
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
        walker = Walker(run, create("Markov move", self.move))
        least = min(_LEAST_SEEDS, math.ceil(self.level_probability * size / 2))
        with run.evaluator.stage("levels"):
            pilot = _Pilot(walker, size, rounds.sampler)
            descent = descend(pilot, Quantiles(self.level_probability, max(least, 2)))
        trees = _Trees(walker, *pilot.plan(descent.levels))
        rounds.tally.begin(pilot, pilot=True)
        rounds.tally.add(pilot.draws())
        if not descent.obstacle:
            rounds.until_met(lambda: trees, size, patience=math.inf)
        if not rounds.tally.meets(rounds.target):
            rounds.tally.count_all(True)  # the pilot's slight bias is then the lesser error
        found = rounds.estimate(descent.obstacle)
        diagnostics = {
            "thresholds": [level.threshold for level in descent.levels],
            "level_probabilities": [level.probability for level in descent.levels],
        }
        converged = found.converged and not descent.obstacle
        return replace(found, converged=converged, diagnostics={**found.diagnostics, **diagnostics})


class _Pilot:
    """The classical run, whose levels and moves adapt to its own points."""

    def __init__(self, walker: Walker, size: int, sampler: Sampler) -> None:
        self._walker, self._size, self._sampler = walker, size, sampler
        self._dimension = walker.run.evaluator.space.dimension
        self._roots = 0
        self._points = self._fresh(size)
        self._level = Level(math.inf, 1.0)
        self._left: list[tuple[Points, float]] = []
        self._stages: list[Stage] = []
        self._scale = _FIRST_SCALE

    @property
    def g(self) -> Floats:
        return self._points.g

    @property
    def log_weights(self) -> Floats:
        return np.full(len(self.g), math.log(self._weight))

    def move_to(self, level: Level) -> None:
        inside = self.g <= level.threshold
        seeds, steps = self._points[inside], iter(range(1, 1 << 30))
        # Papaioannou et al. (2015), but that seeds say little of a spread near the law's own.
        widths = seeds.u.std(axis=0)
        widths = np.where(widths < 0.5, np.maximum(2 * widths, 0.1), 1.0)

        def tuned(rate: float) -> Floats:
            change = math.exp((rate - _ACCEPTANCE) * 2 / math.sqrt(next(steps)))
            self._scale = min(self._scale * change, 1 / widths.min())
            return np.minimum(self._scale * widths, 1.0)

        stage = Stage(level.threshold, tuned(_ACCEPTANCE), max(self._size / len(seeds.g), 2))
        grown = self._walker.chains(seeds, stage, tuned)
        self._left.append((self._points[~inside], self._weight))
        nearest = float(np.linalg.norm(grown.u, axis=1).min())
        self._stages.append(replace(stage, spread=tuned(_ACCEPTANCE), nearest=nearest))
        self._points, self._level = grown, level

    def widen(self) -> bool:
        count = len(self.g)
        if 2 * count > min(_MOST_POINTS, _MOST_COORDINATES / self._dimension):
            return False
        if self._stages:
            self._points = self._walker.chains(self._points, replace(self._stages[-1], length=2))
        else:
            self._points = Points.join([self._points, self._fresh(count)])
        return True

    def largest_weight(self) -> float:
        return 1.0

    def draws(self) -> Draws:
        layers = [*self._left, (self._points, self._weight)]
        return as_draws([(points, weight * self._roots) for points, weight in layers], self._roots)

    def plan(self, levels: Sequence[Level]) -> tuple[list[Stage], float]:
        """The stages, and the calls of a tree. A level gets points by the variance that it adds."""
        probabilities = np.array([1.0, *(level.probability for level in levels)])
        shares = probabilities[1:] / probabilities[:-1]
        sizes = np.sqrt(np.maximum(1 / shares - 1, 1))
        sizes[:1] *= _FIRST_SHARE
        lengths = np.clip(sizes[1:] / (sizes[:-1] * shares[:-1]), 1, _LONGEST_CHAIN)
        calls = np.cumprod(shares[:-1] * lengths) * (1 - 1 / lengths)
        pairs = zip(self._stages, lengths.tolist(), strict=False)
        return [replace(stage, length=length) for stage, length in pairs], 1 + float(calls.sum())

    @property
    def _weight(self) -> float:
        return self._level.probability / len(self.g)

    def _fresh(self, count: int) -> Points:
        u = self._sampler.draw(self._walker.run.rng, count, self._dimension)
        g = self._walker.run.evaluator.values(u)
        self._roots += count
        return Points(u, g, np.arange(self._roots - count, self._roots))


class _Trees:
    def __init__(self, walker: Walker, stages: Sequence[Stage], calls: float) -> None:
        self._walker, self._run = walker, walker.run
        self._stages = stages
        self.calls = calls

    def propose(self, count: int, sampler: Sampler) -> Floats:
        return sampler.draw(self._run.rng, count, self._run.evaluator.space.dimension)

    def measure(self, proposed: Floats) -> Draws:
        points = Points(proposed, self._run.evaluator.values(proposed), np.arange(len(proposed)))
        layers, weight = [], 1.0
        for stage in self._stages:
            inside = points.g <= stage.threshold
            layers.append((points[~inside], weight))
            points, weight = self._walker.chains(points[inside], stage), weight / stage.length
        return as_draws([*layers, (points, weight)], len(proposed))

    def largest_weight(self) -> float:
        return 1.0
