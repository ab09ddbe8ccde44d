"""Estimates Pf on fresh runs of the true model, placed by a strategy's sketch.

A round's size is fixed before it is drawn, with room to spare, so that it is nearly always the
last. One that goes much worse than planned is given to the strategy to learn from, and the next
is twice as large, so that trying again cannot wait for luck.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Estimate, Floats, Mask, Run, weighted_interval
from relfw_plugins.estimators.auto.more import MorePoints
from relfw_plugins.estimators.auto.strata import Ranking, Round, sample_of
from relfw_plugins.estimators.auto.strategy import LEAST_FOR_ANOTHER, Strategy
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.surrogates.picture import Picture

# Shares of the target: the error that a round aims at, and that left to the candidates' masses.
_AIM, _MASS_AIM = 0.9, 0.25
_USUAL_COV = 0.05  # a looser target makes no strategy less patient
_SPOILT = 1.5  # times the error planned
_MOST_ATTEMPTS, _MOST_TRIALS = 4, 8
_REFINED_FROM = 0.5  # calls times target_cov²
_GAIN, _HOPELESS = 0.6, 2.5
# A failure is unexpected if its chance was below this.
_UNEXPECTED = 0.02
_LEAST_ROUND, _NO_TRIAL_UP_TO, _LARGEST_TRIAL = 40, 200, 300
_LEAST_FAILURES = 20


@dataclass(frozen=True)
class _Plan:
    ranking: Ranking
    allocation: Floats
    error: float
    """That of a round with as many calls as the allocation has."""

    @property
    def count(self) -> int:
        return math.ceil(float(self.allocation.sum()))


class Check:
    def __init__(self, run: Run, strategy: Strategy, target: float) -> None:
        self._run, self._strategy, self._target = run, strategy, target
        self._calibration = strategy.sketch.calibration
        self._refusal: str | None = None
        self._rounds: list[Round] = []
        self._variances: list[float] = []
        self.counted_calls = 0

    def run(self) -> str | None:
        """Draw until the target is met or the calls end; or say why the strategy does not pay."""
        evaluator, least = self._run.evaluator, 0
        for _ in range(_MOST_ATTEMPTS):
            plan = self._rehearse()
            if self._refusal:
                return self._refusal
            count = max(plan.count, least)
            if count > self._most and self._has_choice:
                return f"it would have needed about {count:,} more calls"
            if self._has_choice and self._strategy.finds_more(plan.ranking.pf):
                nothing = np.empty((0, evaluator.space.dimension))
                if refusal := self._learn_from(nothing, np.empty(0)):
                    return refusal
                continue
            spoilt = self._count(plan, count)
            if spoilt is None:
                return None
            least = 2 * len(spoilt.g)
            if refusal := self._revise(spoilt):
                return refusal
        if self._has_choice:
            return "the model kept disagreeing with it"
        self._count(self._plan(), evaluator.remaining)
        return None

    @property
    def _most(self) -> float:
        return self._strategy.patience / min(self._target, _USUAL_COV) ** 2

    @property
    def _has_choice(self) -> bool:
        """Whether the calls left could serve another strategy."""
        return self._run.evaluator.remaining > max(self._most, LEAST_FOR_ANOTHER)

    def _rehearse(self) -> _Plan:
        """A plan whose calibration is tested, in trials that also sharpen the sketch."""
        evaluator, strategy, counts = self._run.evaluator, self._strategy, [math.inf] * 2
        plan = self._plan()
        needs_trial = not strategy.sketch.is_tested or plan.count > _NO_TRIAL_UP_TO
        if plan.count > _HOPELESS * max(self._most, 2000) and self._has_choice:
            return plan
        for _ in range(_MOST_TRIALS if needs_trial else 0):
            size = max(strategy.sketch.trial_size, min(plan.count // 6, _LARGEST_TRIAL))
            if evaluator.remaining < 3 * size:
                break
            with evaluator.stage("trials"):
                drawn = self._draw(plan, size)
                evaluator.report(drawn.pf, math.sqrt(drawn.variance(self._calibration)))
            if self._strays(drawn).any():
                sketch = strategy.sketch
                self._refusal = self._revise(drawn)
                if self._refusal:
                    break
                if strategy.sketch is not sketch and not strategy.sketch.is_tested:
                    plan = self._plan()
                    continue
            plan = self._plan()
            is_worth_it = (
                max(3 * size, _REFINED_FROM / self._target**2) < plan.count < _GAIN * counts[-2]
            )
            if not (is_worth_it and strategy.refine(self._calibration)):
                break
            counts.append(plan.count)
            self._calibration = strategy.sketch.calibration
            plan = self._plan()
        return plan

    def _count(self, plan: _Plan, count: int) -> Round | None:
        """Draw the rounds that make the estimate; or give up on them, and return the worst."""
        evaluator = self._run.evaluator
        while True:
            before = evaluator.spent
            evaluator.report(calls_left=count)
            drawn = self._draw(plan, min(count, evaluator.remaining))
            variance = drawn.variance(self._calibration)
            planned = plan.error * math.sqrt(max(plan.count / len(drawn.g), 1))
            is_spoilt = not variance <= (_SPOILT * planned * min(drawn.pf, plan.ranking.pf)) ** 2
            if is_spoilt and evaluator.remaining >= 4 * max(count, _LEAST_ROUND):
                self._rounds, self._variances, self.counted_calls = [], [], 0
                return drawn
            self._rounds.append(drawn)
            self._variances.append(variance)
            self.counted_calls += evaluator.spent - before
            evaluator.report(*self._pooled())
            if self.converged or not evaluator.remaining:
                return None
            plan = self._plan()
            count = max(_LEAST_ROUND, min(self._lack(), 4 * plan.count))

    def _draw(self, plan: _Plan, count: int) -> Round:
        drawn = plan.ranking.sample(self._run, self._strategy.sketch.frame, plan.allocation, count)
        self._calibration = self._calibration.given(drawn.scores, drawn.failed)
        return drawn

    def _strays(self, drawn: Round) -> Mask:
        heavy = drawn.weights > 2 * self._target * drawn.ranking.pf
        return drawn.failed & heavy & (self._calibration.chance(drawn.scores) < _UNEXPECTED)

    @property
    def converged(self) -> bool:
        pf, error = self._pooled()
        failures = sum(int(drawn.failed.sum()) for drawn in self._rounds)
        return failures >= _LEAST_FAILURES and error <= self._target * pf

    def estimate(self) -> Estimate:
        sample, (pf, error) = sample_of(self._run, self._rounds), self._pooled()
        warnings = [] if self.converged else [out_of_calls(self._target)]
        if not pf:
            return Estimate(0.0, None, (0.0, 1.0), False, sample, (), warnings)
        low, high = weighted_interval(pf, min(error, 20 * pf), sample.log_weights[sample.failed])
        ci = low, min(high + self._strategy.sketch.overlooked * pf, 1.0)
        pf = min(pf, 1.0)
        sketch, ranking = self._strategy.sketch, self._rounds[-1].ranking
        more = MorePoints(self._strategy.source, sketch, self._calibration)
        z, weights = ranking.candidates.z, ranking.candidates.weights
        picture = Picture.of(
            sketch.frame, z, weights * self._calibration.chance(ranking.candidates.scores)
        )
        found = Estimate(pf, error, ci, self.converged, sample, self._regions(pf), warnings)
        return replace(found, handover=more, likely_failures=picture)

    def _plan(self) -> _Plan:
        strategy = self._strategy
        candidates = strategy.source.enough(
            self._run.rng,
            self._calibration.chance,
            _MASS_AIM * min(self._target, 0.1),
            strategy.sketch.most_candidates,
        )
        ranking = Ranking(candidates, self._calibration)
        # If the masses are too rough for the target, rounds with new candidates average that out.
        error = max(_AIM * self._target, 1.5 * min(ranking.mass_error, 0.5))
        left = math.sqrt(max(error**2 - ranking.mass_error**2, error**2 / 2))
        return _Plan(ranking, ranking.allocation(left, strategy.sketch.is_rough), error)

    def _revise(self, drawn: Round) -> str | None:
        heaviest_first = np.flatnonzero(self._strays(drawn))[::-1]
        return self._learn_from(drawn.u[heaviest_first], drawn.g[heaviest_first])

    def _learn_from(self, u: Floats, g: Floats) -> str | None:
        evaluator = self._run.evaluator
        with evaluator.limited(evaluator.remaining // 2), evaluator.stage("learning"):
            refusal = self._strategy.revise(u, g)
        fresh = self._strategy.sketch.calibration
        self._calibration = replace(fresh, spread=max(fresh.spread, self._calibration.spread))
        return refusal

    def _pooled(self) -> tuple[float, float]:
        """Rounds count by their sizes, which were fixed before their outcomes were known."""
        if not self._rounds:
            return 0.0, math.inf
        shares = np.array([len(drawn.g) for drawn in self._rounds], dtype=float)
        shares /= shares.sum()
        pf = shares @ [drawn.pf for drawn in self._rounds]
        return float(pf), math.sqrt(shares**2 @ self._variances)

    def _lack(self) -> int:
        pf, error = self._pooled()
        excess = (error / (_AIM * self._target * pf)) ** 2 if pf else 4.0
        return int(sum(len(drawn.g) for drawn in self._rounds) * max(excess - 1, 0.5))

    def _regions(self, pf: float) -> list[tuple[float, Floats]]:
        last = self._rounds[-1]
        candidates = last.ranking.candidates
        chances = self._calibration.chance(candidates.scores)
        failing = replace(candidates, weights=candidates.weights * chances)[chances > 1e-3]
        regions = self._strategy.regions(failing) if len(failing.z) else []
        total = sum(mass for mass, _ in regions)
        if not total:
            u = np.vstack([drawn.u[drawn.failed] for drawn in self._rounds])
            return [(pf, u[np.linalg.norm(u, axis=1).argmin()])]
        kept = [(mass, point) for mass, point in regions if mass >= 1e-4 * total]
        total = sum(mass for mass, _ in kept)
        return [(pf * mass / total, point) for mass, point in kept]
