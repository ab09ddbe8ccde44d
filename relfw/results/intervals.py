"""95% intervals for a probability."""

import math

import numpy as np
from scipy import special

from relfw.support.arrays import Floats

_TAIL = 0.025


def binomial_interval(failures: int, trials: int) -> tuple[float, float]:
    """The exact interval of Clopper and Pearson."""
    safe = trials - failures
    low = special.betaincinv(failures, safe + 1, _TAIL) if failures else 0.0
    high = special.betainccinv(failures + 1, safe, _TAIL) if safe else 1.0
    return float(low), float(high)


def weighted_interval(
    pf: float, std_error: float, log_weights: Floats, freedom: float = math.inf
) -> tuple[float, float]:
    """An interval for a sum of weights, given those of the failing points.

    It is symmetric in log Pf, since such a sum is skewed to the right. The Student factor has
    Satterthwaite's degrees of freedom, so it widens when a few weights make up the variance.
    They are at most `freedom`, that of an error which comes from a few replicates.
    """
    squares = np.exp(2 * (log_weights - log_weights.max()))
    freedom = min(freedom, 2 * squares.sum() ** 2 / (squares**2).sum())
    factor = math.exp(special.stdtrit(freedom, 1 - _TAIL) * std_error / pf)
    return min(pf, 1.0) / factor, min(pf * factor, 1.0)
