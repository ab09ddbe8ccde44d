"""Runs the model where the process is least sure of what matters to Pf."""

import math
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, NormalRadius, Run
from relfw_plugins.estimators.active_learning.cliffs import meets_cliff
from relfw_plugins.estimators.active_learning.posterior import (
    MOST_INPUTS,
    Posterior,
    fitted,
    log_chances,
)
from relfw_plugins.toolkit.sampling.designs import LatinHypercube, systematic_resample
from relfw_plugins.toolkit.surrogates.kriging import Kriging
from relfw_plugins.toolkit.surrogates.pool import Pool, Proposal
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.training import is_ordinary

# The probability that may stay misclassified, as a share of the target.
DOUBT_AIM = 0.25
LEAST_PF = 1e-19
FEW_INPUTS = 3  # in which a point's distance from others tells much
_CANDIDATES, _SHORTLIST, _STARTS = 2000, 250, 100
_POOR_POOL = 0.1  # a relative error
# The process looks as far out as leaves this share of Pf beyond. That grows by steps, as models
# break far from their range.
_LEFT_OUT, _GROWTH = 1e-3, 1e-4
_RECENT = 24  # predictions
_ALARM, _NEGLIGIBLE = 2.5, 1e-3  # errors: in standard deviations, and in the process's units
# With this share of its values repeated, g says little more than which side a point is on.
_STEPPED = 0.8
# Learning has stalled if doubling the runs leaves this share of the doubt.
_STALLED, _STALL_FROM, _MOST_RUNS = 0.6, 100, 500


