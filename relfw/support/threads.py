"""Uses several threads, or holds BLAS to one, so that no result depends on how many there are."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from relfw.support.arrays import Floats
from relfw.support.errors import InputError

PIECE = 1 << 16
"""The numbers in a piece: enough to pay for a thread, and few enough for a core's cache."""
ROW_STEP = 64
_MOST_THREADS = 8
_SETTINGS = ("RELFW_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def thread_count() -> int:
    for name in _SETTINGS:
        given = os.environ.get(name, "").strip()
        if given.isdecimal() and int(given):
            return int(given)
        if given and name == _SETTINGS[0]:
            raise InputError(f"{name} is {given!r}; set it to a number of threads, such as 1.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def by_rows(work: Callable[[slice], Floats], count: int, width: int) -> Floats:
    """`work(slice(0, count))`, in pieces on several threads. A row holds `width` numbers."""
    size = max(PIECE // width // ROW_STEP, 1) * ROW_STEP
    if count < 2 * size:
        return work(slice(0, count))
    first = work(slice(0, ROW_STEP))  # alone, so that whatever is lazy is built once
    whole = np.empty((count, *first.shape[1:]))
    whole[:ROW_STEP] = first
    starts = range(ROW_STEP, count, size)

    def fill(piece: int) -> None:
        rows = slice(starts[piece], min(starts[piece] + size, count))
        whole[rows] = work(rows)

    for_each_piece(fill, len(starts))
    return whole


def for_each_piece(task: Callable[[int], None], pieces: int) -> None:
    threads = min(thread_count(), pieces) if pieces > 1 else 1

    def take(first: int) -> None:
        for piece in range(first, pieces, threads):
            task(piece)

    # No thread outlives the call, so a later fork is safe. The context holds NumPy's errstate.
    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(copy_context().run, take, first) for first in range(1, threads)]
        take(0)
        for other in others:
            other.result()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, since its rounding depends on how the work is split."""
    import_module("scipy.linalg")  # SciPy's own BLAS must be loaded for the limit to reach it
    limit: AbstractContextManager[Any] = _thread_pools(len(sys.modules)).limit(
        limits=1, user_api="blas"
    )
    return limit


def blas_kernels() -> str:
    """The CPU type that BLAS has chosen its kernels for."""
    libraries = _thread_pools(len(sys.modules)).info()
    return "/".join(sorted({each.get("architecture") or "" for each in libraries} - {""}))


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the loaded libraries takes milliseconds, so it is redone only after an import."""
    return ThreadpoolController()
