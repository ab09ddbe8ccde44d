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
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.estimators.auto.calibration import Calibration, position_errors
from relfw_plugins.estimators.auto.local_errors import LocalErrors
from relfw_plugins.estimators.auto.pooled import PooledRounds
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.estimators.auto.selection import Choice, Selection, Selector
from relfw_plugins.estimators.auto.start import start, typical_points
from relfw_plugins.estimators.auto.strata import Allocation, Round
from relfw_plugins.toolkit.surrogates.exploration import in_each_mode, likely_design_points
from relfw_plugins.toolkit.surrogates.pool import Pool, Proposal
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_AIM = 0.9  # of the target, so that the round that is planned as the last usually is
_POOL_SHARE = 0.27  # of a round's error, what its pool may add
_TRIAL_POOL, _LEAST_POOL, _REVIEWED_POINTS = 4000, 12_000, 30_000
# A usual round is this share of the calls so far. The last may be this many usual ones.
_GROWTH, _LAST_ROUND = 0.3, 1.6
LEAST_ROUND, LEAST_CALLS = 40, 8
_LEARNING_COV = 0.2  # a round that is expected to be worse serves for learning alone
# Until failure is seen, the least safe points of this mass are taken to fail, and then ever fewer.
_FIRST_LEAST, _LEAST_STEP, _NO_FAILURE = 1e-8, 1e-5, 1e-21
# With the first spread a surrogate is kept with no contest; with the second it is rough.
_EXACT_SPREAD, _ROUGH_SPREAD = 0.08, 1.2
_LEAST_GROWTH = 0.1  # of the runs, for a surrogate whose rounds count to be fitted again
_REFIT_GAIN = 0.8  # a refit's errors over those before it, unless the last three gained less
_COSTLY = 1000  # calls; for fewer, local errors save too few to be worth their time
_FEW_MEMBERS = 20
LEAST_PF = 10 * _NO_FAILURE
_PLAIN_POINTS = 1000
_FOLLOWS = 0.1  # a surrogate's error, in standard deviations
_LATEST_PROBING = 4  # in rounds
_MOVED_LIMIT = 3.0  # how far earlier runs may lie from today's limit state, in positions


@dataclass(frozen=True)
class Fit:
    """A surrogate, and what draws and ranks points for it."""

    choice: Choice
    proposal: Proposal
    pool: Pool
    starts: Floats
    n_runs: int


