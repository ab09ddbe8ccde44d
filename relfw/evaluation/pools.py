"""The kinds of worker, and the choice among them."""

import errno
import os
import secrets
import signal
import sys
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    InvalidStateError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import ExitStack, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import psutil

from relfw.evaluation.pool import Pool
from relfw.evaluation.slurm.pool import SlurmPool
from relfw.evaluation.task import Outcome, PicklableTask
from relfw.support.arrays import Floats
from relfw.support.errors import MORE_OPEN_FILES, InputError, WorkerError
from relfw.support.log import logger
from relfw.support.processes import end_tree

_UNKNOWN_CAPACITY = 256
_CONNECT_SECONDS = 30
_NO_WORKERS_SECONDS = 5
_FILES_A_WORKER, _OTHER_FILES = 10, 256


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
        self._marks: dict[Any, str] = {}
        """A variable in each worker's environment, by which its programs are found."""

    def capacity(self) -> int:
        return self._count

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        _ = task.pickled
        idle = [executor for executor, future in self._latest.items() if future.done()]
        # The dead first, so that no point is run again beside the programs of its first try.
        for executor in sorted(idle, key=self._has_died, reverse=True):
            try:
                self._latest[executor] = executor.submit(task, x, stop_at_failure)
                return self._latest[executor]
            except BrokenExecutor:
                self._end(executor)
        try:
            return self._on_new_worker(task, x, stop_at_failure)
        except OSError as error:
            advice = MORE_OPEN_FILES if error.errno == errno.EMFILE else "use fewer workers"
            raise WorkerError(
                f"Worker {len(self._latest) + 1:,} of {self._count:,} cannot be started "
                f"({error.strerror or error}); {advice}."
            ) from None

    def lost_worker(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def close(self) -> None:
        for executor, future in list(self._latest.items()):
            if future.done() and not self._has_died(executor):
                executor.shutdown()
            else:
                self._end(executor)

    def _on_new_worker(self, task: PicklableTask, x: Floats, stop: bool) -> Future[Outcome]:
        from loky import ProcessPoolExecutor as LokyExecutor

        # Tried first, since with none to spare loky cannot tidy up, nor the cache store a run.
        with ExitStack() as files:
            for _ in range(2 * _FILES_A_WORKER):
                files.enter_context(open(os.devnull, "rb"))
        mark = f"RELFW_WORKER_{secrets.token_hex(8).upper()}"
        executor = LokyExecutor(
            1, initializer=_set_up_worker, initargs=(os.getpid(),), env={mark: "1"}
        )
        self._latest[executor], self._marks[executor] = executor.submit(task, x, stop), mark
        return self._latest[executor]

    def _has_died(self, executor: Any) -> bool:
        future = self._latest[executor]
        return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)

    def _end(self, executor: Any) -> None:
        """End a worker, and the programs that its model started."""
        del self._latest[executor]
        executor.shutdown(kill_workers=True)
        end_tree(self._marks.pop(executor), None)


class Dask(Pool):
    shares_processes = True

    def __init__(self, client: Any, limit: int | None, *, owned: bool = False) -> None:
        self._client, self._limit, self._owned = client, limit, owned
        self._threads, self._counted = 0, -float("inf")
        self._tell_after: float | None = None
        """When to say that there are no workers; None while there are some."""

    def capacity(self) -> int:
        if time.monotonic() > self._counted + 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise broken(error) from error
            self._counted = time.monotonic()
            self._tell_of_no_workers()
        # A queue hides the round trip, and is what makes an adaptive cluster grow.
        return self._limit or 2 * max(self._threads, 2)

    def workers(self) -> int:
        capacity = self.capacity()  # which counts the threads
        return max(min(capacity, self._threads), 1)

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        _ = task.pickled
        try:
            remote = self._client.submit(task, x, stop_at_failure, pure=False)
        except Exception as error:
            raise broken(error) from error
        future: Future[Outcome] = Future()
        future.add_done_callback(lambda done: remote.cancel() if done.cancelled() else None)
        self._client.loop.add_callback(_relay, remote, future)
        return future

    def lost_worker(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"

    def close(self) -> None:
        if self._owned:
            self._client.close()

    def _tell_of_no_workers(self) -> None:
        if self._threads:
            self._tell_after = None
        elif self._tell_after is None:
            self._tell_after = self._counted + _NO_WORKERS_SECONDS
        elif self._counted > self._tell_after:
            self._tell_after = float("inf")
            logger.warning(
                "The Dask cluster has no workers, so the analysis waits for one. If none is in a "
                "queue, start some; or stop with Ctrl-C."
            )


async def _relay(remote: Any, future: Future[Outcome]) -> None:
    """Dask's own executor takes a result for an error if its worker dies just after giving it."""
    with suppress(InvalidStateError):  # it was cancelled meanwhile
        try:
            outcome = await remote
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(outcome)


def open_pool(workers: int, executor: object, external: bool) -> Pool | None:
    """The pool that these settings ask for; None runs the model right here."""
    limit = workers if workers > 1 else None
    if executor is None and limit is not None:
        _allow_open_files(_OTHER_FILES + _FILES_A_WORKER * limit)
    if executor is None:
        return None if limit is None else Threads(limit) if external else Processes(limit)
    if isinstance(executor, str) and executor == "slurm":
        return SlurmPool(executor, limit)
    if isinstance(executor, str | Path):
        return Dask(_connect(executor), limit, owned=True)
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
        return Dask(executor, limit)
    if isinstance(executor, Executor):
        return GivenExecutor(executor, limit)
    raise InputError(
        "executor takes a concurrent.futures executor, 'slurm', a Dask client or a Dask "
        f"scheduler's address, not {type(executor).__name__}."
    )


def broken(error: BaseException) -> WorkerError:
    return WorkerError(
        f"The executor stopped working ({type(error).__name__}: {error}); run again with a new "
        "one. With a cache, no finished run is repeated."
    )


def is_address(scheduler: str) -> bool:
    """Otherwise it names a scheduler file, whose path on Windows may hold a colon too."""
    return ":" in scheduler and not PureWindowsPath(scheduler).is_absolute()


def _allow_open_files(count: int) -> None:
    """The usual limit is far below the one that a process may give itself."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft != resource.RLIM_INFINITY and soft < count:
            wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _connect(scheduler: str | Path) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask; run: pip install 'relfw[dask]'.") from None
    place = {"address": str(scheduler)}
    if isinstance(scheduler, Path) or not is_address(scheduler):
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
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)  # on Windows, getppid outlasts the parent
            while os.getppid() == parent and process.is_running():
                time.sleep(0.1)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
