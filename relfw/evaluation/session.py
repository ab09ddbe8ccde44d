"""The cache and the workers of one analysis."""

from __future__ import annotations

import logging
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relfw.cache.rows import Failure, keys_of
from relfw.cache.table import Table
from relfw.evaluation.dispatch import Dispatch, run_here
from relfw.evaluation.pickling import Parcel
from relfw.evaluation.pools import Pool, open_pool
from relfw.evaluation.progress import Progress
from relfw.evaluation.provider_task import Outcome
from relfw.model.labels import Vocabulary
from relfw.support.arrays import Floats, Mask

if TYPE_CHECKING:
    from relfw.cache.store import Store

logger = logging.getLogger("relfw")


@dataclass
class Answers:
    """A row for each point of a batch; NaN where it failed, or a failure stopped the batch."""

    rows: Floats
    cached: Mask
    failures: dict[int, Failure] = field(default_factory=dict)
    crash: Exception | None = None


@dataclass
class Session:
    store: Store | None = None
    pool: Pool | None = None
    retry_failed: bool = False
    tells_of_new_models: bool = True
    warnings: list[str] = field(default_factory=list)
    labels: Vocabulary = field(default_factory=dict)
    """Of every code in the answers so far, and in the tables that were opened."""
    progress: Progress = field(default_factory=Progress)
    cleanup: ExitStack = field(default_factory=ExitStack)
    _tables: dict[str, Table] = field(default_factory=dict)

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *error: Any) -> None:
        try:
            if self.pool is not None:
                self.pool.close()
        finally:
            self.cleanup.__exit__(*error)

    def open(self, cache: Path | None, workers: int, executor: object, external: bool) -> None:
        self.pool = open_pool(workers, executor, external)
        if cache is not None:
            from relfw.cache.store import Store  # zarr is slow to import

            self.store = Store(cache, create=True)

    def seed(self) -> int:
        """A seed for an analysis that has none: always the same one on the same cache."""
        drawn = secrets.randbits(32)
        kept = self.store.seed(drawn) if self.store else None
        return drawn if kept is None else kept

    def table(self, name: str, description: Mapping[str, Any]) -> Table:
        if name not in self._tables:
            known = self.store.table_names() if self.store and not self._tables else []
            if known and name not in known and self.tells_of_new_models:
                logger.warning(
                    "The cache has no runs of this model, which is new or has changed. The runs "
                    "of other models stay in it, unused."
                )
            self._tables[name] = Table(self.store, name, description, self.retry_failed)
            self.labels |= self._tables[name].stored_labels
        return self._tables[name]

    def answer(
        self,
        parcel: Parcel,
        x: Floats,
        stop_at_failure: bool,
        table: Table | None,
        before_running: Callable[[], None] = lambda: None,
        after_storing: Callable[[Floats, Outcome], None] = lambda x, outcome: None,
        stop_solvers: Callable[[], bool] = lambda: False,
    ) -> Answers:
        """Look the points up, and run each of the others once."""
        if table is None:
            return self._run(parcel, x, stop_at_failure)
        keys = keys_of(x)
        known, rows, failures = table.find(keys)
        if known.all() or (stop_at_failure and failures):
            return Answers(rows, known, failures)

        def store(points: Floats, outcome: Outcome) -> None:
            table.add(points, outcome.rows, outcome.failures, outcome.labels)
            after_storing(points, outcome)

        new = np.flatnonzero(~known)
        new = np.sort(new[np.unique(keys[new], axis=0, return_index=True)[1]])
        self.progress.waiting = max(self.progress.waiting - len(x), 0) + len(new)
        table.prepare_to_add()
        before_running()
        crash = self._run(parcel, x[new], stop_at_failure, store, stop_solvers).crash
        cached, rows, failures = table.find(keys)
        cached[new] = False
        return Answers(rows, cached, failures, crash)

    def _run(
        self,
        parcel: Parcel,
        x: Floats,
        stop_at_failure: bool,
        store: Callable[[Floats, Outcome], None] | None = None,
        stop_solvers: Callable[[], bool] = lambda: False,
    ) -> Answers:
        shape = (len(x), parcel.work.width)
        answers = Answers(np.broadcast_to(np.nan, shape), np.zeros(len(x), bool))

        def deliver(start: int, outcome: Outcome) -> None:
            rows = slice(start, start + len(outcome.rows))
            if store is not None:
                store(x[rows], outcome)
            if outcome.rows.shape == shape:
                answers.rows = outcome.rows
            else:
                answers.rows = np.require(answers.rows, requirements="W")
                answers.rows[rows] = outcome.rows
            self.progress.finished(len(outcome.rows), len(outcome.failures))
            self.labels |= outcome.labels
            if outcome.failures and not answers.failures:
                answers.crash = outcome.crash
            answers.failures |= {start + row: failure for row, failure in outcome.failures.items()}

        if self.pool is not None:
            Dispatch(self.pool, parcel, x, stop_at_failure, deliver).run(stop_solvers)
        elif store is not None or self.progress.is_shown:
            run_here(parcel, x, stop_at_failure, deliver)
        else:
            deliver(0, parcel(x, stop_at_failure))
        return answers