class Loop:
    def __init__(
        self, run: Run, target: float, batch_size: int, least_round: int = LEAST_ROUND
    ) -> None:
        dimension = run.evaluator.space.dimension
        self._run, self._target, self._least_round = run, target, least_round
        self.runs = Runs(run.evaluator, batch_size, partial(typical_points, run.rng, dimension))
        self.search = RegionSearch(run.rng, self.runs)
        self.pooled = PooledRounds(least_round // 2)
        self.calibration = Calibration.about(1.0)
        self.costs: list[float] = []
        """For each round, the calls that its surrogate would have taken to the target."""
        self.latest: Surrogate
        """The surrogate that has seen the most runs."""
        self.upper_bound = 1.0
        """That of Pf, if no round sees failure."""
        self._estimates: list[float] = []
        self._spreads: list[float] = []
        self._selection: Selector = Selection(run.rng, self.search.planes)
        self._local_errors = LocalErrors(dimension)
        self._fit: Fit | None = None
        self._fresh: list[tuple[Floats, Floats]] = []
        """The runs that the learners are yet to be judged on."""
        self._failed_plans = 0
        self._lacks_failure = False
        self._least, self._pf = _FIRST_LEAST, 1e-3

    def start(self) -> None:
        is_same_model = start(self._run, self.runs, self.search)
        if len(self.runs.g) > 2 * self._run.evaluator.spent:
            self._judge_on_earlier_runs(is_same_model)

    def step(self) -> None:
        runs, evaluator, search, reach = self.runs, self._run.evaluator, self.search, self.reach
        if not self.pooled.calls or len(runs.g) > (1 + _LEAST_GROWTH) * self.fit.n_runs:
            self._refit(self._training_set())
        self.latest = surrogate = self.fit.choice.surrogate

        # Plan the batch.
        cov_wanted = self.pooled.cov_needed(_AIM * self._target)
        allocation = Allocation(self.fit.pool, self.calibration, self._detail)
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
        error = self._calibrate(drawn, data, own)
        drawn = replace(drawn, chances=self.calibration.expected(drawn.positions))
        if self.calibration.spread > _EXACT_SPREAD or error > self._target * drawn.pf:
            self._fresh.append((runs.u[own], runs.g[own]))  # probes lie too far out to judge by
        found = search.follow_up(data, surrogate, probed, self._pf, self._clear)
        found |= search.is_mode_misplaced(surrogate, tests, g[len(own) :][: len(tests)])
        self._count(drawn, planned, cov_wanted, error, found)
        achieved = count * (error / drawn.pf / self._target) ** 2 if drawn.pf else math.inf
        # No number of calls would have done, so regions without end count as a stall.
        self.costs.append(math.inf if found else max(needed, achieved))
        if self.converged:
            self._review(drawn, error)
        elif self._finds_no_failure():
            self._bound_pf()

    @property
    def fit(self) -> Fit:
        assert self._fit is not None
        return self._fit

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

    @property
    def rough_pf(self) -> float:
        """From the latest rounds, whether they count or not."""
        return float(np.median([pf for pf in self._estimates[-3:] if pf] or self._pf))

    @property
    def least_rough_pf(self) -> float:
        """The least of those estimates. One heavy point can make any of them far too high."""
        return min(self._estimates[-3:])

    def _refit(self, data: TrainingSet) -> None:
        rng, runs, last = self._run.rng, self.runs, self._fit
        if self._fresh:
            self._selection.judge(*map(np.concatenate, zip(*self._fresh, strict=True)))
        self._fresh = []
        choice = self._selection.fitted(data, self._clear)
        if last:
            self._spreads = spreads = [*self._spreads[-3:], self.calibration.spread]
            gain = (spreads[-1] / spreads[0]) ** (1 / 3) if len(spreads) > 3 else 0
            self.calibration = self.calibration.refitted(float(np.clip(gain, _REFIT_GAIN, 1)))
        failing = rng.permutation(np.flatnonzero(runs.g <= 0))[:100]
        rows = np.unique(np.append(failing, rng.permutation(len(runs.g))[:60]))
        wide = 2 * rng.standard_normal((40, runs.dimension))
        modes = in_each_mode(rng, choice.surrogate, runs.dimension)
        starts = np.vstack([runs.u[rows], wide, modes, *self.search.planes.design_points()])
        chances, mixture = self.calibration.pool_density, last.proposal.mixture if last else None
        ranking = choice.surrogate
        if last and self._needs_local_errors(last):
            ranking = self._local_errors.ranking(ranking)
        proposal = Proposal.fitted(rng, ranking, chances, starts, self._least, mixture)
        self._fit = Fit(choice, proposal, proposal.pool(rng, _TRIAL_POOL), starts, len(data.g))
        # A flat surrogate's pool cannot get far out, but the next probes must.
        has_probed = self._estimates and self.search.covers(1.0)
        most = self._least if has_probed and not self._knows_failure else 1.0
        self._pf = min(self.fit.pool.pf, most)

    def _needs_local_errors(self, last: Fit) -> bool:
        """Once in use they stay, since they may be why few calls are needed."""
        is_in_use = last.proposal.surrogate is not last.choice.surrogate
        return (
            is_in_use or Allocation(last.pool, self.calibration).count_for(self._target) > _COSTLY
        )

    def _round_size(self, needed: int) -> int:
        runs, is_rough = self.runs, self.calibration.spread > _ROUGH_SPREAD
        least = max(min(10 + 5 * runs.dimension, 60), runs.gradient_cost // 2 * is_rough)
        count = max(int(_GROWTH * self._learning_calls), least)
        if needed <= _LAST_ROUND * count:
            # Plans that keep failing are too small, and would otherwise be repeated for ever.
            least = self._least_round // 2 << self._failed_plans
            count = max(needed, self._detail * self._least_round - self.pooled.calls, least)
        return max(min(count, runs.most_points), runs.batch_size)

    def _is_time_to_probe(self, is_last_round: bool) -> bool:
        """As late as costs no batch, since a good surrogate tells best where not to probe."""
        if self.search.covers(self._pf):
            return False
        if self.fit.pool.reaches_failure and (is_last_round or self.search.is_explored):
            return True
        is_lost = not self._knows_failure and not self.fit.pool.reaches_failure
        return len(self._estimates) >= (1 if is_lost else _LATEST_PROBING)

    def _draw(self, count: int, cov_wanted: float, expected: float) -> tuple[Round, float]:
        """A round from a pool of its own, and the coefficient of variation that it should have."""
        rng, chances, proposal = self._run.rng, self.calibration.chances, self.fit.proposal
        if _is_too_rough(expected, self._target):
            pool = proposal.pool(rng, max(8 * count, _TRIAL_POOL))
        else:
            # A round that cannot be the last serves for learning too, and is worth less time.
            pool_error = _POOL_SHARE * max(cov_wanted, 2 * expected - cov_wanted)
            pool = proposal.enough(rng, chances, pool_error, max(8 * count, _LEAST_POOL))
        self._fit, allocation = (
            replace(self.fit, pool=pool),
            Allocation(pool, self.calibration, self._detail),
        )
        planned = math.hypot(allocation.error(count), pool.error(chances))
        is_rough = _is_too_rough(planned, cov_wanted)
        calls = allocation.learning_calls if is_rough else allocation.calls
        return Round.drawn(rng, pool, calls(count), count), planned

    def _calibrate(self, drawn: Round, data: TrainingSet, rows: Integers) -> float:
        """Learn the surrogate's errors from the round, and give the round's standard error."""
        self._calibrate_on_values(data, rows)
        self.calibration = drawn.calibrated(self.calibration)
        return drawn.error(self.fit.pool, self.calibration)

    def _calibrate_on_values(self, data: TrainingSet, rows: Integers, slack: float = 0.0) -> None:
        rows, fit = rows[~data.tied[rows]], self.fit
        if len(rows):
            u, g = data.u[rows], data.g[rows]
            errors = position_errors(fit.proposal.surrogate, fit.pool, u, g, slack)
            self._local_errors.add(fit.choice.surrogate, u, g)
            self.calibration = self.calibration.given_residuals(errors)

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
        if found_region or is_poor:
            self._start_anew(drawn, found_region)
        evaluator.report(self.pooled.pf or drawn.pf, self.pooled.error or error)
        self._estimates.append(drawn.pf)
        if drawn.pf:
            self._least = min(self.rough_pf, 0.1) / 100
        else:
            step = 1e-2 if self._knows_failure else _LEAST_STEP
            self._least = max(min(self._least, self._pf) * step, _NO_FAILURE)

    def _review(self, drawn: Round, error: float) -> None:
        """Learn from the last batch too, and start anew if that shows failure it passed by."""
        self._fresh = []
        self.latest = self._selection.fitted(self._training_set(), self._clear).surrogate
        u, weights, positions = self.fit.pool.first(_REVIEWED_POINTS)
        in_pool = weights @ (1.0 * (self.latest.predict(u)[1] <= 0) - (positions < 0))
        fails = self.latest.predict(drawn.u)[1][drawn.rows] <= 0
        in_round = drawn.weights @ (1.0 * fails - (drawn.positions < 0))
        is_short = bool(in_pool - in_round > max(2 * error, self._target * drawn.pf))
        points = likely_design_points(self.latest, self.fit.starts, self._pf)
        is_short |= self.search.fails_unexpectedly(points, self.fit.choice.surrogate, self._clear)
        if self.search.explain(self._training_set(), self.latest, self._pf, self._clear):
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
        if self._least > _NO_FAILURE or (self._knows_failure and self._pf > LEAST_PF):
            return False
        # A g that is not understood is searched for longer.
        data = self._training_set()
        effort = 0 if data.error < _FOLLOWS or data.tied.all() else 10 * self.runs.dimension + 500
        return self.search.covers(self._pf) and len(data.g) > effort

    def _bound_pf(self) -> None:
        """By the surrogate if it follows g, or else by plain Monte Carlo."""
        runs, data = self.runs, self._training_set()
        if not (count := min(_PLAIN_POINTS, runs.evaluator.remaining)):
            return
        if data.error < _FOLLOWS and not data.tied.all():
            self.upper_bound = LEAST_PF
        elif (runs.values(self._run.rng.standard_normal((count, runs.dimension))) <= 0).any():
            self._least = 1 / count
        else:
            self.upper_bound = 1 - 0.025 ** (1 / count)

    def _judge_on_earlier_runs(self, is_same_model: bool) -> None:
        """The last of them stand in for a first round."""
        data = self._training_set()
        held = np.flatnonzero(data.relevance == 1)[-max(len(data.g) // 5, 10) :]
        if 10 <= len(held) < len(data.g) / 2:
            self._selection.fitted(rest := data.without(held), math.inf)
            self._fresh = [(data.u[held], data.g[held])]
            self._refit(rest)
            if is_same_model:
                self._calibrate_on_values(data, held, _MOVED_LIMIT)

    def _training_set(self) -> TrainingSet:
        last = self._fit.choice.surrogate if self._fit else None
        return self.runs.training_set(last, self.reach)

    @property
    def _learning_calls(self) -> float:
        return self._run.evaluator.spent - self.runs.n_leading - self.search.calls

    @property
    def _detail(self) -> int:
        """An exact surrogate needs too few calls to tell the shares of a small system's members."""
        table, is_exact = self.runs.table, self.calibration.spread <= _EXACT_SPREAD
        return 3 if is_exact and table is not None and table.shape[1] <= _FEW_MEMBERS else 1

    @property
    def _clear(self) -> float:
        """The score from which the surrogate is sure of safety: about four of its spreads."""
        return 0.3 + 1.2 * self.calibration.spread

    @property
    def _knows_failure(self) -> bool:
        return bool((self.runs.g <= 0).any())


def _is_too_rough(cov: float, wanted: float) -> bool:
    return cov > max(_LEARNING_COV, 2 * wanted)
