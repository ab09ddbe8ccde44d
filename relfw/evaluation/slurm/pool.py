"""Hands runs to SLURM, and finds them again after a restart.

A run's key is made from its model and point. Under `slurm` in the runs directory, each array has a
list of its keys and their tasks, both written before it is submitted. A node leaves KEY.answer.
"""

import json
import pickle
import secrets
import threading
import time
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import cloudpickle

from relfw.evaluation.pool import Pool
from relfw.evaluation.slurm import commands
from relfw.evaluation.slurm.commands import ControllerDown, Job, Slurm
from relfw.evaluation.solver_task import SolverTask
from relfw.evaluation.task import Outcome, PicklableTask
from relfw.support.arrays import Floats
from relfw.support.disk import replacing
from relfw.support.errors import InputError, WorkerError, storing
from relfw.support.log import logger

_GATHERING_SECONDS = 0.2
# The queue is asked about less often the longer a batch has been waiting.
_POLL_SECONDS, _POLL_SHARE = (1.0, 30.0), 0.05
_FILE_DELAY_SECONDS = 60.0  # for which a network file system may hide a finished job's answer
_CONTROLLER_SECONDS = 300.0
_TRIES = 3
_KEPT = "No point is blamed, and finished runs are kept."
_STUCK = ("PartitionDown", "PartitionInactive", "ReqNodeNotAvail", "JobHeld", "launch")
_ADVICE = {"TIMEOUT": "raise time in [slurm]", "OUT_OF_MEMORY": "raise mem in [slurm]"}


@dataclass(eq=False)
class _Run:
    task: SolverTask
    x: Floats
    futures: list[Future[Outcome]] = field(default_factory=list)
    place: tuple[str, int] | None = None
    """Its array's name, and its index there."""
    tries: int = 0
    missed_since: float | None = None


