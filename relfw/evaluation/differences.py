"""The gradient of a model that has none of its own."""

from collections.abc import Callable

import numpy as np

from relfw.model.outputs import ERROR_G
from relfw.support.arrays import Floats


def forward_differences(
    values: Callable[[Floats], Floats], u: Floats, g: Floats, step: float, batch_size: int
) -> Floats:
    """(n, dimension) slopes at points whose values are `g`; NaN where a shifted run failed."""
    shifted = np.empty(u.size)
    for start in range(0, u.size, batch_size):
        cells = np.arange(start, min(start + batch_size, u.size))
        rows, columns = np.divmod(cells, u.shape[1])
        points = u[rows]
        points[np.arange(len(cells)), columns] += step
        shifted[cells] = values(points)
    shifted[np.abs(shifted) >= ERROR_G] = np.nan
    with np.errstate(over="ignore"):
        return (shifted.reshape(u.shape) - g[:, None]) / step
