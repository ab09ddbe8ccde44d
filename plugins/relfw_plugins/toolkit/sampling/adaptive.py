"""Adaptive importance sampling: fit a proposal to each level, and estimate from the last."""

from dataclasses import replace

from scipy import special

from relfw.plugin import BudgetExhausted, Estimate, Floats, ProposalFamily, Run
from relfw_plugins.toolkit.sampling.clusters import significant
from relfw_plugins.toolkit.sampling.levels import EVERYTHING, Level, QuantileLevels, descend
from relfw_plugins.toolkit.sampling.multiple_importance import empty_pool
from relfw_plugins.toolkit.sampling.proposals import (
    OUTER_SCORE,
    SCORE_STEP,
    DefensiveMixture,
    RadialStrata,
)
from relfw_plugins.toolkit.sampling.rounds import COMMON_PF, LEAST_POINTS, ImportanceSource, Rounds

LEAST_FOR_A_FIT = 5
_FAILURE = Level(0.0, 0.0)


class AdaptiveSampling:
    def __init__(
        self, run: Run, family: ProposalFamily, sampler: str, count: int | None, recycle: bool
    ) -> None:
        """`count` is the size of a level. With `recycle`, each fit learns from all levels."""
        self._run, self._family, self._recycle = run, family, recycle
        self._radial = run.evaluator.space.radial
        usual = min(max(500, 20 * self._radial.dimension), 10_000)
        self._count = count or min(usual, max(50, run.evaluator.remaining // 12))
        self._rounds = Rounds(run, sampler)
        self._pool = empty_pool(self._radial.dimension, EVERYTHING.threshold)
        self._density: DefensiveMixture | RadialStrata = RadialStrata.plain(self._radial)
        self._reach = 0.0

    def estimate(self, schedule: QuantileLevels) -> Estimate:
        with self._run.evaluator.stage("levels"):
            self._pilot(self._density)
            levels, obstacle = descend(self, schedule)
        self._pool.lower(0.0)
        if len(self._pool.g):
            least = max(LEAST_POINTS, self._count // 2)
            self._rounds.until_met(self._refit, least, review=self._review)
        found = self._rounds.estimate(obstacle)
        diagnostics = {"level_probabilities": [level.probability for level in levels]}
        return replace(found, diagnostics={**found.diagnostics, **diagnostics})

    def weighted_values(self) -> tuple[Floats, Floats]:
        return self._pool.g, self._pool.log_weights

    def move_to(self, level: Level) -> None:
        self._check_budget()
        self._pool.lower(level.threshold)
        self._fit(level, level.probability)
        self._reach = -float(special.ndtri(min(level.probability, 0.5)))
        if not self._recycle:
            self._pool = empty_pool(self._radial.dimension, level.threshold)
        self._pilot(self._density)

    def widen(self) -> bool:
        """On a plateau no direction is better than another, so try all of them, further out."""
        self._check_budget()
        self._reach += SCORE_STEP
        if self._reach > OUTER_SCORE:
            return False
        self._pilot(RadialStrata(self._radial, [self._reach], [0.1, 0.9]))
        return True

    def _pilot(self, density: DefensiveMixture | RadialStrata) -> None:
        self._rounds.draw(ImportanceSource(self._run, density, self._pool), self._count, pilot=True)

    def _check_budget(self) -> None:
        if self._rounds.out_of_calls:
            raise BudgetExhausted("No call is left for another level.")

    def _fit(self, level: Level, probability: float) -> None:
        weights = level.weights(*self.weighted_values())
        fitted = self._family.fit(self._run.rng, *significant(self._pool.points, weights))
        self._density = DefensiveMixture(fitted, self._radial, probability)

    def _refit(self) -> ImportanceSource:
        if self._pool.pf > COMMON_PF:
            return ImportanceSource(self._run, RadialStrata.plain(self._radial))
        if not self._pool.has_room and self._rounds.running.count:
            return ImportanceSource(self._run, self._density)
        self._fit(_FAILURE, self._pool.pf)
        return ImportanceSource(self._run, self._density, self._pool)

    def _review(self) -> None:
        if self._pool.has_room:
            self._rounds.retire_poor_rounds(self._pool)
