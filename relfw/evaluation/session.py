"""What one analysis holds open: its cache, its workers and its progress."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relfw.cache.store import Store
from relfw.cache.table import Table
from relfw.evaluation.pool import Pool
from relfw.evaluation.pools import open_pool
from relfw.evaluation.progress import Progress
from relfw.evaluation.replay import Replay
from relfw.model.labels import LabelCodes
from relfw.support.log import logger


@dataclass
class Session:
    store: Store | None = None
    pool: Pool | None = None
    retry_failed: bool = False
    tells_of_new_models: bool = True
    warnings: list[str] = field(default_factory=list)
    labels: LabelCodes = field(default_factory=dict)
    """The label of every code in the answers so far, and in the tables that were opened."""
    progress: Progress = field(default_factory=Progress)
    cleanup: ExitStack = field(default_factory=ExitStack)
    before_runs: list[Callable[[int], None]] = field(default_factory=list)
    """Each is told how many points are about to be run, the cache having no answer for them."""
    replay: Replay | None = None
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
        if self.pool:
            self.progress.running = self.pool.running
        if cache is not None:
            self.store = Store(cache, create=True)

    def starting(self, count: int) -> None:
        self.progress.begin(count, self.pool.workers() if self.pool else 1)
        for listener in self.before_runs:
            listener(count)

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
