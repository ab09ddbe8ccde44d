"""Importance weights under a mixture of radial bands times von Mises–Fisher directions."""

import math

import numpy as np

from relfw.kernels.jit import kernel
from relfw.support.arrays import Floats, Integers

# A term this far below the largest does not change the sum.
_NEGLIGIBLE = -40.0
_BLOCK = 64  # points
_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@kernel
def _exponentiate(x: Floats) -> None:
    """exp(x) in place, good to 2e-14 from _NEGLIGIBLE to 0. Unlike math.exp, it is vectorised."""
    for i in range(len(x)):
        small, value = x[i] / 128, 0.0
        for coefficient in _SERIES:
            value = value * small + coefficient
        for _ in range(7):
            value *= value
        x[i] = value


@kernel
def mixture_log_weights(
    cosines: Floats,
    radii: Floats,
    axis: Integers,
    kappa: Floats,
    inner: Floats,
    outer: Floats,
    log_height: Floats,
) -> Floats:
    """The log of true density over mixture density at n points; +inf outside the mixture.

    `cosines` is (n, axes) and `radii` is (n,), on any increasing scale. Relative to the true
    density, component j is exp(log_height[j] + kappa[j] (cosine to axis[j] − 1)) where
    inner[j] <= radius < outer[j], and zero elsewhere.
    """
    weights, terms = np.empty(len(radii)), np.empty(_BLOCK * len(axis))
    ends = np.zeros(_BLOCK + 1, np.uintp)
    for first in range(0, len(radii), _BLOCK):
        size, count = min(_BLOCK, len(radii) - first), np.uintp(0)
        for k in range(size):
            radius, own, top = radii[first + k], cosines[first + k], -math.inf
            for j in range(len(axis)):
                if inner[j] <= radius < outer[j]:
                    term = log_height[j] + kappa[j] * (own[np.uintp(axis[j])] - 1)
                    terms[count] = term
                    top = max(top, term)
                    count += np.uintp(1)
            for place in range(ends[k], count):
                gap = terms[place] - top
                terms[place] = gap if gap > _NEGLIGIBLE else _NEGLIGIBLE
            ends[k + 1], weights[first + k] = count, -top
        _exponentiate(terms[:count])
        for k in range(size):
            total = 0.0
            for place in range(ends[k], ends[k + 1]):
                total += terms[place]
            weights[first + k] -= math.log(total) if total > 0 else 0.0
    return weights
