"""Counts the calls of one analysis, and holds them to its budget."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from relfw.model.labels import Label, LabelCodes
from relfw.results.record import FailedRun
from relfw.support.arrays import Floats
from relfw.support.errors import BudgetExhausted, ModelError
from relfw.support.tables import counted


@dataclass
class Ledger:
    """The counts that all the evaluators of an analysis share."""

    max_calls: int
    n_calls: int = 0
    n_gradient_calls: int = 0
    n_batches: int = 0
    """The requests that the method had to wait for, whether or not the cache answered them."""
    n_cached: int = 0
    n_errors: int = 0
    failed_runs: list[FailedRun] = field(default_factory=list)
    """The first few, for the warning and the report."""
    labels: set[Label] = field(default_factory=set)
    """Every label that the model has returned."""
    held: int = 0
    """Calls that are kept from the estimator, for the evaluator's own checks."""
    remote_failures: list[tuple[Floats, ModelError]] = field(default_factory=list)
    """By batch, the remote points whose runs failed, nearest first, and the error put off."""

    @property
    def spent(self) -> int:
        return self.n_calls + self.n_gradient_calls

    @property
    def remaining(self) -> int:
        return self.max_calls - self.held - self.spent

    @property
    def first_error(self) -> str:
        run = self.failed_runs[0]
        return f"{run.cause} at {run.point}." + (run.detail and f"\n{run.detail}")

    def reserve(self, calls: int) -> None:
        if calls > self.remaining:
            raise BudgetExhausted(
                f"The method needs {counted(calls, 'more call')}, but max_calls leaves "
                f"{self.remaining:,}; raise max_calls."
            )

    def charge(self, calls: int = 0, gradient_calls: int = 0) -> None:
        self.reserve(calls + gradient_calls)
        self.n_calls += calls
        self.n_gradient_calls += gradient_calls
        if calls + gradient_calls:
            self.n_batches += 1

    @contextmanager
    def one_batch(self) -> Iterator[None]:
        """The requests inside are pieces of one, which is split only to save memory."""
        before = self.n_batches
        try:
            yield
        finally:
            self.n_batches = min(self.n_batches, before + 1)

    @contextmanager
    def limited(self, calls: int) -> Iterator[None]:
        whole = self.max_calls
        self.max_calls = min(whole, self.spent + self.held + max(calls, 0))
        try:
            yield
        finally:
            self.max_calls = whole

    def note_labels(self, rows: Floats, codes: LabelCodes) -> None:
        self.labels.update(codes[code] for code in np.unique(np.abs(rows[~np.isnan(rows)])))
