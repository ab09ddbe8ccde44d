"""What a worker is given to run, how that travels to it, and what it sends back."""

import pickle
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import cloudpickle

from relfw.cache.rows import Failure
from relfw.model.labels import LabelCodes
from relfw.model.widths import Widths
from relfw.support.arrays import Floats
from relfw.support.errors import InputError
from relfw.support.threads import one_blas_thread


@dataclass
class Outcome:
    """The answers to the first points of a batch: all of them, unless a failure stopped it."""

    rows: Floats
    failures: dict[int, Failure] = field(default_factory=dict)
    labels: LabelCodes = field(default_factory=dict)
    gradient: Floats | None = None
    """Derivatives that a solver gave with its values, at no cost."""
    held: str | None = None
    """The name under which a solver's directory may be held, in case a gradient is wanted."""
    repeated: bool = False
    """A gradient had to run the solver again, as the run's files were gone."""
    crash: Exception | None = None
    """The first exception, for its traceback; it stays in the process that met it."""
    widths: Widths = ()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"crash": None}


class Task(Protocol):
    @property
    def width(self) -> int:
        """How many numbers it gives for each point, unless an outcome has `widths`."""

    @property
    def vectorized(self) -> bool: ...

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome: ...


class PicklableTask:
    """A task that any executor can send to another process, even if it holds a lambda."""

    def __init__(self, task: Task) -> None:
        self.task, self.width, self.vectorized = task, task.width, task.vectorized

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        return self.task(x, stop_at_failure)

    def __reduce__(self) -> tuple[Any, ...]:
        # It is unpickled only when called, since an error in receiving it would kill the worker.
        return partial, (_run_pickled, self.pickled)

    @cached_property
    def pickled(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.task))
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to a worker process ({error}); create such objects "
                "inside the function, or pass a ThreadPoolExecutor as the executor."
            ) from None


def describe_crash(error: BaseException) -> str:
    return f"raised {type(error).__name__} ({' '.join(str(error).split())})"


def _run_pickled(pickled: bytes, x: Floats, stop_at_failure: bool) -> Outcome:
    task = _unpickle(pickled)
    with one_blas_thread():
        return task(x, stop_at_failure)


@lru_cache(maxsize=4)
def _unpickle(pickled: bytes) -> Task:
    try:
        task: Task = pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the model ({type(error).__name__}: {error}); install the same "
            "packages and modules wherever the workers run."
        ) from None
    return task