class Learning:
    def __init__(self, run: Run, target: float, batch_size: int) -> None:
        self.rng, self.runs = run.rng, Runs(run.evaluator, 1, self._typical)
        self._aim, self._batch_size = DOUBT_AIM * min(target, 0.1), batch_size
        self._kriging = Kriging(most_inputs=MOST_INPUTS)
        self.by_side = False
        """Whether the process learns each run's distance from the other side, in place of g."""
        self._least_pf = self.pf = 1e-3
        self._doubt = math.inf
        """The share of Pf that the process expects to get wrong."""
        self.posterior: Posterior | None = None
        self._proposal: Proposal | None = None
        self.errors = np.empty(0)
        """Those of its predictions, in its own standard deviations."""
        self.is_tested = False
        """Whether the latest predictions were about as good as it claimed."""
        self._candidates, self._weights, self._margins = self.runs.u, np.empty(0), np.empty(0)

    @property
    def knows_failure(self) -> bool:
        return bool((self.runs.g <= 0).any())

    @property
    def has_steps(self) -> bool:
        repeats = np.unique(self.runs.g, return_counts=True)[1]
        return bool(repeats[repeats > 1].sum() > _STEPPED * repeats.sum())

    @property
    def reach(self) -> float:
        """The radius within which the process is trained and trusted."""
        score = -special.ndtri(self._least_pf * _LEFT_OUT)
        return float(NormalRadius(self.runs.dimension).radius(score)) + 0.5

    def start(self) -> None:
        """The origin, and points about it."""
        runs = self.runs
        u = self._typical(min(2 * runs.dimension + 4, (runs.evaluator.remaining + 1) // 2))
        u[0] = 0
        runs.values(u)
        self.refit()

    def learn(self) -> None:
        """Until the limit state is known well enough, or more runs would not help."""
        evaluator, doubts = self.runs.evaluator, list[float]()
        start, mark = evaluator.spent, _STALL_FROM
        while self.posterior and evaluator.remaining:
            evaluator.report(self.pf)
            if self.is_tested and self._doubt <= self._aim:
                return
            self._learn_sides_at_cliff(self.posterior)
            doubts.append(self._doubt)
            if (spent := evaluator.spent - start) >= mark:
                halfway = min(doubts[: len(doubts) // 2 + 1])
                if spent >= _MOST_RUNS or min(doubts) >= _STALLED * halfway:
                    return
                mark = min(2 * spent, _MOST_RUNS)
            self.step()

    def step(self) -> None:
        """Run one batch, at the candidates that would remove most doubt."""
        # Refitting after every few points would take long once there are hundreds.
        count = min(self._batch_size * (1 + len(self.runs.g) // 100), self.runs.evaluator.remaining)
        if not (self.posterior and count):
            return
        log_doubts = np.log(self._weights) + log_chances(np.abs(self._margins))
        # If the process is sure of everything, the points nearest its limit state are the test.
        log_doubts /= max(1.0, float(np.ptp(np.sort(log_doubts)[-4 * count :])) / 2)
        rows = systematic_resample(special.softmax(log_doubts), _SHORTLIST, self.rng.random())
        rows, copies = np.unique(rows, return_counts=True)
        u = self._candidates[rows]
        self._test(
            self.posterior, u[self.posterior.most_informative(u, copies / _SHORTLIST, count)]
        )

    def test_failure(self, count: int) -> None:
        """Run the model at typical points of failure, which may end again, as behind a slab."""
        count = min(count, self.runs.evaluator.remaining)
        if self.posterior and count and (masses := self._weights * (self._margins < 0)).any():
            rows = systematic_resample(masses / masses.sum(), count, self.rng.random())
            self._test(self.posterior, self._candidates[np.unique(rows)])

    def refit(self) -> None:
        """Take in all that the model has said, and draw new candidates."""
        if (kriged := fitted(self._kriging, self.runs.training_set(None, self.reach))) is None:
            self.posterior = None
            return
        # The process's doubt is widened if its latest predictions were worse than it claimed.
        squares = np.append(np.minimum(self.errors[-_RECENT:] ** 2, 16), np.ones(4))
        self.posterior = posterior = Posterior(kriged, max(1.0, math.sqrt(squares.mean())))
        least = max(self._least_pf * _GROWTH, LEAST_PF)
        pool = self._pool(posterior, least)
        u = pool.at(np.arange(_CANDIDATES))
        margins, radii = posterior.margins(u), norm(u, axis=1)
        pf = float(pool.weights @ np.exp(log_chances(margins)))
        wrong = float(pool.weights @ np.exp(log_chances(np.abs(margins))))
        self.pf, self._doubt = (min(pf, 1.0), wrong / pf) if pf > least else (least, math.inf)
        self._least_pf = min(self._least_pf, self.pf)
        near = radii <= max(self.reach, radii.min())
        self._candidates, self._weights, self._margins = u[near], pool.weights[near], margins[near]

    def proposal_for(self, surrogate: Surrogate, least: float) -> Proposal:
        starts = self.runs.u[np.argsort(self.runs.g, kind="stable")[:_STARTS]]
        earlier = self._proposal.mixture if self._proposal else None
        return Proposal.fitted(self.rng, surrogate, _near_failure, starts, least, earlier)

    def _learn_sides_at_cliff(self, posterior: Posterior) -> None:
        may_switch = self.runs.dimension <= FEW_INPUTS and not self.by_side
        if may_switch and meets_cliff(posterior.kriged.process, self.errors):
            self.by_side, self._kriging = True, Kriging(by_side=True)
            self.errors, self.is_tested = np.empty(0), False
            self.refit()

    def _pool(self, posterior: Posterior, least: float) -> Pool:
        # Fitting a proposal takes longer than all the rest, so the last one serves while it can.
        if self._proposal:
            proposal = replace(self._proposal, surrogate=posterior, least=least)
            pool = proposal.pool(self.rng, _CANDIDATES)
            if pool.error(_near_failure) <= _POOR_POOL:
                return pool
        self._proposal = self.proposal_for(posterior, least)
        return self._proposal.pool(self.rng, _CANDIDATES)

    def _test(self, posterior: Posterior, u: Floats) -> None:
        """Run the model, and note how well the process foresaw its values."""
        kriged, g = posterior.kriged, self.runs.values(u)
        means, deviations = kriged.process.predict(u)
        ordinary = is_ordinary(self.runs.g)[-len(g) :] & (not self.by_side)
        seen = kriged.process.warp(np.where(ordinary, g, 0) / (kriged.size * kriged.unit))
        # Where the size of g is not learnt, only a wrong side shows.
        errors = np.where(ordinary, seen - means, -2 * means * ((g <= 0) != (means <= 0)))
        self.errors = np.append(self.errors, errors / deviations)
        is_as_claimed = np.mean((errors / deviations) ** 2) < _ALARM**2
        self.is_tested = bool(is_as_claimed or np.abs(errors).max() < _NEGLIGIBLE)
        self.refit()

    def _typical(self, count: int) -> Floats:
        """Points that are a little rarer than those of the inputs' law."""
        dimension = self.runs.dimension
        scale = float(NormalRadius(dimension).radius(2.0)) / math.sqrt(dimension + 1)
        return scale * LatinHypercube().draw(self.rng, count, dimension)


def _near_failure(positions: Floats) -> Floats:
    """What a pool is to cover: failure, and a little of the safe side."""
    return np.asarray(special.expit(-3 * positions))
