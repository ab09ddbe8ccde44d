"""The probability of failure on lines, along which the position is a standard normal score.

A grid with a random offset finds the failing intervals, and the root finder their ends. Each
interval is taken from safe end to safe end, and counts only if a point drawn in it fails, so
inexact roots cost variance and not bias. One shorter than the grid's step is weighted by its chance
of being hit. That fails only where safe gaps are as short too, which a safe drawn point reveals.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relfw.plugin import Estimate, Floats, Integers, Mask, Run
from relfw_plugins.toolkit.sampling.designs import normal_between, normal_mass
from relfw_plugins.toolkit.sampling.proposals import OUTER_SCORE, SCORE_STEP
from relfw_plugins.toolkit.sampling.rounds import PATIENCE, Rounds, Source
from relfw_plugins.toolkit.sampling.running_estimate import Draws
from relfw_plugins.toolkit.search.roots import Brackets

_PILOT_LINES, _LEAST_LINES = 24, 64
_COARSE_STEP, _MOST_HALVINGS = 3.0, 3
_BRACKET, _THIN_BRACKET, _PRECISION = 0.02, 0.002, 1e-4
# The grid leaves out this share of Pf, or less under a tight target.
_LEFT_OUT = 1e-3
# The fine steps span all but this share of the failures on each side, and a margin.
_OUTSIDE_SHARE, _ZONE_MARGIN = 0.01, 0.5
# The step is halved while intervals or gaps about as short as it hold this share of Pf.
_THIN_SHARE = 0.05
# Gaps that the grid stepped over hide about as much failure as they hold, so fewer are allowed.
_HIDDEN_SHARE = 0.01
_JUMP = 6.0  # g jumps where its slope is this many times that between the grid's nodes
_TOO_FINE = (
    "Failure comes and goes along the lines within less than their step, so Pf may be too low; "
    "give a smaller step, or use 'auto'."
)


@dataclass(frozen=True)
class Lines:
    at: Callable[[Integers, Floats], Floats]
    """Gives the points at one position on each of the lines with the given indices."""
    starts: Floats
    """Each line counts from this position on."""
    log_weights: Floats


@dataclass(frozen=True)
class Grid:
    """Positions within ±`reach`: a `step` apart from `low` to `high`, and sparse elsewhere."""

    low: float
    high: float
    reach: float
    step: float

    def nodes(self, rng: np.random.Generator, starts: Floats) -> tuple[Integers, Floats, Floats]:
        """Line by line, each node's line, its position and its weight in an integral along it."""
        positions, ticks = self._knots()
        numbers = rng.random((len(starts), 1)) + np.arange(math.ceil(ticks[-1]))
        grid = np.column_stack([starts, np.interp(numbers, ticks, positions)])
        used = np.column_stack(
            [np.abs(starts) < self.reach, (numbers < ticks[-1]) & (grid[:, 1:] > starts[:, None])]
        )
        lines, columns = np.nonzero(used)
        t = grid[used]
        steps = np.where((positions[1] <= t) & (t < positions[2]), self.step, self._coarse)
        return lines, t, steps * (columns > 0) * np.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)

    def steps_between(self, low: Floats, high: Floats) -> Floats:
        return np.asarray(np.interp(high, *self._knots()) - np.interp(low, *self._knots()))

    @property
    def size(self) -> float:
        return float(self._knots()[1][-1])

    @property
    def _coarse(self) -> float:
        return max(self.step, _COARSE_STEP)

    def _knots(self) -> tuple[Floats, Floats]:
        positions = np.clip([-math.inf, self.low, self.high, math.inf], -self.reach, self.reach)
        steps = np.diff(positions) / [self._coarse, self.step, self._coarse]
        return positions, np.append(0, steps.cumsum())


