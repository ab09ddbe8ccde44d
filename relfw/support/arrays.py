"""Array types, and the settings that make array arithmetic repeatable and quick."""

import sys
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]


def with_nan(rows: Floats) -> Mask:
    return np.isnan(rows[:, 0]) if rows.shape[1] == 1 else np.asarray(np.isnan(rows).any(axis=1))


@cache
def reuse_freed_memory() -> None:
    """Spare each batch its page faults, which can cost more than its arithmetic.

    glibc gives freed memory back to the system, unless it has seen a larger block freed.
    """
    np.empty(24 << 20, np.uint8)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, since its rounding depends on how the work is split."""
    import_module("scipy.linalg")  # SciPy's own BLAS must be loaded for the limit to reach it
    limit: AbstractContextManager[Any] = _pools(len(sys.modules)).limit(limits=1, user_api="blas")
    return limit


@lru_cache(maxsize=1)
def _pools(modules: int) -> Any:
    """The search takes milliseconds, so it is made again only after an import."""
    return ThreadpoolController()
