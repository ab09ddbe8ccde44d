"""Designs of standard normal points, and maps of them that keep their evenness."""

from functools import lru_cache

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, Mask, normals

_EDGE = 1e-16


class Independent:
    """Independent points."""

    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        return normals(rng, count, dimension)


class LatinHypercube:
    """Each input takes one value from each of n equally likely intervals."""

    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        cells = rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
        return _normal((cells + rng.random((count, dimension))) / count)


class Sobol:
    """Scrambled Sobol points, which are even in several inputs together."""

    # Further inputs get independent values: so few points are not even in them, and scrambling
    # takes time.
    _MOST_INPUTS = 64

    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        even, bits = min(dimension, self._MOST_INPUTS), (count - 1).bit_length()
        cells = _sobol_cells(even, bits)[:count]
        # Owen's nested scrambling: each digit flips by a coin that the digits before it choose.
        # SciPy's linear one gives errors with heavy tails, which a few replicates would miss.
        coins, images = rng.integers(2, size=(1 << bits, even)), np.zeros((1, even), np.intp)
        for digit in range(bits):
            longer = 2 * images + coins[1 << digit : 2 << digit]
            images = np.hstack([longer, longer ^ 1]).reshape(-1, even)
        scrambled = images.take(cells * even + np.arange(even))
        uniform = (scrambled + rng.random(cells.shape)) / (1 << bits)
        return np.hstack([_normal(uniform), normals(rng, count, dimension - even)])


@lru_cache(maxsize=32)
def _sobol_cells(dimension: int, bits: int) -> Integers:
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(dimension, scramble=False).random_base2(bits)
    return np.asarray(points * (1 << bits), dtype=np.intp)


def _normal(uniform: Floats) -> Floats:
    return np.asarray(special.ndtri(np.clip(uniform, _EDGE, 1 - _EDGE)))


def choose(normal: Floats, shares: Floats) -> tuple[Integers, Floats]:
    """Indices drawn by `shares` from standard normal values, and a uniform value left over."""
    uniform, ends = special.ndtr(normal), shares.cumsum()
    chosen = np.searchsorted(ends[:-1], uniform)
    return chosen, np.clip((ends[chosen] - uniform) / shares[chosen], _EDGE, 1 - _EDGE)


def reflected(z: Floats, towards: Floats) -> Floats:
    """Apply to each row of z the reflection that takes the first axis to that row of `towards`."""
    lengths = np.linalg.norm(towards, axis=-1, keepdims=True)
    signs = np.where(towards[..., :1] < 0, -1.0, 1.0)
    mirror = signs * towards / np.where(lengths > 0, lengths, 1.0)
    mirror[..., 0] += 1
    along = (z * mirror).sum(axis=-1, keepdims=True) / (mirror**2).sum(axis=-1, keepdims=True)
    return np.asarray(signs * (2 * along * mirror - z))


def normal_mass(low: Floats, high: Floats) -> Floats:
    _, near, far = _tails(low, high)
    return far - near


def normal_between(low: Floats, high: Floats, uniform: Floats) -> Floats:
    """Standard normal values, conditional on low <= value < high."""
    sign, near, far = _tails(low, high)
    values = sign * special.ndtri(near + (far - near) * uniform)
    return np.asarray(np.clip(values, low, np.nextafter(high, -np.inf)))


def _tails(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Each interval's ends as probabilities, counted from the tail that it lies in."""
    sign = np.where(low > 0, -1.0, 1.0)
    ends = special.ndtr(np.array([sign * low, sign * high]))
    return sign, ends.min(axis=0), ends.max(axis=0)


def systematic_resample(weights: Floats, count: int, offset: float) -> Integers:
    """Systematic resampling of weights that sum to one, from an offset between 0 and 1."""
    return np.searchsorted(weights.cumsum()[:-1], (np.arange(count) + offset) / max(count, 1))


def priority_sample(uniforms: Floats, sizes: Floats, count: int) -> tuple[Mask, Floats]:
    """Priority sampling: which `count` rows are chosen, and each row's chance of that."""
    with np.errstate(divide="ignore", over="ignore"):
        ranks = uniforms / sizes
    limit = np.partition(ranks, count)[count] if count < len(ranks) else np.inf
    return ranks < limit, np.minimum(np.maximum(sizes, 1e-300) * limit, 1)


def moved(rng: np.random.Generator, u: Floats, sizes: Floats | float) -> Floats:
    """A Markov move that keeps the standard normal law."""
    return np.asarray(np.sqrt(1 - sizes**2) * u + sizes * rng.standard_normal(u.shape))