class LineIntegration(Source, ABC):
    """Draws lines, on a grid that follows where failure has been met."""

    def __init__(self, run: Run, sampler: str, grid: Grid) -> None:
        self.run, self.grid = run, grid
        self._rounds = Rounds(run, sampler)
        self._finest = grid.step / 2**_MOST_HALVINGS
        self._extra_calls = 4.0
        # A row for each failing interval holds the position of its drawn point, and its weight.
        self._failures = np.empty((0, 2))
        # At the present step, these sum the weights of all intervals, thin ones and broken ones.
        self._seen = np.zeros(3)

    @abstractmethod
    def lines(self, normal: Floats) -> Lines:
        """One line from each standard normal point."""

    def estimate(self) -> Estimate:
        rounds = self._rounds
        while not rounds.out_of_calls:  # pilot rounds go on until the grid has settled
            reach, step = self.grid.reach, self.grid.step
            rounds.draw(self, _PILOT_LINES, pilot=True)
            self._adapt_grid()
            if math.ceil(reach) == math.ceil(self.grid.reach) and step == self.grid.step:
                break
        if len(self._failures):
            rounds.size_by_trial(self, _LEAST_LINES)
            self._adapt_grid()
        patience = math.inf if len(self._failures) else PATIENCE
        rounds.until_met(lambda: self, _LEAST_LINES, patience, self._adapt_grid)
        found = rounds.estimate()
        if self._seen[2] > rounds.target * self._seen[0]:
            found = replace(found, converged=False, warnings=[_TOO_FINE, *found.warnings])
        diagnostics = {**found.diagnostics, "step": self.grid.step}
        return replace(found, diagnostics=diagnostics, handover=rounds.running.roots())

    @property
    def calls(self) -> float:
        return max(2.0, self.grid.size + self._extra_calls)

    def measure(self, proposed: Floats) -> Draws:
        evaluator, rng, lines = self.run.evaluator, self.run.rng, self.lines(proposed)
        before = evaluator.spent
        owners, t, shares = self.grid.nodes(rng, lines.starts)
        u = lines.at(owners, t)
        g = evaluator.values(u)
        own, low, high, chances, thin, roots = self._intervals(lines, owners, t, g)
        drawn = normal_between(low, high, rng.uniform(1e-16, 1, len(own)))
        inner = lines.at(own, drawn)
        found = evaluator.values(inner)
        masses = normal_mass(low, high) / chances
        self._extra_calls = (evaluator.spent - before) / len(proposed) - self.grid.size

        # The safe nodes stand for the safe side in the sample.
        kept = np.append((g > 0) & (shares > 0), (found <= 0) & (masses > 0))
        owners = np.append(owners, own)[kept]
        log_weights = np.log(np.append(shares, masses)[kept]) + lines.log_weights[owners]
        failures = np.column_stack([drawn, masses * np.exp(lines.log_weights[own])])
        self._failures = np.vstack([self._failures, failures[(found <= 0) & (masses > 0)]])
        hidden = (found > 0) & (low + _BRACKET < drawn) & (drawn < high - _BRACKET)
        self._seen += np.array([found <= 0, thin & (found <= 0), hidden]) @ failures[:, 1]
        points, values = np.vstack([u, inner])[kept], np.append(g, found)[kept]
        return Draws(points, values, log_weights, len(proposed), owners, roots)

    def _intervals(
        self, lines: Lines, owners: Integers, t: Floats, g: Floats
    ) -> tuple[Integers, Floats, Floats, Floats, Mask, Draws]:
        """Each failing interval's line, ends, chance of being hit, thinness and roots."""
        fails, change = g <= 0, np.diff(owners, prepend=-1, append=-1) != 0
        edge = change | np.diff(fails, prepend=False, append=False)
        first, last = np.flatnonzero(fails & edge[:-1]), np.flatnonzero(fails & edge[1:])
        closed = ~np.array([change[first], change[last + 1]])
        failing, safe = np.array([first, last])[closed], np.array([first - 1, last + 1])[closed]
        lone = np.broadcast_to(closed.all(axis=0) & (first == last), closed.shape)[closed]

        def values(rows: Integers, positions: Floats) -> Floats:
            return self.run.evaluator.values(lines.at(owners[failing[rows]], positions))

        brackets = Brackets(t[safe], g[safe], t[failing], g[failing])
        usual = brackets.slopes.copy()
        brackets.narrow(values, np.where(lone, _THIN_BRACKET, _BRACKET), _PRECISION)
        own = owners[first]
        ends = np.array([lines.starts[own], np.full(len(own), np.inf)])
        roots = ends.copy()
        ends[closed], roots[closed] = brackets.safe, brackets.roots
        steps = self.grid.steps_between(*roots)
        on_start = t[first] == lines.starts[own]  # that node is always there
        chances = np.where(on_start, 1.0, np.clip(steps, 1e-12, 1))
        gaps = self.grid.steps_between(roots[1, :-1], roots[0, 1:])
        thin = closed.all(axis=0) & (steps < 1.5)
        thin[1:] |= (own[1:] == own[:-1]) & (gaps < 1.5)
        rooted, hit = (np.broadcast_to(each, closed.shape)[closed] for each in (own, chances))
        return own, ends[0], ends[1], chances, thin, _roots(lines, rooted, hit, brackets, usual)

    def _adapt_grid(self) -> None:
        grid, running = self.grid, self._rounds.running
        if not len(self._failures):
            reach = min(grid.reach + SCORE_STEP, OUTER_SCORE)
            self.grid = replace(grid, high=reach, reach=reach)
            return
        positions, weights = self._failures[np.argsort(self._failures[:, 0])].T
        pf = running.pf or weights.sum() / running.drawn
        left_out = min(pf, 1.0) * min(_LEFT_OUT, self._rounds.target / 20)
        reach = min(max(grid.reach, -float(special.ndtri(left_out))), OUTER_SCORE + 2)
        bounds = np.array([_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE]) * weights.sum()
        low, high = positions[np.searchsorted(weights.cumsum()[:-1], bounds)]
        step, (whole, thin, hidden) = grid.step, self._seen
        if (thin > _THIN_SHARE * whole or hidden > _HIDDEN_SHARE * whole) and step > self._finest:
            step, self._seen = step / 2, np.zeros(3)
            if hidden:
                running.count_all(False)
        margin = _ZONE_MARGIN + 3 / math.sqrt(len(positions))  # few failures tell little
        self.grid = Grid(low - margin, high + margin - _ZONE_MARGIN, reach, step)


def _roots(
    lines: Lines, owners: Integers, chances: Floats, brackets: Brackets, usual: Floats
) -> Draws:
    """The roots as weighted points. A jump has infinite g, and weighs the probability beyond."""
    t, slopes = brackets.roots, brackets.slopes
    with np.errstate(all="ignore"):
        is_root = (slopes > 0) & (slopes < _JUMP * usual)
        log_density = -(t**2) / 2 - np.log(math.sqrt(2 * math.pi) * slopes)
    log_weights = np.where(is_root, log_density, special.log_ndtr(-np.abs(t)))
    log_weights += lines.log_weights[owners] - np.log(chances)
    u, g = lines.at(owners, brackets.safe), np.where(is_root, brackets.g_safe, np.inf)
    return Draws(u, g, log_weights, 0, owners)
