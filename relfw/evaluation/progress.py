"""How far a run has come: what its estimator says, and what the workers still have to do."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

from relfw.evaluation.budget import Ledger
from relfw.results.record import Step

_USUAL_STAGE = "sampling"
# Steps whose calls differ by less than this factor are merged, which keeps the history short.
_GROWTH = 1.02


@dataclass
class Progress:
    history: list[Step] = field(default_factory=list)
    stages: tuple[str, ...] = ()
    expected_calls: int | None = None
    """The calls that the whole run will take, if the estimator can tell."""
    waiting: int = 0
    """Points that have been asked for and have no answer yet."""
    failing: int = 0
    """Failed runs of the batch under way, which the ledger does not have yet."""
    workers: int = 1
    running: Callable[[], int | None] = lambda: None
    """The runs under way, where a queue decides that."""
    width: int = 1
    """The runs of the latest batch that needed any."""
    ran: int = 0
    """Those of them that have finished."""
    earlier_rounds: int = 0
    """The rounds before that batch. In a round, each worker does at most one run."""
    started: float = field(default_factory=time.monotonic)
    is_shown: bool = False

    @property
    def stage(self) -> str:
        return ": ".join(dict.fromkeys(self.stages[:1] + self.stages[-1:])) or _USUAL_STAGE

    @contextmanager
    def within(self, stage: str) -> Iterator[None]:
        outer = self.stages
        self.stages, self.expected_calls = (*outer, stage), None
        try:
            yield
        finally:
            self.stages, self.expected_calls = outer, None

    @contextmanager
    def awaiting(self, count: int) -> Iterator[None]:
        self.waiting = count
        yield
        self.waiting = self.failing = 0

    def note(self, n_calls: int, pf: float, std_error: float | None) -> None:
        step = Step(n_calls, self.stages[0] if self.stages else _USUAL_STAGE, pf, std_error)
        last = self.history[-2:]
        is_close = len(last) == 2 and n_calls <= _GROWTH * last[0].n_calls
        if is_close and all(each.stage == step.stage for each in last):
            self.history[-1] = step
        else:
            self.history.append(step)

    @property
    def rounds(self) -> int:
        return self.earlier_rounds + math.ceil(self.ran / self.workers)

    def rounds_for(self, calls: int) -> int:
        """The rounds that these calls will take, if later batches are as wide as the latest."""
        later = max(calls - self.waiting, 0) / min(self.workers, self.width)
        batch = math.ceil((self.ran + self.waiting) / self.workers)
        now = max(batch - math.ceil(self.ran / self.workers), 1) if self.waiting else 0
        return now + math.ceil(later)

    def begin(self, count: int, workers: int) -> None:
        self.earlier_rounds, self.ran = self.rounds, 0
        self.width, self.workers = max(count, 1), workers

    def finished(self, count: int, failures: int) -> None:
        self.waiting = max(self.waiting - count, 0)
        self.failing += failures
        self.ran += count


Display = Callable[[str, Ledger, Progress], AbstractContextManager[None]]
"""Shows, under a title, the progress of whatever runs inside it."""
