"""Sources of draws, and the loop that draws rounds until the target is met or the budget ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relfw.plugin import BudgetExhausted, Estimate, Estimator, Floats, Run, Sampler, create
from relfw_plugins.toolkit.sampling.designs import Independent
from relfw_plugins.toolkit.sampling.multiple_importance import PooledSample
from relfw_plugins.toolkit.sampling.proposals import DefensiveMixture, RadialStrata
from relfw_plugins.toolkit.sampling.running_estimate import Draws, RunningEstimate

DEFAULT_COV = 0.03
PATIENCE = 10_000
LEAST_POINTS = 256
# From this Pf on, weights would only add noise, and could push the estimate past one.
COMMON_PF = 0.25
_REPLICATES = 32
# Rounds aim past the target, since creeping up on it would stop runs on a lucky streak.
MARGIN = 1.12
_TRIAL_MARGIN, _TRIAL_GROWTH = 1.3, 16
# The variance of an even design falls about as this power of its size.
_DESIGN_RATE = 1.5
# Draws whose calls vary in number are given this much room in the budget.
_ROOM = 1.2
# More draws will not mend weights that are still collapsed with this many failures.
_COLLAPSED_FOR_GOOD = 2000


@dataclass(frozen=True)
class SamplingEstimator(Estimator):
    """`sampler` names the design of the draws."""

    sampler: str = "sobol"

    def __post_init__(self) -> None:
        create("sampler", self.sampler)


@dataclass
class Source:
    """Makes the draws of a round, by crude Monte Carlo unless a subclass does otherwise."""

    run: Run

    @property
    def calls(self) -> float:
        """The calls that one draw takes, or their expected number."""
        return 1.0

    def propose(self, count: int, sampler: Sampler) -> Floats:
        """A row for each draw, from one design."""
        return sampler.draw(self.run.rng, count, self.run.evaluator.space.dimension)

    def measure(self, proposed: Floats) -> Draws:
        count = len(proposed)
        return Draws(proposed, self.run.evaluator.values(proposed), np.zeros(count), count)

    def largest_weight(self) -> float:
        return 1.0


@dataclass
class ImportanceSource(Source):
    density: DefensiveMixture | RadialStrata
    pool: PooledSample[Floats] | None = None
    """Collects the points, for the next proposal to learn from."""

    def propose(self, count: int, sampler: Sampler) -> Floats:
        return self.density.draw(self.run.rng, count, sampler)

    def measure(self, proposed: Floats) -> Draws:
        g = self.run.evaluator.values(proposed)
        if self.pool is not None:
            self.pool.add(self.density, proposed, g)
        return Draws(proposed, g, self.density.log_weights(proposed), len(g))

    def largest_weight(self) -> float:
        return self.density.largest_weight()


class Rounds:
    def __init__(self, run: Run, sampler: str, default_cov: float = DEFAULT_COV) -> None:
        self.running = RunningEstimate(run)
        self.target = run.target_cov or default_cov
        self.sampler: Sampler = create("sampler", sampler)
        self.out_of_calls = False
        self._evaluator = run.evaluator

    def draw(self, source: Source, count: int, pilot: bool = False) -> None:
        """One round of about `count` draws, or of as many as the budget allows."""
        room = self._room(source)
        count, batch = min(count, int(room)), self._evaluator.batch_size
        replicate = 0
        if not (pilot or isinstance(self.sampler, Independent)) and count >= 2 * _REPLICATES:
            # Sobol points are even in runs whose length is a power of two.
            sizes = [count / _REPLICATES * math.sqrt(2), room / _REPLICATES, batch]
            replicate = 1 << int(math.log2(min(sizes)))
            count = replicate * max(_REPLICATES, count // replicate)
            batch -= batch % replicate
        self.running.begin(source, pilot)
        try:
            for start in range(0, count, batch):
                size = min(batch, count - start)
                sizes = [replicate] * (size // replicate) if replicate else [size]
                designs = [source.propose(int(each), self.sampler) for each in sizes]
                self.running.add(source.measure(np.concatenate(designs)), replicate)
        except BudgetExhausted:
            self.out_of_calls = True
        self.out_of_calls |= self._room(source) < 1
        self.running.report(self.target, source.calls)

    def size_by_trial(self, source: Source, least: int) -> None:
        """Draw a round whose size a trial round sets, if the budget has room to discard that.

        Where a round or two meet the target, letting them decide their own number biases Pf.
        """
        if self._room(source) >= 2 * _TRIAL_GROWTH * least:
            self.draw(source, least)
            rate = 1.0 if isinstance(self.sampler, Independent) else _DESIGN_RATE
            growth = _TRIAL_MARGIN * (self.running.cov / self.target) ** (2 / rate)
            self.running.count_all(False)
            self.draw(source, int(least * min(max(growth, 1), _TRIAL_GROWTH)))

    def until_met(
        self,
        next_source: Callable[[], Source],
        least: int,
        patience: float = PATIENCE,
        review: Callable[[], None] = lambda: None,
    ) -> None:
        """`patience` is how many calls may pass with no failure; `review` follows each round."""
        running, give_up = self.running, self._evaluator.spent + patience
        while not self.out_of_calls and not running.meets(self.target):
            if not running.pf and self._evaluator.spent >= give_up:
                return
            if running.collapsed and len(running.log_weights) >= _COLLAPSED_FOR_GOOD:
                return
            floor = max(least, running.count // (20 if running.is_sound else 4))
            wanted = min(MARGIN * running.draws_needed(self.target), 2 * running.count)
            self.draw(next_source(), int(max(floor, wanted)))
            review()

    def retire_poor_rounds(self, pool: PooledSample[Floats]) -> None:
        """Stop counting rounds whose proposal does poorly on the failing points of `pool`."""
        self.running.retire_poor_rounds(lambda source: pool.second_moment(source.density))

    def estimate(self, shortfall: str = "") -> Estimate:
        """`shortfall` is the method's own reason for stopping early, if it has one."""
        if self.out_of_calls:
            shortfall = out_of_calls(self.target)
        return self.running.estimate(self.running.meets(self.target), shortfall)

    def _room(self, source: Source) -> float:
        """The draws that the budget allows."""
        return self._evaluator.remaining / (source.calls * _ROOM if source.calls > 1 else 1)


def out_of_calls(target: float) -> str:
    return (
        "max_calls ended the run before it had a sound coefficient of variation of "
        f"{100 * target:.3g}%; raise it."
    )
