"""Keeps the latest good runs of an analysis, for its result."""

from collections import deque

import numpy as np

from relfw.evaluation.cache_lookup import Answers
from relfw.model.widths import Widths, widened, widest
from relfw.results.runs import most_runs
from relfw.support.arrays import Floats

# Past this many runs the model is cheap, and copying whole batches would show in the time taken.
_MANY_RUNS, _FEW_A_BATCH = 50_000, 250


class RunLog:
    def __init__(self, inputs: int = 0) -> None:
        self._inputs = inputs
        self._batches: deque[tuple[Floats, Floats, Widths]] = deque()
        self._widths: Widths = ()
        self._seen = self._kept = self._most = 0

    def add(self, u: Floats, answers: Answers) -> None:
        own = answers.outputs or answers
        self._widths = widest(self._widths, own.widths)
        self._most = most_runs(
            max(u.shape[1], self._inputs), sum(self._widths) or own.rows.shape[1]
        )
        count = min(self._most, len(u) if self._seen < _MANY_RUNS else _FEW_A_BATCH)
        rows = np.arange(max(len(u) - count, 0), len(u))
        if answers.failures:
            rows = np.setdiff1d(rows, list(answers.failures))
        self._seen += len(u)
        if len(rows):
            self._batches.append((u[rows], own.rows[rows], own.widths))
            self._kept += len(rows)
            while self._kept - len(self._batches[0][0]) >= self._most:
                self._kept -= len(self._batches.popleft()[0])

    def take(self) -> tuple[Floats, Floats, Widths] | None:
        """Hand over the points, a solver's outputs or else the limit states, and their widths."""
        if not self._batches:
            return None
        u = np.vstack([batch[0] for batch in self._batches])
        rows = np.vstack([widened(rows, own, self._widths) for _, rows, own in self._batches])
        self._batches.clear()
        self._kept = 0
        return u[-self._most :], rows[-self._most :], self._widths
