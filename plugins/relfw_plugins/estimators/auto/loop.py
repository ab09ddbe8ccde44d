"""The loop of the default method: fit, rank, run a batch, calibrate, and count.

Every round is an unbiased estimate of Pf on fresh runs. Early ones are too rough to count, and
serve to learn from.

1. Fit a surrogate to all the runs so far. Once rounds count, wait for a tenth more runs.
2. Rank thousands of weighted points, which cost no call, from the surest failure to the surest
   safety. A point is less sure in a mode that is learnt less well. Cut the ranking into strata of
   known probability.
3. Run the model in every stratum: densely where the outcome is in doubt, evenly through failure,
   and ever more thinly towards the bulk. The sum of each stratum's probability times its share of
   failures is an unbiased estimate of Pf, whatever the surrogate. The same batch holds a few points
   that serve only to train, or to probe for unknown regions.
4. Judge each learner on this batch, which none has seen. The next surrogate is an average of the
   best. The same runs show how far off the surrogate was, and so what the next round would cost.
5. Count the round if it was planned to be accurate enough. Its weight is fixed before it is drawn.

A round is about 30% of the calls so far, or as large as the target needs once that is in reach. Its
variance is the larger of that seen and that expected from the surrogate's errors, plus the error of
the strata's probabilities. If a round shows a new or misplaced region, or goes far worse than both
its plan and the rounds before it, those no longer count. The same holds if the surrogate, fitted
once more at the end, shows failure that the last round passed by. Such stopping cuts off heavy
failures, so their expected mass is added at the end.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from relfw.plugin import Run
from relfw_plugins.estimators.auto.calibration import Calibration
from relfw_plugins.estimators.auto.pooled import PooledRounds
from relfw_plugins.estimators.auto.ranking import Ranking
from relfw_plugins.estimators.auto.rough_pf import RoughPf
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.estimators.auto.selection import Selection
from relfw_plugins.estimators.auto.start import start, typical_points
from relfw_plugins.estimators.auto.strata import Allocation, Round
from relfw_plugins.toolkit.surrogates.exploration import DEPTH, likely_design_points
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Union
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_AIM = 0.9  # of the target, so that the round that is planned as the last usually is
_POOL_SHARE = 0.27  # of a round's error, what its pool may add
_REVIEWED_POINTS = 30_000
# A usual round is this share of the calls so far. The last may be this many usual ones.
_GROWTH, _LAST_ROUND = 0.3, 1.6
LEAST_ROUND, LEAST_CALLS = 40, 8
_LEARNING_COV = 0.2  # a round that is expected to be worse serves for learning alone
_LEAST_GROWTH = 0.1  # of the runs, for a surrogate whose rounds count to be fitted again
_FEW_MEMBERS = 20
_LATEST_PROBING = 4  # in rounds
_MOVED_LIMIT = 3.0  # how far earlier runs may lie from today's limit state, in positions


class Loop:
    def __init__(
        self, run: Run, target: float, batch_size: int, least_round: int = LEAST_ROUND
    ) -> None:
        rng, dimension = run.rng, run.evaluator.space.dimension
        self._run, self._target, self._least_round = run, target, least_round
        self.runs = runs = Runs(run.evaluator, batch_size, partial(typical_points, rng, dimension))
        self.search = RegionSearch(rng, runs)
        selection = Selection(rng, self.search.local.planes)
        self.ranking = Ranking(rng, runs, selection, Calibration.about(1.0), target)
        self.rough_pf = RoughPf(runs)
        self.pooled = PooledRounds(least_round // 2)
        self.costs: list[float] = []
        """For each round, the calls that its surrogate would have taken to the target."""
        self._failed_plans = 0
        self._lacks_failure = False

    def start(self) -> None:
        is_same_model = start(self._run, self.runs, self.search)
        if len(self.runs.g) > 2 * self._run.evaluator.spent:
            self._judge_on_earlier_runs(is_same_model)

    def step(self) -> None:
        runs, ranking, search, reach = self.runs, self.ranking, self.search, self.reach
        evaluator = self._run.evaluator
        if not self.pooled.calls or len(runs.g) > (1 + _LEAST_GROWTH) * ranking.fit.n_runs:
            self._refit(self._training_set())
        surrogate = ranking.fit.choice.surrogate

        # Plan the batch.
        cov_wanted = self.pooled.cov_needed(_AIM * self._target)
        allocation = Allocation(ranking.fit.pool, ranking.calibration, self._detail)
        needed = allocation.count_for(cov_wanted * math.sqrt(1 - _POOL_SHARE**2))
        count = self._round_size(needed)
        is_probing = self._is_time_to_probe(needed <= count)
        probes = search.probes(surrogate, self._pf) if is_probing else runs.u[:0]
        wide, tests = search.training_points(surrogate, self._pf, reach, count)
        others = np.vstack([tests, wide, probes])
        room = evaluator.remaining - len(others)
        count = room if room < 1.5 * count < 1.5 * needed else min(count, room)
        evaluator.report(calls_left=min(needed, 3 * evaluator.spent) + len(probes))
        drawn, planned = self._draw(count, cov_wanted, allocation.error(count))

        # Run it.
        runs.forget_old()
        rows = len(runs.g) + np.arange(len(drawn.u) + len(others))
        g = runs.values(np.vstack([drawn.u, others]))
        own, probed = rows[: len(drawn.u)], rows[len(rows) - len(probes) :] if is_probing else None
        drawn, data = replace(drawn, g=g[: len(own)]), self._training_set()

        # Learn how far off the surrogate was, and count the round.
        error = ranking.calibrate(drawn, data, own)  # the others lie too far out to judge by
        drawn = replace(drawn, chances=ranking.calibration.expected(drawn.positions))
        found = search.follow_up(data, surrogate, probed, self._pf, ranking.clear)
        found |= search.is_mode_misplaced(surrogate, tests, g[len(own) :][: len(tests)])
        self._count(drawn, planned, cov_wanted, error, found)
        achieved = count * (error / drawn.pf / self._target) ** 2 if drawn.pf else math.inf
        # No number of calls would have done, so regions without end count as a stall.
        self.costs.append(math.inf if found else max(needed, achieved))
        if self.converged:
            self._review(drawn, error)
        elif self._finds_no_failure():
            self.rough_pf.bound(self._run.rng, self._training_set())

    @property
    def converged(self) -> bool:
        return self.pooled.meets(self._target) and self.search.covers(self._pf)

    @property
    def is_cut_short(self) -> bool:
        """Whether the calls ran out before every region was looked for and counted."""
        return self.search.cut_short or self._lacks_failure

    @property
    def is_out_of_calls(self) -> bool:
        return self._run.evaluator.remaining < LEAST_CALLS

    @property
    def is_over(self) -> bool:
        return self.converged or self.is_out_of_calls or self._finds_no_failure()

    @property
    def reach(self) -> float:
        return self.runs.reach(self._pf)

    def _refit(self, data: TrainingSet) -> None:
        self.ranking.refit(data, self.search.local.planes, self.rough_pf.least)
        self.rough_pf.add_pool(self.ranking.fit.pool.pf, has_probed=self.search.covers(1.0))

    def _round_size(self, needed: int) -> int:
        runs, is_rough = self.runs, self.ranking.is_rough
        least = max(min(10 + 5 * runs.dimension, 60), runs.gradient_cost // 2 * is_rough)
        count = max(int(_GROWTH * self._learning_calls), least)
        if needed <= _LAST_ROUND * count:
            # Plans that keep failing are too small, and would otherwise be repeated for ever.
            least = self._least_round // 2 << self._failed_plans
            count = max(needed, self._detail * self._least_round - self.pooled.calls, least)
        return max(min(count, runs.most_points), runs.batch_size)

    def _is_time_to_probe(self, is_last_round: bool) -> bool:
        """As late as costs no batch, since a good surrogate tells best where not to probe."""
        reaches_failure = self.ranking.fit.pool.reaches_failure
        if self.search.covers(self._pf):
            return False
        if reaches_failure and (is_last_round or self.search.is_explored):
            return True
        is_lost = not self.rough_pf.knows_failure and not reaches_failure
        return len(self.costs) >= (1 if is_lost else _LATEST_PROBING)

    def _draw(self, count: int, cov_wanted: float, expected: float) -> tuple[Round, float]:
        """A round from a pool of its own, and the coefficient of variation that it should have."""
        calibration = self.ranking.calibration
        # A round that cannot be the last serves for learning too, and is worth less time.
        error = _POOL_SHARE * max(cov_wanted, 2 * expected - cov_wanted)
        is_rough = _is_too_rough(expected, self._target)
        pool = self.ranking.new_pool(count, None if is_rough else error)
        allocation = Allocation(pool, calibration, self._detail)
        planned = math.hypot(allocation.error(count), pool.error(calibration.chances))
        is_rough = _is_too_rough(planned, cov_wanted)
        calls = allocation.learning_calls if is_rough else allocation.calls
        return Round.drawn(self._run.rng, pool, calls(count), count), planned

    def _count(
        self, drawn: Round, planned: float, wanted: float, error: float, found_region: bool
    ) -> None:
        target, evaluator = self._target, self._run.evaluator
        usual = self.pooled.error * math.sqrt(self.pooled.calls / len(drawn.u))
        self.pooled.add(drawn, max(planned, target / 3), error)
        # A round far worse than planned shows what those before it missed, so all start anew. That
        # holds even if its Pf is lower: a new region can throw the surrogate far off.
        is_poor = error > 2 * max(planned, target) * min(drawn.pf, 3 * self._pf)
        self._failed_plans += is_poor and planned <= wanted
        is_poor &= error > 2 * usual  # or else only the plan was too hopeful
        is_poor |= _is_too_rough(planned, wanted) and error > target * drawn.pf
        # One with a large weight and a large error would take far more calls to outweigh.
        is_poor |= self.pooled.cov_needed(target) < target / 2
        if found_region or is_poor:
            self._start_anew(drawn, found_region)
        evaluator.report(self.pooled.pf or drawn.pf, self.pooled.error or error)
        self.rough_pf.add_round(drawn.pf)

    def _review(self, drawn: Round, error: float) -> None:
        """Learn from the last batch too, and start anew if that shows failure it passed by."""
        fit, clear = self.ranking.fit, self.ranking.clear
        data = self._training_set()
        latest = self.ranking.learn(data).surrogate
        u, weights, positions = fit.pool.first(_REVIEWED_POINTS)
        in_pool = weights @ (1.0 * (latest.predict(u)[1] <= 0) - (positions < 0))
        fails = latest.predict(drawn.u)[1][drawn.rows] <= 0
        in_round = drawn.weights @ (1.0 * fails - (drawn.positions < 0))
        is_short = bool(in_pool - in_round > max(2 * error, self._target * drawn.pf))
        # A learner can fit the runs of a search, and yet lack its region.
        planes = self.search.local.planes.fit(data)
        known = Union(latest, planes) if planes else latest
        points = likely_design_points(known, fit.starts, self._pf)
        # They lie inside failure by DEPTH, so the surrogate is that much further off than it says.
        is_short |= self.search.fails_unexpectedly(points, fit.choice.surrogate, clear - DEPTH)
        if self.search.explain(self._training_set(), latest, self._pf, clear):
            is_short, self.costs[-1] = True, math.inf
        if is_short:
            self._start_anew(drawn, lacks_failure=True)

    def _start_anew(self, drawn: Round, lacks_failure: bool) -> None:
        """Unless too few calls are left. The rounds then stand, and what they lack is reported."""
        if self._run.evaluator.remaining > 2 * len(drawn.rows):
            self.pooled.clear()
        else:
            self._lacks_failure |= lacks_failure

    def _finds_no_failure(self) -> bool:
        return (
            self.rough_pf.is_too_small
            and self.rough_pf.has_looked_enough(self._training_set())
            and self.search.covers(self._pf)
        )

    def _judge_on_earlier_runs(self, is_same_model: bool) -> None:
        """The last of them stand in for a first round."""
        data = self._training_set()
        held = np.flatnonzero(data.relevance == 1)[-max(len(data.g) // 5, 10) :]
        if 10 <= len(held) < len(data.g) / 2:
            self._refit(self.ranking.hold_out(data, held))
            if is_same_model:
                self.ranking.calibrate_on_values(data, held, _MOVED_LIMIT)

    def _training_set(self) -> TrainingSet:
        return self.ranking.training_set(self.reach)

    @property
    def _pf(self) -> float:
        return self.rough_pf.by_surrogate

    @property
    def _learning_calls(self) -> float:
        return self._run.evaluator.spent - self.runs.n_leading - self.search.calls

    @property
    def _detail(self) -> int:
        """An exact surrogate needs too few calls to tell the shares of a small system's members."""
        table, is_exact = self.runs.table, self.ranking.is_exact
        return 3 if is_exact and table is not None and table.shape[1] <= _FEW_MEMBERS else 1


def _is_too_rough(cov: float, wanted: float) -> bool:
    return cov > max(_LEARNING_COV, 2 * wanted)
