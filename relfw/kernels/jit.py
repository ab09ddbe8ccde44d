"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile with a disk cache, or without if no directory can hold one.

    A kernel may call only kernels of its own file: the cache does not see other files change.
    """
    # Not all of fastmath, which would take infinities and NaN for impossible.
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def exact_kernel(function: F) -> F:
    """One that rounds as it is written, so that a value's bits do not depend on its batch."""
    return _compiled(function, fastmath=False)


def _compiled(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS, **options)(function))