class SlurmPool(Pool):
    def __init__(self, scheduler: str, limit: int | None) -> None:
        self._flags = scheduler.flags if isinstance(scheduler, Slurm) else ()
        self._limit, self._capacity = limit, 0
        self._runs: dict[str, _Run] = {}
        self._places: dict[str, tuple[str, int]] = {}
        self._delivered: set[str] = set()
        self._folder: Path | None = None
        self._lock, self._woken, self._closing = threading.Lock(), threading.Event(), False
        self._thread = threading.Thread(target=self._serve, name="relfw slurm", daemon=True)
        self._running, self._most_running, self._told = 0, 1, set[str]()
        self._down_since: float | None = None

    def capacity(self) -> int:
        self._capacity = self._capacity or commands.largest_array()
        return self._capacity

    def workers(self) -> int:
        return self._limit or self._most_running

    def running(self) -> int:
        return self._running

    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]:
        own, future = task.task, Future[Outcome]()
        if not isinstance(own, SolverTask):
            raise InputError('scheduler = "slurm" runs solvers; for this model, set workers.')
        _ = task.pickled
        if self._folder is None:
            self._open(own.workspace.root / "slurm")
        key = own.name(x[0]) + (f"-{own.gradient_digest[:12]}" if own.gradient else "")
        with self._lock:
            run = self._runs.setdefault(key, _Run(own, x, place=self._places.get(key)))
            run.futures.append(future)
        self._woken.set()
        return future

    def close(self) -> None:
        """Cancels the jobs of runs that are still awaited, and no others."""
        if self._folder is None:
            return
        self._closing = True
        self._woken.set()
        self._thread.join()
        try:
            jobs = commands.queue() if self._down_since is None else None
            places = {run.place for run in self._runs.values()}
            if ids := [
                job.id for at, job in (jobs or {}).items() if at in places and not job.has_ended
            ]:
                commands.cancel(ids)
        except ControllerDown as error:
            logger.warning(f"{error} Its jobs are left; the same command finds them again.")
            return
        with suppress(OSError):
            for key in self._delivered:
                (self._folder / f"{key}.answer").unlink(missing_ok=True)
            live = {name for (name, _), job in (jobs or {}).items() if not job.has_ended}
            for name in {name for name, _ in self._places.values()} if jobs is not None else ():
                if self._is_spent(name, live):
                    for path in self._folder.glob(f"{name}*"):
                        path.unlink()
            self._folder.rmdir()
            self._folder.parent.rmdir()

    def _is_spent(self, name: str, live: set[str]) -> bool:
        """The logs of an array with a lost run are kept."""
        keys = [key for key, place in self._places.items() if place[0] == name]
        is_idle = name not in live and self._runs.keys().isdisjoint(keys)
        return is_idle or self._delivered.issuperset(keys)

    def _open(self, folder: Path) -> None:
        with storing(f"The runs directory {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            for array in sorted(folder.glob("relfw-*.json")):
                with suppress(ValueError):
                    keys = enumerate(json.loads(array.read_text()))
                    self._places |= {key: (array.stem, index) for index, key in keys}
        self._folder = folder
        self._thread.start()

    def _serve(self) -> None:
        began = time.monotonic()
        while not self._closing:
            pause = min(
                max(_POLL_SHARE * (time.monotonic() - began), _POLL_SECONDS[0]), _POLL_SECONDS[1]
            )
            if self._woken.wait(pause):
                began = time.monotonic()
                while self._woken.is_set() and not self._closing:
                    self._woken.clear()
                    time.sleep(_GATHERING_SECONDS)
            with self._lock:
                runs = {k: r for k, r in self._runs.items() if not all(f.done() for f in r.futures)}
            try:
                if runs and not self._closing:
                    with storing(f"The runs directory {self._folder}"):
                        self._poll(runs)
            except Exception as error:  # it stops the analysis, in the thread that waits
                for run in runs.values():
                    _settle(run, error)

    def _poll(self, runs: dict[str, _Run]) -> None:
        """The queue is read before the files, so that a job which ends between is not lost."""
        assert self._folder is not None
        jobs = self._queue() if any(run.place for run in runs.values()) else {}
        answered, waiting = {path.stem for path in self._folder.glob("*.answer")}, {}
        places = {run.place for run in runs.values()}
        self._running = sum(at in places and j.state == "RUNNING" for at, j in (jobs or {}).items())
        self._most_running = max(self._most_running, self._running)
        for key, run in runs.items():
            if key in answered:
                self._deliver(key, run)
            elif jobs is not None and self._needs_job(
                run, jobs.get(run.place) if run.place else None
            ):
                waiting[key] = run
        if waiting:
            self._submit(waiting)

    def _queue(self) -> dict[tuple[str, int], Job] | None:
        try:
            jobs, self._down_since = commands.queue(), None
        except ControllerDown as error:
            if self._down_since is None:
                self._down_since = time.monotonic()
                logger.warning(f"{error} The analysis waits for it, and takes what jobs finish.")
            elif time.monotonic() > self._down_since + _CONTROLLER_SECONDS:
                raise WorkerError(
                    f"{error} The same command finds its jobs again. {_KEPT}"
                ) from None
            return None
        return jobs

    def _deliver(self, key: str, run: _Run) -> None:
        assert self._folder is not None
        answer = pickle.loads((self._folder / f"{key}.answer").read_bytes())
        with self._lock:
            self._delivered.add(key)
            del self._runs[key]
        _settle(run, answer)

    def _needs_job(self, run: _Run, job: Job | None) -> bool:
        if job and job.can_never_start:
            raise InputError(f"SLURM can never start job {job.id} ({job.reason}); correct [slurm].")
        if job and not job.has_ended:
            if (
                job.state == "PENDING"
                and job.reason.startswith(_STUCK)
                and job.reason not in self._told
            ):
                self._told.add(job.reason)
                logger.warning(f"SLURM holds job {job.id} back ({job.reason}); the analysis waits.")
            return False
        if job is None and not run.tries:
            return True
        if job is None or job.state == "COMPLETED":
            run.missed_since = run.missed_since or time.monotonic()
            if time.monotonic() < run.missed_since + _FILE_DELAY_SECONDS:
                return False
        if run.tries >= _TRIES:
            assert run.place is not None
            state = job.state if job else "gone from the queue"
            log = f"{self._folder}/{run.place[0]}-{run.place[1]}.log"
            advice = _ADVICE.get(state, f"see {log}, and check that the nodes share this folder")
            raise WorkerError(
                f"A job ended {_TRIES} times with no answer ({state}); {advice}. {_KEPT}"
            )
        return True

    def _submit(self, runs: dict[str, _Run]) -> None:
        assert self._folder is not None
        array = self._folder / f"relfw-{time.time_ns():x}-{secrets.token_hex(3)}.json"
        with replacing(array.with_suffix(".tasks")) as file:
            cloudpickle.dump([(run.task, run.x) for run in runs.values()], file)
        with replacing(array) as file:
            file.write(json.dumps(list(runs)).encode())
        for index, (key, run) in enumerate(runs.items()):
            run.place = self._places[key] = array.stem, index
            run.tries, run.missed_since = run.tries + 1, None
        commands.submit(array, len(runs), self._limit, self._flags)


def _settle(run: _Run, answer: Outcome | Exception) -> None:
    for future in run.futures:
        with suppress(InvalidStateError):  # it was cancelled meanwhile
            if isinstance(answer, Outcome):
                future.set_result(answer)
            else:
                future.set_exception(answer)
