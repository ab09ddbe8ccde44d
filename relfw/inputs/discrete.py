"""Laws that take separate values."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relfw.inputs.law import Marginal
from relfw.support.arrays import Floats


class Discrete(Marginal):
    """Values with weights in proportion to their probabilities. Equal values are merged."""

    discrete = True

    def __init__(self, values: ArrayLike, weights: ArrayLike) -> None:
        distinct, groups = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        merged = np.bincount(groups, np.asarray(weights, dtype=float))
        self.values: Floats = distinct[merged > 0]
        self.probabilities: Floats = merged[merged > 0] / merged.sum()
        # Summed from the nearer end, so that a rare value keeps its probability in either tail.
        below = np.cumsum(self.probabilities[:-1])
        above = np.cumsum(self.probabilities[:0:-1])[::-1]
        self._steps = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))

    def to_inputs(self, u: Floats) -> Floats:
        return self.values[np.searchsorted(self._steps, u)]

    def slope(self, u: Floats) -> Floats:
        return np.zeros_like(u)

    def moments(self) -> tuple[float, float]:
        mean = float(self.probabilities @ self.values)
        return mean, math.sqrt(self.probabilities @ (self.values - mean) ** 2)


class Constant(Marginal):
    """One value. In a joint law it takes no coordinate, so it costs a method nothing."""

    def __init__(self, value: float) -> None:
        self.value = value

    def to_inputs(self, u: Floats) -> Floats:
        return np.full(u.shape, self.value)

    def slope(self, u: Floats) -> Floats:
        return np.zeros_like(u)

    def moments(self) -> tuple[float, float]:
        return self.value, 0.0
