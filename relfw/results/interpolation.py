"""The model's outputs at a point that was not run, from the runs about it."""

import numpy as np
from scipy import linalg

from relfw.support.arrays import Floats

_RUNS_PER_INPUT, _SPARE_RUNS = 4, 6
_MOST_INPUTS = 1000
_LARGEST_MISFIT = 0.15  # over the spread of g


def interpolated(u: Floats, g: Floats, values: Floats, point: Floats) -> Floats | None:
    """By a plane through the nearest runs, weighted to the closest.

    None if they are too few, or if such a plane does not follow g.
    """
    dimension, distances = u.shape[1], linalg.norm(u - point, axis=1)
    if len(u) < 2 * dimension + _SPARE_RUNS or dimension > _MOST_INPUTS:
        return None
    rows = np.argsort(distances, kind="stable")[: _RUNS_PER_INPUT * dimension + _SPARE_RUNS]
    roots = 1 / (distances[rows, None] ** 2 + 1e-6)
    design = np.column_stack([np.ones(len(rows)), u[rows] - point])
    inverse = linalg.pinv(design * roots) * roots.T
    misfit = np.std(design @ (inverse @ g[rows]) - g[rows])
    # Near the limit state all runs have much the same g, so its spread is that over all runs.
    spread = np.subtract(*np.quantile(g, [0.9, 0.1])) / 2
    return np.asarray(inverse[0] @ values[rows]) if misfit < _LARGEST_MISFIT * spread else None
