"""Levels: ever rarer sets of low g, by which subset simulation and its kin reach failure.

Tied values go in or out together. On a plateau a level grows or looks further out, and if g leads
nowhere, a warning says at what probability the levels stopped. `diagnostics` has
`level_probabilities`.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field
from scipy import special

from relfw.plugin import ERROR_G, BudgetExhausted, Count, Floats, Number

LevelShare = Annotated[Number, Field(ge=0.01, le=0.5)]
LevelSize = Annotated[Count, Field(ge=50, le=1_000_000)]

_NEGLIGIBLE, _MOST_LEVELS = 1e-20, 200
# A level that holds more than this share of the one before is no progress.
_STALL = 0.9
# A smooth level leaves out the points that it lowers by more than this, in logarithms.
_DEPTH = 8.0
_WIDTHS = 100


@dataclass(frozen=True)
class Level:
    """The points with g at most `threshold`, weighted by Φ(−g / width) if it has a width."""

    threshold: float
    probability: float
    width: float = 0.0

    @property
    def is_failure(self) -> bool:
        return self.threshold <= 0

    def weights(self, g: Floats, log_weights: Floats) -> Floats:
        """The weights by which to fit a proposal to this level."""
        with np.errstate(over="ignore"):
            heights = special.log_ndtr(-g / self.width) if self.width else 0.0
        return truncated(np.where(g <= self.threshold, log_weights + heights, -np.inf))


EVERYTHING = Level(math.inf, 1.0)


def truncated(log_weights: Floats) -> Floats:
    """Weights that sum to one, with the largest truncated so that no few points decide a fit."""
    finite = np.sort(log_weights[log_weights > -np.inf])
    cap = finite[-math.ceil(math.sqrt(len(finite)) / 2)]
    return np.asarray(special.softmax(np.minimum(log_weights, cap)))


class Population(Protocol):
    def weighted_values(self) -> tuple[Floats, Floats]:
        """The g and log weights of the current level's points; they sum to its probability."""

    def move_to(self, level: Level) -> None: ...

    def widen(self) -> bool:
        """Look harder for lower values of g. Return False once that is no longer worth it."""


@dataclass(frozen=True)
class QuantileLevels:
    """Each level holds about `share` of the one before, and `least` points or more."""

    share: float
    least: int

    def next(self, last: Level, g: Floats, log_weights: Floats) -> Level | None:
        if len(g) < self.least:
            return None
        # Ties go in or out together, and all failing points count as tied.
        values, tie, counts = np.unique(np.maximum(g, 0), return_inverse=True, return_counts=True)
        below = np.bincount(tie, truncated(log_weights)).cumsum()
        enough = counts.cumsum() >= self.least
        if values[0] == 0 and enough[0] and below[0] >= self.share / 2:
            best = 0
        else:
            usable = np.flatnonzero(enough & (below <= _STALL))
            if not len(usable):
                return None
            best = usable[np.abs(np.log(np.maximum(below[usable], 1e-300) / self.share)).argmin()]
        return Level(float(values[best]), float(np.exp(log_weights[tie <= best]).sum()))


@dataclass(frozen=True)
class SmoothLevels(QuantileLevels):
    """The levels of Papaioannou, Geyer and Straub (2019): a smooth indicator, ever sharper.

    Each is the sharpest that keeps `share` of the effective points of the best-served width. Where
    ties in g leave no such level, a quantile serves.
    """

    def next(self, last: Level, g: Floats, log_weights: Floats) -> Level | None:
        sizes = g[(g > 0) & (g < ERROR_G)]
        if len(sizes) < self.least:
            return super().next(last, g, log_weights)
        low, high = np.log(np.quantile(sizes, [0.001, 0.9]))
        widths = np.exp(np.linspace(low - 4, min(high + 3, 700), _WIDTHS))
        levels = [Level(math.inf, 1.0, width) for width in widths.tolist()]
        if np.count_nonzero(g <= 0) >= self.least:
            levels.insert(0, Level(0.0, float(np.exp(log_weights[g <= 0]).sum())))
        effective = np.array([1 / (each.weights(g, log_weights) ** 2).sum() for each in levels])
        level = levels[int(np.argmax(effective >= self.share * effective.max()))]
        if level.is_failure:
            return level
        order = np.argsort(g)
        median = g[order[np.searchsorted(level.weights(g, log_weights)[order].cumsum(), 0.5)]]
        probability = 2 * float(np.exp(log_weights[g <= median]).sum())
        if not probability < _STALL * last.probability:
            return super().next(last, g, log_weights)
        floor = special.log_ndtr(-max(median, 0) / level.width) - _DEPTH
        return Level(-level.width * float(special.ndtri_exp(floor)), probability, level.width)


def descend(population: Population, schedule: QuantileLevels) -> tuple[list[Level], str]:
    """Move down to the last level above failure. Return the levels, and a warning if it cannot."""
    levels = [EVERYTHING]
    try:
        while levels[-1].probability > _NEGLIGIBLE and len(levels) < _MOST_LEVELS:
            level = schedule.next(levels[-1], *population.weighted_values())
            if level is None and population.widen():
                continue
            # With no more evidence to be had, even one point off a plateau shows the way.
            last_resort = QuantileLevels(schedule.share, 1)
            level = level or last_resort.next(levels[-1], *population.weighted_values())
            if level is None:
                cause = "g is flat there, or has no lower values"
                break
            if level.is_failure:
                return [*levels[1:], level], ""
            population.move_to(level)
            levels.append(level)
        else:
            cause = "g may never fail, or it leads away from failure"
    except BudgetExhausted:
        return levels[1:], "max_calls ended the run before the levels reached failure; raise it."
    return levels[1:], (
        f"The levels stopped short of failure, at a probability of about "
        f"{levels[-1].probability:.0e}: {cause}. Try 'auto', which does not follow g alone."
    )
