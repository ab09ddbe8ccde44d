"""Stratified sampling along a ranking.

Candidates are laid end to end by their weights, from the surest failure to the surest safety. Each
stratum is a stretch of that line, so its mass is known with no call. Calls go where the outcome is
in doubt, as Neyman's rule says, and thin out geometrically to the far end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats, Integers, Mask, Run, SampleBuilder, WeightedSample
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.crowd import Candidates
from relfw_plugins.toolkit.surrogates.frame import Frame

# Near failure no call stands for more of Pf than this share of the error aimed at, or than this.
_FINE, _COARSEST = 0.56, 0.04
# Past the border, each call stands for this share of the mass between it and the border.
_LADDER, _ROUGH_LADDER, _LADDER_GROWTH = 0.2, 0.025, 0.3
_SHARP, _EVEN_CALLS = 0.15, 120
_STRATUM, _MOST_STRATA = 4, 100
# The doubt is taken to be this much wider than calibrated: for the size of a round, and its spread.
_CAUTION, _FEAR = 1.05, 1.3
_USUAL_ERROR, _DOUBT_SHARE = 0.045, 0.3


class Ranking:
    """Masses are in units of `pf`, which is what the calibration expects."""

    def __init__(self, candidates: Candidates, calibration: Calibration) -> None:
        order = np.argsort(candidates.scores, kind="stable")
        self.candidates = candidates[order]
        chances = calibration.chance(self.candidates.scores)
        self.pf = max(float(self.candidates.weights @ chances), 1e-200)
        self.mass_error = self.candidates.error(chances)
        self._ends = np.append(0, self.candidates.weights.cumsum() / self.pf)
        total = max(self._ends[-1], 1e-9)
        far = np.geomspace(2, max(total, 2), 2 + int(20 * min(math.log(max(total / 2, 1)), 100)))
        self._cells = np.unique(np.minimum(np.append(np.linspace(0, 2, 401), far), total))
        self._doubts = self.doubts(self._cells, calibration.widened(_CAUTION))
        self._feared = self.doubts(self._cells, calibration.widened(_FEAR))

    def doubts(self, edges: Floats, calibration: Calibration) -> Floats:
        """The variance of one outcome between each two edges."""
        masses = self.candidates.weights * calibration.chance(self.candidates.scores) / self.pf
        failing = np.diff(np.interp(edges, self._ends, np.append(0, masses.cumsum())))
        chances = np.clip(failing / np.diff(edges), 0, 1)
        return np.asarray(chances * (1 - chances))

    def allocation(self, error: float, is_rough: bool) -> Floats:
        """The calls in each cell that would give this relative error."""
        widths = np.diff(self._cells)
        past = np.maximum(self._cells[1:] - 1, 0)
        needs = widths * np.sqrt(self._doubts)
        # Where many calls go to the doubt, a few more make the sure part count for little.
        finest = min(_FINE * error, _COARSEST, 6 * error**2 / max(needs.sum() ** 2, 1e-12))
        # A sketch that is in much doubt is also more often wrong where it is sure.
        rung = _LADDER * min(
            1.0, math.sqrt(finest / 0.025), max(_SHARP / (needs.sum() + 1e-9), 0.35)
        )
        if is_rough:
            rung = min(rung, _ROUGH_LADDER)
        ladder = rung * past * (1 + past) ** _LADDER_GROWTH
        if (is_rough or needs.sum() > _SHARP) and self._cells[-1] < _EVEN_CALLS:
            # Where failure is not very rare, a few even calls would show any large part missed.
            ladder = np.minimum(ladder, self._cells[-1] / _EVEN_CALLS)
        least = widths / np.maximum(finest, ladder)
        allowed = error**2 - finest**2
        shape = widths * np.sqrt(self._feared)
        factor = float((needs**2 / (shape + 1e-300)).sum()) / allowed
        for _ in range(6):
            factor *= min(float((needs**2 / np.maximum(least, factor * shape)).sum()) / allowed, 1)
        return np.asarray(np.maximum(least, factor * shape))

    def about_border(self, decay: float, is_rough: bool) -> Floats:
        """An allocation that is even through failure, and falls by this power of the mass."""
        even = np.diff(self._cells) / np.maximum(self._cells[:-1], 1) ** decay
        usual = self.allocation(_USUAL_ERROR, is_rough)
        return np.asarray(
            (1 - _DOUBT_SHARE) * even / even.sum() + _DOUBT_SHARE * usual / usual.sum()
        )

    def sample(self, run: Run, frame: Frame, allocation: Floats, count: int) -> "Round":
        """Run the model at `count` points, spread as `allocation` is."""
        n_strata = min(max(count // _STRATUM, 1), _MOST_STRATA)
        firsts = np.linspace(0, count, n_strata + 1).round().astype(np.intp)
        edges = np.interp(
            firsts / count * allocation.sum(), np.append(0, allocation.cumsum()), self._cells
        )
        edges[-1] = self._cells[-1]
        sizes = np.diff(firsts)
        strata = np.repeat(np.arange(n_strata), sizes)
        steps = (np.diff(edges) / sizes)[strata]
        places = edges[strata] + steps * (np.arange(count) - firsts[strata] + run.rng.random(count))
        rows = np.minimum(np.searchsorted(self._ends, places, "right"), len(self._ends) - 1) - 1
        distinct, copies = np.unique(rows, return_inverse=True)
        u = frame.lift(self.candidates.z[distinct], run.rng)
        g = run.evaluator.values(u)
        scores = self.candidates.scores[rows]
        weights = steps * self.pf
        picked = np.bincount(strata, self.candidates.weights[rows] / weights) / sizes
        return Round(self, edges, u[copies], g[copies], scores, weights, strata, picked)


@dataclass(frozen=True)
class Round:
    """The weights of its failing points sum to an unbiased estimate of Pf."""

    ranking: Ranking
    edges: Floats
    u: Floats
    g: Floats
    scores: Floats
    weights: Floats
    strata: Integers
    pool_shares: Floats

    @property
    def failed(self) -> Mask:
        return self.g <= 0

    @property
    def pf(self) -> float:
        return float(self.weights @ self.failed)

    def variance(self, calibration: Calibration) -> float:
        """Outcomes that all agree with the ranking show no variance, yet leave some."""
        sizes, masses = np.bincount(self.strata), np.diff(self.edges) * self.ranking.pf
        shares = np.bincount(self.strata, self.failed) / sizes
        seen = masses**2 @ (shares * (1 - shares) / np.maximum(sizes - 1, 1))
        # Each call has a stretch of its stratum to itself.
        own_edges = np.append(0, self.weights.cumsum()) / self.ranking.pf
        expected = self.weights**2 @ self.ranking.doubts(own_edges, calibration)
        one_more = float(np.median(self.weights[own_edges[:-1] < 1]))
        return float(max(seen, expected) + one_more**2 + (self.ranking.mass_error * self.pf) ** 2)


def sample_of(run: Run, rounds: Sequence[Round]) -> WeightedSample:
    builder, first = SampleBuilder(run.evaluator.space, run.rng), 0
    for drawn in rounds:
        log_weights = np.log(drawn.weights * len(drawn.g))
        for stratum in range(drawn.strata[-1] + 1):
            own = drawn.strata == stratum
            builder.add(drawn.u[own], drawn.g[own], log_weights[own], first + stratum)
        first += drawn.strata[-1] + 1
    shares = np.concatenate([drawn.pool_shares for drawn in rounds]) if rounds else None
    return replace(builder.build(), pool_shares=shares)
