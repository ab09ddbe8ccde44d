"""The surrogate that ranks the points, and what fresh runs have shown of its errors."""

from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats, Integers
from relfw_plugins.estimators.auto.calibration import Calibration, position_errors
from relfw_plugins.estimators.auto.local_errors import LocalErrors
from relfw_plugins.estimators.auto.selection import Choice, Selector
from relfw_plugins.estimators.auto.steep_faces import with_bounded_slope
from relfw_plugins.estimators.auto.strata import Allocation, Round
from relfw_plugins.toolkit.surrogates.exploration import in_each_mode
from relfw_plugins.toolkit.surrogates.pool import Pool, Proposal
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_TRIAL_POOL, _LEAST_POOL, _POINTS_PER_CALL = 4000, 12_000, 8
_EXACT_SPREAD, _ROUGH_SPREAD = 0.08, 1.2
_REFIT_GAIN = 0.8  # a refit's errors over those before it, unless the last three gained less
_NEAR_POINTS = 500
_COSTLY = 1000  # calls; for fewer, local errors save too few to be worth their time


@dataclass(frozen=True)
class Fit:
    """A surrogate, and what draws and ranks points for it."""

    choice: Choice
    proposal: Proposal
    pool: Pool
    starts: Floats
    n_runs: int


class Ranking:
    def __init__(
        self,
        rng: np.random.Generator,
        runs: Runs,
        selection: Selector,
        calibration: Calibration,
        target: float,
    ) -> None:
        self._rng, self._runs, self._selection, self._target = rng, runs, selection, target
        self.calibration = calibration
        self.latest: Surrogate
        """The surrogate that has seen the most runs."""
        self._fit: Fit | None = None
        self._local_errors, self._has_local_errors = LocalErrors(runs.dimension), False
        self._spreads: list[float] = []
        self._fresh: list[tuple[Floats, Floats]] = []
        """The runs that the learners are yet to be judged on."""

    @property
    def fit(self) -> Fit:
        assert self._fit is not None
        return self._fit

    @property
    def is_exact(self) -> bool:
        return self.calibration.spread <= _EXACT_SPREAD

    @property
    def is_rough(self) -> bool:
        return self.calibration.spread > _ROUGH_SPREAD

    @property
    def clear(self) -> float:
        """The score from which the surrogate is sure of safety: about four of its spreads."""
        return 0.3 + 1.2 * self.calibration.spread

    def training_set(self, reach: float) -> TrainingSet:
        return self._runs.training_set(self._fit.choice.surrogate if self._fit else None, reach)

    def refit(self, data: TrainingSet, planes: TangentPlanes, least: float) -> None:
        """Judge the learners, and fit the best. Pools take at least the mass `least` to fail."""
        rng, last = self._rng, self._fit
        if self._fresh:
            self._selection.judge(*map(np.concatenate, zip(*self._fresh, strict=True)))
        choice = self.learn(data)
        if last:
            self._spreads = spreads = [*self._spreads[-3:], self.calibration.spread]
            gain = (spreads[-1] / spreads[0]) ** (1 / 3) if len(spreads) > 3 else 0
            self.calibration = self.calibration.refitted(float(np.clip(gain, _REFIT_GAIN, 1)))
        starts = np.vstack([self._starts(choice.surrogate), *planes.design_points()])
        chances, mixture = self.calibration.pool_density, last.proposal.mixture if last else None
        ranking = self._rescaled(choice.surrogate, last.pool) if last else choice.surrogate
        proposal = Proposal.fitted(rng, ranking, chances, starts, least, mixture)
        self._fit = Fit(choice, proposal, proposal.pool(rng, _TRIAL_POOL), starts, len(data.g))

    def learn(self, data: TrainingSet) -> Choice:
        """Fit the learners that were last judged best. The ranking stays as it is."""
        self._fresh, choice = [], self._selection.fitted(data, self.clear)
        self.latest = choice.surrogate
        return choice

    def hold_out(self, data: TrainingSet, rows: Integers) -> TrainingSet:
        """Gives the other runs. The next refit judges the learners on these `rows`."""
        self._selection.fitted(rest := data.without(rows), np.inf)
        self._fresh = [(data.u[rows], data.g[rows])]
        return rest

    def new_pool(self, calls: int, error: float | None) -> Pool:
        """For a round of so many `calls`. It adds this relative `error`, or is a small one."""
        rng, proposal, count = self._rng, self.fit.proposal, _POINTS_PER_CALL * calls
        if error is None:
            pool = proposal.pool(rng, max(count, _TRIAL_POOL))
        else:
            pool = proposal.enough(rng, self.calibration.chances, error, max(count, _LEAST_POOL))
        self._fit = replace(self.fit, pool=pool)
        return pool

    def calibrate(self, drawn: Round, data: TrainingSet, rows: Integers) -> float:
        """Learn the surrogate's errors from the round, and give the round's standard error."""
        self.calibrate_on_values(data, rows)
        self.calibration = drawn.calibrated(self.calibration)
        error = self._error(drawn)
        # An exact surrogate is kept with no contest.
        if not self.is_exact or error > self._target * drawn.pf:
            self._fresh.append((self._runs.u[rows], self._runs.g[rows]))
        return error

    def calibrate_on_values(self, data: TrainingSet, rows: Integers, slack: float = 0.0) -> None:
        rows, fit = rows[~data.tied[rows]], self.fit
        if len(rows):
            u, g = data.u[rows], data.g[rows]
            errors = position_errors(fit.proposal.surrogate, fit.pool, u, g, slack)
            self._local_errors.add(fit.choice.surrogate, u, g)
            self.calibration = self.calibration.given_residuals(errors)

    def _error(self, drawn: Round) -> float:
        return drawn.error(self.fit.pool, self.calibration)

    def _starts(self, surrogate: Surrogate) -> Floats:
        """For the searches of its design points."""
        rng, runs = self._rng, self._runs
        failing = rng.permutation(np.flatnonzero(runs.g <= 0))[:100]
        rows = np.unique(np.append(failing, rng.permutation(len(runs.g))[:60]))
        wide = 2 * rng.standard_normal((40, runs.dimension))
        return np.vstack([runs.u[rows], wide, in_each_mode(rng, surrogate, runs.dimension)])

    def _rescaled(self, surrogate: Surrogate, pool: Pool) -> Surrogate:
        """With scores that are about as sure in one place as in another. `pool` is the last one."""
        masses = pool.weights * self.calibration.pool_density(pool.positions)
        ranking = bounded = with_bounded_slope(surrogate, pool.resampled(masses, _NEAR_POINTS))
        is_costly = Allocation(pool, self.calibration).count_for(self._target) > _COSTLY
        # Once in use they stay, since they may be why few calls are needed.
        if is_costly or self._has_local_errors:
            ranking = self._local_errors.ranking(bounded)
        self._has_local_errors = ranking is not bounded
        return ranking
