"""Points that join a round only for the learners' sake, to show them what the surrogate lacks.

A round's own points follow the surrogate's ranking, so they seldom meet a mode that it does not
know. These are no part of the estimate.
"""

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, Integers
from relfw_plugins.estimators.auto.search import (
    FEW_INPUTS,
    MOVE,
    may_hide_modes,
    missed_failures,
)
from relfw_plugins.toolkit.sampling.designs import moved
from relfw_plugins.toolkit.surrogates import exploration
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_NEIGHBOURS = 15
_LONG, _PROBE_SHARE, _MOST_PROBES = 1000, 0.2, 300
_COPIES, _KEPT, _LEAST_REDRAWN = 5, 0.65, 30


class TrainingPoints:
    def __init__(self, rng: np.random.Generator, runs: Runs) -> None:
        self._rng, self._runs = rng, runs
        self._outliers = runs.u[:0]
        self._redrawn: set[bytes] = set()

    def wide(self, count: int, reach: float) -> Floats:
        """In any direction, about as far out as failure lies, where every mode governs some."""
        u = self._rng.standard_normal((count, self._runs.dimension))
        radii = reach * self._rng.uniform(0.75, 1.05, (count, 1))
        return np.asarray(u * radii / norm(u, axis=1, keepdims=True))

    def further_probes(self, surrogate: Surrogate, pf: float, round_size: int) -> Floats:
        """A g that takes long to learn has many modes, so probing keeps up with the calls."""
        runs = self._runs
        if not may_hide_modes(runs) or runs.evaluator.spent < _LONG:
            return runs.u[:0]
        count = min(int(_PROBE_SHARE * round_size), _MOST_PROBES, self.room)
        return exploration.probes(self._rng, surrogate, runs.u, pf, count)

    def note_outliers(self, surrogate: Surrogate, rows: Integers, spread: float) -> None:
        """Keep those of these runs that failed two spreads on the surrogate's safe side."""
        u = self._runs.u[rows[self._runs.g[rows] <= 0]]
        scores = surrogate.predict(u)[1] if len(u) else np.empty(0)
        count = np.count_nonzero(scores > spread / 2 + 0.05)
        self._outliers = u[np.argsort(-scores, kind="stable")[:count]]

    def near_outliers(self, round_size: int) -> Floats:
        outliers = self._outliers
        count = min(round_size // 4, _NEIGHBOURS * len(outliers), self.room)
        rows = np.resize(np.arange(min(count // 6 + 1, len(outliers))), count)
        return moved(self._rng, outliers[rows], MOVE)

    def redrawn(
        self, data: TrainingSet, surrogate: Surrogate, clear: float, round_size: int
    ) -> Floats:
        """Failing runs that the surrogate calls safe, with some of their inputs drawn anew.

        A probe lies too far out to learn from. Its copies that still fail are nearer, and show
        which inputs its mode depends on, for far fewer calls than a gradient among many inputs.
        """
        if self._runs.gradient_cost <= FEW_INPUTS:
            return data.u[:0]
        u = data.u[missed_failures(data, surrogate, clear, self._redrawn)]
        count = min(max(round_size // 2, _LEAST_REDRAWN), self.room) // _COPIES
        u = u[np.argsort(norm(u, axis=1), kind="stable")[:count]]
        self._redrawn.update(point.tobytes() for point in u)
        u = np.repeat(u, _COPIES, axis=0)
        return np.where(self._rng.random(u.shape) < _KEPT, u, self._rng.standard_normal(u.shape))

    @property
    def room(self) -> int:
        """The most of one kind, so that the round itself keeps enough of the budget."""
        return self._runs.evaluator.remaining // 10
