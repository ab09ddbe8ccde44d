"""The kinds of worker, behind one interface."""

import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from relfw.evaluation.task import Outcome, PicklableTask
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, WorkerError

_UNKNOWN_CAPACITY = 256
_CONNECT_SECONDS = 30


class Pool(ABC):
    shares_processes = False
    """Whether a worker that dies can take other runs with it."""

    @abstractmethod
    def capacity(self) -> int:
        """How many tasks to have in flight."""

    def workers(self) -> int:
        """How many runs are known to go on at once."""
        return self.capacity()

    @abstractmethod
    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]: ...

    def lost_worker(self, error: BaseException) -> bool:
        """Whether a task ended so because its worker died, and the pool can go on."""
        return False

    @abstractmethod
    def close(self) -> None: ...


class GivenExecutor(Pool):
    """An executor that the user gave, and that stays open."""

    def __init__(self, executor: Executor, limit: int | None) -> None:
        self._executor = executor
        self._capacity: int = limit or getattr(executor, "_max_workers", 0)

    def capacity(self) -> int:
        return self._capacity or _UNKNOWN_CAPACITY

    def workers(self) -> int:
        return self._capacity or 1

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        if isinstance(self._executor, ProcessPoolExecutor):
            _ = task.pickled  # says at once, and clearly, if it cannot be sent
        try:
            return self._executor.submit(task, x, stop_at_failure)
        except RuntimeError as error:
            raise broken(error) from error

    def close(self) -> None:
        pass


class Threads(GivenExecutor):
    """Threads are enough for solvers, which do their work in processes of their own."""

    def __init__(self, count: int) -> None:
        super().__init__(ThreadPoolExecutor(count, "relfw"), count)

    def close(self) -> None:
        self._executor.shutdown()


class Processes(Pool):
    """A loky pool for each worker, since one dead worker breaks the whole of its pool."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[Any, Future[Outcome]] = {}
        """The last task of each worker's executor."""

    def capacity(self) -> int:
        return self._count

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        from loky import ProcessPoolExecutor as LokyExecutor

        _ = task.pickled
        executor = next((each for each, future in self._latest.items() if future.done()), None)
        if executor is not None:
            try:
                self._latest[executor] = executor.submit(task, x, stop_at_failure)
                return self._latest[executor]
            except BrokenExecutor:
                del self._latest[executor]
                executor.shutdown()
        executor = LokyExecutor(1, initializer=_set_up_worker, initargs=(os.getpid(),))
        self._latest[executor] = executor.submit(task, x, stop_at_failure)
        return self._latest[executor]

    def lost_worker(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def close(self) -> None:
        for executor, future in self._latest.items():
            executor.shutdown(kill_workers=not future.done())


class Dask(Pool):
    shares_processes = True

    def __init__(self, client: Any, limit: int | None, *, owned: bool = False) -> None:
        self._client, self._limit, self._owned = client, limit, owned
        self._executor = client.get_executor(pure=False)
        self._threads, self._counted = 0, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() > self._counted + 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise broken(error) from error
            self._counted = time.monotonic()
        # A queue hides the round trip, and is what makes an adaptive cluster grow.
        return self._limit or 2 * max(self._threads, 2)

    def workers(self) -> int:
        capacity = self.capacity()  # which counts the threads
        return max(min(capacity, self._threads), 1)

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        _ = task.pickled
        try:
            future: Future[Outcome] = self._executor.submit(task, x, stop_at_failure)
        except Exception as error:
            raise broken(error) from error
        return future

    def lost_worker(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"

    def close(self) -> None:
        if self._owned:
            self._client.close()


def open_pool(workers: int, executor: object, external: bool) -> Pool | None:
    """The pool that these settings ask for; None runs the model right here."""
    limit = workers if workers > 1 else None
    if executor is None:
        return None if limit is None else Threads(limit) if external else Processes(limit)
    if isinstance(executor, str | Path):
        return Dask(_connect(executor), limit, owned=True)
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
        return Dask(executor, limit)
    if isinstance(executor, Executor):
        return GivenExecutor(executor, limit)
    raise InputError(
        "executor takes a concurrent.futures executor, a Dask client or a Dask scheduler's "
        f"address, not {type(executor).__name__}."
    )


def broken(error: BaseException) -> WorkerError:
    return WorkerError(
        f"The executor stopped working ({type(error).__name__}: {error}); run again with a new "
        "one. With a cache, no finished run is repeated."
    )


def _connect(scheduler: str | Path) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask; run: pip install 'relfw[dask]'.") from None
    place = {"address": str(scheduler)}
    if isinstance(scheduler, Path) or ":" not in scheduler:
        if not Path(scheduler).is_file():
            raise InputError(
                f"The scheduler {str(scheduler)!r} is neither a scheduler file nor an address "
                "such as tcp://host:8786."
            )
        place = {"scheduler_file": str(scheduler)}
    try:
        return Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"The Dask scheduler {scheduler} cannot be reached ({error}); start it, or correct "
            "the address."
        ) from None


def _set_up_worker(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and never outlives it."""
    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to a model's programs

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
