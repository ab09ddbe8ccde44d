"""The decorators that compile every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile with a disk cache, or without if no directory can hold one.

    A kernel may call only kernels of its own file: the cache does not see other files change.
    """
    # Full fastmath would assume that infinities and NaN never occur.
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def exact_kernel(function: F) -> F:
    """As `kernel`, but rounding as written, so that a value's bits do not depend on its batch."""
    return _compiled(function, fastmath=False)


def _compiled(function: F, fastmath: set[str] | bool) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))
