"""Array types, and what several floors do with the rows of an array."""

from functools import cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]


def with_nan(rows: Floats) -> Mask:
    return np.isnan(rows[:, 0]) if rows.shape[1] == 1 else np.asarray(np.isnan(rows).any(axis=1))


def column_names(table: Any) -> list[Any]:
    """Those of a data frame or a structured array; none for any other object."""
    names = getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None))
    return [] if names is None else list(names)


@cache
def reuse_freed_memory() -> None:
    """Spare each batch its page faults, which can cost more than its arithmetic.

    glibc gives freed memory back to the system, unless it has seen a larger block freed.
    """
    np.empty(24 << 20, np.uint8)


def keys_of(x: Floats) -> Floats:
    """A 104-bit hash of each row's exact bytes, as two whole numbers that a float holds."""
    rows = np.ascontiguousarray(x, dtype="<f8")
    hashes = b"".join([blake2b(row.tobytes(), digest_size=16).digest() for row in rows])
    return np.asarray(np.frombuffer(hashes, "<u8").reshape(-1, 2) >> np.uint64(12), dtype=float)
