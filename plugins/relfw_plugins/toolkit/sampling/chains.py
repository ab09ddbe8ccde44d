"""Markov chains within a level, which remember the first-level point that each comes from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers, MarkovMove, Mask, Run
from relfw_plugins.toolkit.sampling.tally import Draws

# The chance that a move into or out of a stage's inner sphere is tried. It is the same both ways,
# so the chain keeps its law.
_CROSSING_CHANCE = 0.1


@dataclass(frozen=True)
class Points:
    u: Floats
    g: Floats
    roots: Integers
    """The first-level point that each descends from."""

    def __getitem__(self, rows: Mask) -> Points:
        return Points(self.u[rows], self.g[rows], self.roots[rows])

    @classmethod
    def join(cls, parts: Sequence[Points]) -> Points:
        return cls(*(np.concatenate([getattr(p, n) for p in parts]) for n in ("u", "g", "roots")))


def as_draws(layers: Sequence[tuple[Points, float]], count: int) -> Draws:
    """From groups of points, each with the weight of one of its points."""
    points = Points.join([points for points, _ in layers])
    weights = np.repeat([weight for _, weight in layers], [len(part.g) for part, _ in layers])
    return Draws(points.u, points.g, np.log(weights), count, points.roots)


@dataclass(frozen=True)
class Stage:
    threshold: float
    spread: Floats
    length: float
    """The mean length of its chains, seeds included."""
    nearest: float = 0.0
    """The level has not been seen within this radius, so calls there are mostly wasted."""


@dataclass(frozen=True)
class Walker:
    run: Run
    move: MarkovMove

    def chains(
        self, seeds: Points, stage: Stage, tuned: Callable[[float], Floats] | None = None
    ) -> Points:
        """`tuned` gives the spread of the next step from the share of the last that was kept."""
        rng, states, spread = self.run.rng, [seeds], stage.spread
        lengths = np.floor(stage.length + rng.random(len(seeds.g)))
        while (going := lengths > len(states)).any():
            here, lengths = states[-1][going], lengths[going]
            u, g = self.move.propose(rng, here.u, spread), np.full(len(lengths), np.nan)
            within = [np.vecdot(each, each) < stage.nearest**2 for each in (u, here.u)]
            tried = (within[0] == within[1]) | (rng.random(len(u)) < _CROSSING_CHANCE)
            tried &= (u != here.u).any(axis=1)
            g[tried] = self.run.evaluator.values(u[tried])
            kept = g <= stage.threshold
            u[~kept], g[~kept] = here.u[~kept], here.g[~kept]
            states.append(Points(u, g, here.roots))
            spread = tuned(float(kept.mean())) if tuned else spread
        return Points.join(states)
