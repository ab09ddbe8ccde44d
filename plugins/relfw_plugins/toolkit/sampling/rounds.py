"""Draws round after round until the target is met or the budget ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relfw.plugin import BudgetExhausted, Estimate, Estimator, Floats, Run, Sampler, create
from relfw_plugins.toolkit.sampling.designs import Independent
from relfw_plugins.toolkit.sampling.pool import Pool
from relfw_plugins.toolkit.sampling.tally import Draws, Tally

DEFAULT_COV = 0.03
PATIENCE = 10_000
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


class Source(Protocol):
    @property
    def calls(self) -> float:
        """The calls that one draw takes, or their expected number."""

    def propose(self, count: int, sampler: Sampler) -> Floats:
        """A row for each draw, from one design."""

    def measure(self, proposed: Floats) -> Draws: ...

    def largest_weight(self) -> float: ...


class Rounds:
    def __init__(self, run: Run, sampler: str, default_cov: float = DEFAULT_COV) -> None:
        self.tally = Tally(run)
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
        self.tally.begin(source, pilot)
        try:
            for start in range(0, count, batch):
                size = min(batch, count - start)
                sizes = [replicate] * (size // replicate) if replicate else [size]
                designs = [source.propose(int(each), self.sampler) for each in sizes]
                self.tally.add(source.measure(np.concatenate(designs)), replicate)
        except BudgetExhausted:
            self.out_of_calls = True
        self.out_of_calls |= self._room(source) < 1
        self.tally.report(self.target, source.calls)

    def size_by_trial(self, source: Source, least: int) -> None:
        """Draw a round whose size a trial round sets, if the budget has room to discard that.

        Where a round or two meet the target, letting them decide their own number biases Pf.
        """
        if self._room(source) >= 2 * _TRIAL_GROWTH * least:
            self.draw(source, least)
            rate = 1.0 if isinstance(self.sampler, Independent) else _DESIGN_RATE
            growth = _TRIAL_MARGIN * (self.tally.cov / self.target) ** (2 / rate)
            self.tally.count_all(False)
            self.draw(source, int(least * min(max(growth, 1), _TRIAL_GROWTH)))

    def until_met(
        self,
        next_source: Callable[[], Source],
        least: int,
        patience: float = PATIENCE,
        review: Callable[[], None] = lambda: None,
    ) -> None:
        """`patience` is how many calls may pass with no failure; `review` follows each round."""
        tally, give_up = self.tally, self._evaluator.spent + patience
        while not self.out_of_calls and not tally.meets(self.target):
            if not tally.pf and self._evaluator.spent >= give_up:
                return
            if tally.collapsed and len(tally.log_weights) >= _COLLAPSED_FOR_GOOD:
                return
            floor = max(least, tally.count // (20 if tally.is_sound else 4))
            self.draw(next_source(), int(max(floor, min(MARGIN * self._lack(), 2 * tally.count))))
            review()

    def retire_poor_rounds(self, pool: Pool[Floats]) -> None:
        """For rounds of importance sampling, judged on the pool's failing points."""
        self.tally.retire_poor_rounds(lambda source: pool.second_moment(source.density))

    def estimate(self, shortfall: str = "") -> Estimate:
        """`shortfall` is the method's own reason for stopping early, if it has one."""
        if self.out_of_calls:
            shortfall = out_of_calls(self.target)
        return self.tally.estimate(self.tally.meets(self.target), shortfall)

    def _room(self, source: Source) -> float:
        """The draws that the budget allows."""
        return self._evaluator.remaining / (source.calls * _ROOM if source.calls > 1 else 1)

    def _lack(self) -> float:
        tally = self.tally
        return tally.count * ((tally.cov / self.target) ** 2 - 1) if tally.pf else math.inf


def out_of_calls(target: float) -> str:
    return (
        "max_calls ended the run before it had a sound coefficient of variation of "
        f"{100 * target:.3g}%; raise it."
    )
