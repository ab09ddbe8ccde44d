"""Hands a batch out in pieces. Iterating gives each piece's first row and outcome as it arrives."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.pool import Pool
from relfw.evaluation.pools import broken
from relfw.evaluation.run_directories import RunDirectories
from relfw.evaluation.task import Outcome, PicklableTask
from relfw.support.arrays import Floats
from relfw.support.errors import RelfwError
from relfw.support.log import logger

# BLAS rounds a row by its place in a block of a few, so pieces start where blocks do.
_BLOCK = 8
_PIECES_A_WORKER = 2
_STOPPING_SECONDS = 4.0


class InProcess:
    """One batch in this process, `size` points at a time."""

    def __init__(self, task: PicklableTask, x: Floats, stop_at_failure: bool, size: int) -> None:
        self._task, self._x, self._stop_at_failure, self._size = task, x, stop_at_failure, size
        self._unstored: list[tuple[int, Outcome]] = []

    def __iter__(self) -> Iterator[tuple[int, Outcome]]:
        for start in range(0, len(self._x), self._size):
            outcome = self._task(self._x[start : start + self._size], self._stop_at_failure)
            self._unstored = [(start, outcome)]
            yield start, outcome
            self._unstored = []
            if self._stop_at_failure and outcome.failures:
                return

    def finished(self, directories: RunDirectories | None) -> list[tuple[int, Outcome]]:
        """After an interrupt: the piece that was being stored, if any."""
        return self._unstored


@dataclass(frozen=True)
class _Piece:
    start: int
    end: int
    is_retry: bool = False
    """A worker has died with it once."""


class OnPool:
    """One batch on a pool of workers.

    A piece goes out only once another's answer is stored, so a kill costs no more than the runs in
    flight. After an error nothing more goes out, but the runs in flight are finished and stored.
    """

    def __init__(self, pool: Pool, task: PicklableTask, x: Floats, stop_at_failure: bool) -> None:
        self._pool, self._task, self._x, self._stop_at_failure = pool, task, x, stop_at_failure
        self._waiting = deque(_pieces(len(x), task.vectorized, pool.capacity()))
        self._flying: dict[Future[Outcome], _Piece] = {}
        self._errors: list[BaseException] = []

    def __iter__(self) -> Iterator[tuple[int, Outcome]]:
        while self._waiting or self._flying:
            self._send()
            done, _ = wait(self._flying, timeout=1, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: self._flying[future].start):
                piece = self._flying[future]
                if (outcome := self._receive(future, piece)) is not None:
                    yield piece.start, outcome
                    if self._stop_at_failure and (failures := outcome.failures):
                        self._send_no_more(piece.start, f"{failures[min(failures)].cause}.")
                del self._flying[future]
        if self._errors:
            raise self._errors[0]

    def finished(self, directories: RunDirectories | None) -> list[tuple[int, Outcome]]:
        """After an interrupt: stop the solvers, cancel the rest, and give what has finished."""
        if self._flying and directories is not None:
            directories.workspace.stop()
            with suppress(KeyboardInterrupt):  # a second one only cuts the wait short
                wait(self._flying, timeout=_STOPPING_SECONDS)
        return [
            (piece.start, future.result())
            for future, piece in self._flying.items()
            if not future.cancel() and future.done() and future.exception() is None
        ]

    def _send(self) -> None:
        capacity = self._pool.capacity()  # even if nothing waits, to notice a lack of workers
        while self._waiting and len(self._flying) < capacity:
            piece = self._waiting[0]
            # A retry runs alone, so that another death can be blamed on the right piece.
            has_retry = piece.is_retry or any(other.is_retry for other in self._flying.values())
            if self._pool.shares_processes and self._flying and has_retry:
                return
            points = self._x[piece.start : piece.end]
            self._flying[self._pool.submit(self._task, points, self._stop_at_failure)] = piece
            self._waiting.popleft()

    def _receive(self, future: Future[Outcome], piece: _Piece) -> Outcome | None:
        """A piece that kills its worker is tried again, then halved until one point is to blame."""
        error = RuntimeError("a task was cancelled") if future.cancelled() else future.exception()
        if error is None:
            return future.result()
        if isinstance(error, KeyboardInterrupt):
            raise error
        if not self._pool.lost_worker(error):
            own = isinstance(error, RelfwError | MemoryError)
            self._errors.append(error if own else broken(error))
            self._send_no_more(0, str(self._errors[-1]))
        elif self._errors:
            pass
        elif not piece.is_retry:
            self._waiting.appendleft(_Piece(piece.start, piece.end, is_retry=True))
        elif piece.end - piece.start > 1:
            middle = (piece.start + piece.end) // 2
            self._waiting.appendleft(_Piece(middle, piece.end, is_retry=True))
            self._waiting.appendleft(_Piece(piece.start, middle, is_retry=True))
        else:
            failure = Failure("The worker process died each time that it ran the model")
            return Outcome(np.full((1, self._task.width), np.nan), {0: failure})
        return None

    def _send_no_more(self, start: int, reason: str) -> None:
        """Drop the waiting pieces from row `start` on."""
        had_more = bool(self._waiting)
        self._waiting = deque(piece for piece in self._waiting if piece.start < start)
        if had_more and len(self._flying) > 1:
            logger.info("%s Finishing the runs in flight; Ctrl-C stops them.", reason)


def _pieces(count: int, vectorized: bool, capacity: int) -> list[_Piece]:
    size = -(-count // (_PIECES_A_WORKER * capacity * _BLOCK)) * _BLOCK if vectorized else 1
    # A lone last row would take another path through BLAS.
    starts = range(0, max(count - 1, 1) if vectorized else count, size)
    return [_Piece(start, end) for start, end in pairwise([*starts, count])]
