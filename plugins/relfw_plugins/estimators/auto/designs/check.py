"""The usual loop at one design, with the joint surrogate in place of its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import ERROR_G, Floats, Integers, Run
from relfw_plugins.estimators.auto.calibration import Calibration
from relfw_plugins.estimators.auto.designs.contracts import LimitState
from relfw_plugins.estimators.auto.designs.joint import JointFit
from relfw_plugins.estimators.auto.local_searches import LocalSearches
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.pooled import PooledRounds
from relfw_plugins.estimators.auto.ranking import Ranking
from relfw_plugins.estimators.auto.rough_pf import RoughPf
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.estimators.auto.selection import Choice
from relfw_plugins.estimators.auto.strata import Round
from relfw_plugins.toolkit.surrogates.nearest import unit_rows
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_LEAST_ERROR = 0.3  # of the target
_SURE, _FAR = 1.5, 2.5  # in standard errors, and as a factor
_EARLIER_SHARE = 0.35
_NEAR = 3.0  # in a frame's coordinates


@dataclass(frozen=True, eq=False)
class _Lowered:
    """A surrogate of g less a level."""

    surrogate: Surrogate
    level: float
    unit: float

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values = self.surrogate.predict(u)[0] - self.level
        return values, values / self.unit

    def gradients(self, u: Floats) -> Floats:
        steps = 0.1 * unit_rows(self.surrogate.gradients(u))
        rises = self.predict(u + steps)[1] - self.predict(u - steps)[1]
        return np.asarray(50 * rises[:, None] * steps)


class _Search(RegionSearch):
    def __init__(
        self, run: Run, runs: Runs, fit: JointFit, state: LimitState, share: float
    ) -> None:
        super().__init__(run.rng, runs, share)
        self.local = _LocalSearches(run.rng, runs)
        self._design, self._model = fit.frame.centre, state.model

    def probes(self, surrogate: Surrogate, pf: float) -> Floats:
        u = super().probes(surrogate, pf)
        self._model.probes.append((self._design, u))
        return u


class _LocalSearches(LocalSearches):
    def from_points(self, u: Floats, g: Floats, pf: float) -> list[Polyhedron]:
        """Its starts are run again, since they may have been carried over from another design."""
        if self._runs.evaluator.remaining < 4 * len(u):
            return []
        return super().from_points(u, self._runs.values(u, keep=False), pf)


class _Selector:
    def __init__(self, fit: JointFit, search: RegionSearch, level: float) -> None:
        self._fit, self._found, self._level = fit, search.local.planes.regions, level
        self._n_added = 0

    def fitted(self, data: TrainingSet, clear: float) -> Choice:
        fit, level = self._fit, self._level
        if new := self._found[self._n_added :]:
            self._n_added = len(self._found)
            fit.add_regions([replace(r, distances=r.distances + level / r.slopes) for r in new])
        fit.fit(fit.frame, clear)
        section = fit.section(fit.frame.centre)
        surrogate = _Lowered(section, level, fit.data.unit) if level else section
        return replace(fit.choice, surrogate=surrogate)

    def judge(self, u: Floats, g: Floats) -> None:
        self._fit.judge_at_centre(u, g + self._level)


class _Ranking(Ranking):
    """A short round has too few outcomes to show that the surrogate is worse than it was.

    Its values of g show it. Nor can it vouch for an error far below the target.
    """

    _is_first_round = True

    def calibrate(self, drawn: Round, data: TrainingSet, rows: Integers) -> float:
        pool, plain = self.fit.pool, rows[~data.tied[rows]]
        if len(plain) and self._is_first_round:
            values, scores = self.fit.choice.surrogate.predict(data.u[plain])
            positions = np.interp(scores, pool.scores, pool.positions)
            if (near := (np.abs(positions) < 2) & (values != 0)).any():
                called_for = data.g[plain][near] * np.median(scores[near] / values[near])
                misses = np.interp(called_for, pool.scores, pool.positions) - positions[near]
                if (miss := float(np.quantile(np.abs(misses), 0.7))) > 2 * self.calibration.spread:
                    self.calibration = Calibration.about(miss)
        self._is_first_round = False
        return super().calibrate(drawn, data, rows)

    def _error(self, drawn: Round) -> float:
        return math.hypot(super()._error(drawn), _LEAST_ERROR * min(self._target, 0.05) * drawn.pf)


class Check(Loop):
    """Estimates the probability that g is at most `level`, at the centre of the fit's frame."""

    def prepare(
        self, fit: JointFit, state: LimitState, known: Calibration, share: float, level: float
    ) -> None:
        """`share` is that of the usual probes. Those of other limit states stand in for them."""
        self.search = _Search(self._run, self.runs, fit, state, share)
        selection = _Selector(fit, self.search, level)
        self.ranking = _Ranking(self._run.rng, self.runs, selection, known, self._target)
        self.rough_pf, self.runs.level = RoughPf(self.runs, fit.pf), level
        self._earlier_calls, self._all_rounds = self._run.evaluator.spent, PooledRounds(0)

        # The runs of nearby designs show where it has looked, and what it has seen there.
        data, dimension = fit.data, self.runs.dimension
        distances = np.abs(data.u[:, dimension:]).max(axis=1, initial=0)
        rows = np.flatnonzero(distances <= max(_NEAR, np.quantile(distances, 0.3)))
        u, g = data.u[rows, :dimension], data.g[rows]
        moves = (
            fit.section(fit.frame.centre).predict(u)[0]
            - fit.choice.surrogate.predict(data.u[rows])[0]
        )
        is_plain = ~data.tied[rows] & (np.abs(g) < ERROR_G) & (distances[rows] > 0)
        if data.whole_table is not None:
            self.runs.add(u[:0], g[:0], np.empty((0, len(data.whole_table.units))))
        self.runs.add(u, g + np.where(is_plain, moves, 0) - level, None)
        self.search.known_probes = np.flatnonzero(
            np.isin(fit.numbers[rows], state.probes_near(fit.frame))
        )

    def _count(
        self, drawn: Round, planned: float, wanted: float, error: float, found_region: bool
    ) -> None:
        super()._count(drawn, planned, wanted, error, found_region)
        if found_region:
            self._all_rounds.clear()
        elif drawn.pf:
            self._all_rounds.add(drawn, planned, error)

    def is_outside(self, low: float, high: float) -> bool:
        """Whether Pf is. Rounds too rough to count may show it, and then make the estimate."""
        rounds = self.pooled if self.pooled.pf else self._all_rounds
        if not rounds.pf:
            return len(self.costs) > 1 and not low / _FAR <= self.rough_pf.by_rounds <= high * _FAR
        factor = math.exp(_SURE * min(rounds.cov, 10))
        if is_outside := not low / factor <= rounds.pf <= high * factor:
            self.pooled = rounds
        return is_outside

    @property
    def _learning_calls(self) -> float:
        """A short round shows as well as a long one that the design has to move again."""
        return super()._learning_calls - (1 - _EARLIER_SHARE) * self._earlier_calls

    @property
    def _detail(self) -> int:
        return 1
