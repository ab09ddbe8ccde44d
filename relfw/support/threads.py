"""Spreads large batches over threads, in pieces that do not depend on how many there are."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from relfw import kernels
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

PIECE = 1 << 16
"""The numbers in a piece: enough to pay for a thread, and few enough for a core's cache."""
ROW_STEP = 64
# Smaller batches come from NumPy, so that a small job need not load numba.
_COMPILED_FROM = 1 << 14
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
    """`work(slice(0, count))`, for a thread-safe work that takes `width` numbers a row."""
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

    _each(fill, len(starts))
    return whole


def normals(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Independent standard normal points. Each piece of a large batch has a stream of its own."""
    if count * dimension < _COMPILED_FROM:
        return rng.standard_normal((count, dimension))
    values, fill = np.empty(count * dimension), kernels.normal_fill
    pieces = np.array_split(values, max(len(values) // PIECE, 1))
    seeds = rng.integers(1 << 64, size=(len(pieces), 3), dtype=np.uint64)
    _each(lambda piece: fill(seeds[piece], pieces[piece]), len(pieces))
    return values.reshape(count, dimension)


def _each(task: Callable[[int], None], pieces: int) -> None:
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
