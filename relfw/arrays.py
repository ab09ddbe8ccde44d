"""Array types, and the thread limit that makes array arithmetic repeatable."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, since its rounding depends on how the work is split."""
    import_module("scipy.linalg")  # SciPy's own BLAS must be loaded for the limit to reach it
    limit: AbstractContextManager[Any] = threadpool_limits(1, user_api="blas")
    return limit
