"""Designs of standard normal points."""

import numpy as np
from scipy import special

from relfw.plugin import Floats


class Independent:
    """Independent points."""

    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        return rng.standard_normal((count, dimension))


class LatinHypercube:
    """Each input takes one value from each of n equally likely intervals."""

    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        cells = rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
        uniform = (cells + rng.random((count, dimension))) / count
        return np.asarray(special.ndtri(np.clip(uniform, 1e-16, 1 - 1e-16)))
