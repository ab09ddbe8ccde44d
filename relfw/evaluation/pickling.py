"""Carries work to another process, lambdas and notebook functions included."""

from __future__ import annotations

import pickle
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from relfw.evaluation.provider_task import Outcome, Work
from relfw.support.arrays import Floats, one_blas_thread
from relfw.support.errors import InputError


class Parcel:
    """Calls the work itself in this process. Any pickler can send it to another."""

    def __init__(self, work: Work) -> None:
        self.work = work

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        return self.work(x, stop_at_failure)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, (self.packed,)

    @cached_property
    def packed(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.work))
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to a worker process ({error}); create such objects "
                "inside the function, or pass a ThreadPoolExecutor as the executor."
            ) from None


class _Packed:
    """Unpacked only when called, since an error in receiving a task would kill the worker."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        work = _unpack(self.packed)
        with one_blas_thread():
            return work(x, stop_at_failure)


@lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Work:
    try:
        work: Work = pickle.loads(packed)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the model ({type(error).__name__}: {error}); install the same "
            "packages and modules wherever the workers run."
        ) from None
    return work
