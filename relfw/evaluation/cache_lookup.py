"""Answers known points from the cache, runs the others, and stores each answer as it arrives."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.dispatch import InProcess, OnPool
from relfw.evaluation.model_tables import Kind, ModelTables
from relfw.evaluation.run_directories import RunDirectories
from relfw.evaluation.session import Session
from relfw.evaluation.task import Outcome, PicklableTask, Task
from relfw.model.widths import Widths, changed_width, widened, widest
from relfw.support.arrays import Floats, Mask, keys_of
from relfw.support.errors import InputError, StorageError


@dataclass
class Answers:
    """A row for each point of a batch; NaN where its run failed, or a failure stopped the batch."""

    rows: Floats
    cached: Mask
    failures: dict[int, Failure] = field(default_factory=dict)
    crash: Exception | None = None
    widths: Widths = ()
    outputs: "Answers | None" = None
    """A solver's outputs, if the rows are the limit states over them."""

    def add(self, start: int, outcome: Outcome) -> None:
        wider = widest(self.widths, outcome.widths)
        rows = widened(outcome.rows, outcome.widths, wider)
        if len(rows) == len(self.rows):  # the usual case, which needs no copy
            self.rows = rows
        else:
            self.rows = np.require(widened(self.rows, self.widths, wider), requirements="W")
            self.rows[start : start + len(rows)] = rows
        self.widths = wider
        if outcome.failures and not self.failures:
            self.crash = outcome.crash
        self.failures |= {start + row: failure for row, failure in outcome.failures.items()}


class CacheLookup:
    """With no tables, every point is run. Only a solver has directories.

    `fixed` names the values, if they must have the same widths in every run.
    """

    def __init__(
        self,
        session: Session,
        tasks: Mapping[Kind, Task],
        tables: ModelTables | None,
        directories: RunDirectories | None = None,
        fixed: Sequence[str] = (),
    ) -> None:
        self.widths: Widths | None = None
        """The widest values so far; None before the first good run."""
        self._fixed = fixed
        self._session, self._tables, self._directories = session, tables, directories
        self._tasks = {kind: PicklableTask(task) for kind, task in tasks.items()}

    @property
    def digest(self) -> str | None:
        """The fingerprint of the model and its gradient, if there is a cache."""
        return self._tables.gradient_digest if self._tables else None

    def answers(self, kind: Kind, x: Floats, stop_at_failure: bool) -> Answers:
        if self._tables is None:
            return self._run(kind, x, stop_at_failure)
        table, keys, progress = self._tables[kind], keys_of(x), self._session.progress
        if kind == "values" and self.widths is None and (table.widths or table.has_old_scalars):
            self.widths = table.widths
        known, rows, failures = table.find(keys)
        if known.all() or (stop_at_failure and failures):
            return Answers(rows, known, failures, widths=table.widths)
        new = np.flatnonzero(~known)
        new = np.sort(new[np.unique(keys[new], axis=0, return_index=True)[1]])
        progress.waiting = max(progress.waiting - len(x), 0) + len(new)
        if self._session.replay is not None:
            self._session.replay.before_runs()
        table.prepare_to_add()
        if self._directories is not None:
            self._directories.open()
        crash = self._run(kind, x[new], stop_at_failure).crash
        cached, rows, failures = table.find(keys)
        cached[new] = False
        return Answers(rows, cached, failures, crash, table.widths)

    def _run(self, kind: Kind, x: Floats, stop_at_failure: bool) -> Answers:
        task, session = self._tasks[kind], self._session
        answers = Answers(np.broadcast_to(np.nan, (len(x), task.width)), np.zeros(len(x), bool))
        session.starting(len(x))
        if session.pool is None:
            # Point by point only if each answer is to be stored or shown, since that is slower.
            whole = task.vectorized or (self._tables is None and not session.progress.is_shown)
            pieces: InProcess | OnPool = InProcess(task, x, stop_at_failure, len(x) if whole else 1)
        else:
            pieces = OnPool(session.pool, task, x, stop_at_failure)
        try:
            for start, outcome in pieces:
                self._store(kind, x[start : start + len(outcome.rows)], outcome)
                answers.add(start, outcome)
        except BaseException:
            for start, outcome in pieces.finished(self._directories):
                # A run that failed just now may have been failed by the interrupt.
                if not outcome.failures:
                    with suppress(StorageError, InputError):
                        self._store(kind, x[start : start + len(outcome.rows)], outcome)
            raise
        return answers

    def _store(self, kind: Kind, x: Floats, outcome: Outcome) -> None:
        if kind == "values" and len(outcome.failures) < len(x):
            if self._fixed and self.widths is not None and outcome.widths != self.widths:
                raise changed_width(self._fixed, self.widths, outcome.widths)
            self.widths = widest(self.widths or (), outcome.widths)
        if self._tables is not None:
            table = self._tables[kind]
            table.add(x, outcome.rows, outcome.failures, outcome.labels, outcome.widths)
            if outcome.gradient is not None:
                self._tables["gradients"].add(x, outcome.gradient, {}, {})
        if self._directories is not None:
            self._directories.note(outcome)
        self._session.progress.finished(len(x), len(outcome.failures))
        self._session.labels |= outcome.labels
