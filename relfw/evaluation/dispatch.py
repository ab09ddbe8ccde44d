"""Hands a batch out in pieces, and passes each answer on the moment it arrives."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.pickling import Parcel
from relfw.evaluation.pools import Pool, broken
from relfw.evaluation.provider_task import Outcome
from relfw.support.arrays import Floats
from relfw.support.errors import RelfwError, StorageError

Deliver = Callable[[int, Outcome], None]
"""Takes the first row of a piece, and its outcome."""

# BLAS rounds a row by its place in a block of a few, so pieces start where blocks do.
_BLOCK = 8
_PIECES_A_WORKER = 2
_STOPPING_SECONDS = 4.0

logger = logging.getLogger("relfw")


@dataclass(frozen=True)
class _Piece:
    start: int
    end: int
    suspect: bool = False
    """A worker has died with it once."""


def run_here(parcel: Parcel, x: Floats, stop_at_failure: bool, deliver: Deliver) -> None:
    size = len(x) if parcel.work.vectorized else 1
    for start in range(0, len(x), size):
        outcome = parcel(x[start : start + size], stop_at_failure)
        try:
            deliver(start, outcome)
        except KeyboardInterrupt:
            if not outcome.failures:
                deliver(start, outcome)
            raise
        if stop_at_failure and outcome.failures:
            return


class Dispatch:
    """One batch on a pool.

    A piece goes out only once another's answer is stored, so a kill costs no more than the runs in
    flight. After an error nothing more goes out, but the runs in flight are finished and stored.
    """

    def __init__(
        self, pool: Pool, parcel: Parcel, x: Floats, stop_at_failure: bool, deliver: Deliver
    ) -> None:
        self._pool, self._parcel, self._x = pool, parcel, x
        self._stop_at_failure, self._deliver = stop_at_failure, deliver
        self._waiting = deque(_pieces(len(x), parcel.work.vectorized, pool.capacity()))
        self._flying: dict[Future[Outcome], _Piece] = {}
        self._errors: list[BaseException] = []

    def run(self, stop_solvers: Callable[[], bool]) -> None:
        try:
            while self._waiting or self._flying:
                self._send()
                done, _ = wait(self._flying, timeout=1, return_when=FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: self._flying[future].start):
                    self._receive(future, self._flying[future])
                    del self._flying[future]
        except BaseException:
            self._salvage(stop_solvers())
            raise
        if self._errors:
            raise self._errors[0]

    def _send(self) -> None:
        while self._waiting and len(self._flying) < self._pool.capacity():
            piece = self._waiting[0]
            # A suspect runs alone, so that a death is laid at the right door.
            suspects = piece.suspect or any(other.suspect for other in self._flying.values())
            if self._pool.shares_fate and self._flying and suspects:
                return
            points = self._x[piece.start : piece.end]
            self._flying[self._pool.submit(self._parcel, points, self._stop_at_failure)] = piece
            self._waiting.popleft()

    def _receive(self, future: Future[Outcome], piece: _Piece) -> None:
        error = RuntimeError("a task was cancelled") if future.cancelled() else future.exception()
        if error is None:
            self._accept(piece, future.result())
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif not self._pool.lost_worker(error):
            own = isinstance(error, RelfwError | MemoryError)
            self._errors.append(error if own else broken(error))
            self._wind_down(0, str(self._errors[-1]))
        elif self._errors:
            pass
        elif not piece.suspect:
            self._waiting.appendleft(_Piece(piece.start, piece.end, suspect=True))
        elif piece.end - piece.start > 1:
            middle = (piece.start + piece.end) // 2
            self._waiting.appendleft(_Piece(middle, piece.end, suspect=True))
            self._waiting.appendleft(_Piece(piece.start, middle, suspect=True))
        else:
            failure = Failure("The worker process died each time that it ran the model")
            self._accept(
                piece, Outcome(np.full((1, self._parcel.work.width), np.nan), {0: failure})
            )

    def _accept(self, piece: _Piece, outcome: Outcome) -> None:
        self._deliver(piece.start, outcome)
        if self._stop_at_failure and outcome.failures:
            self._wind_down(piece.start, f"{outcome.failures[min(outcome.failures)].cause}.")

    def _wind_down(self, start: int, reason: str) -> None:
        """Drop the pieces from `start` on."""
        had_more = bool(self._waiting)
        self._waiting = deque(piece for piece in self._waiting if piece.start < start)
        if had_more and len(self._flying) > 1:
            logger.info("%s Finishing the runs in flight; Ctrl-C stops them.", reason)

    def _salvage(self, stopping: bool) -> None:
        """Store the good runs that have finished. A failure now may be the interrupt's doing."""
        try:
            if stopping:
                wait(self._flying, timeout=_STOPPING_SECONDS)
        finally:
            for future, piece in self._flying.items():
                if future.cancel() or not future.done() or future.exception() is not None:
                    continue
                if not future.result().failures:
                    with suppress(StorageError):
                        self._deliver(piece.start, future.result())


def _pieces(count: int, vectorized: bool, capacity: int) -> list[_Piece]:
    size = -(-count // (_PIECES_A_WORKER * capacity * _BLOCK)) * _BLOCK if vectorized else 1
    # A lone last row would take another path through BLAS.
    starts = range(0, max(count - 1, 1) if vectorized else count, size)
    return [_Piece(start, end) for start, end in pairwise([*starts, count])]
