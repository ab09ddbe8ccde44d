"""Importance weights under a mixture of radial bands times von Mises–Fisher directions."""

import math

import numpy as np

from relfw.arrays import Floats, Integers
from relfw.kernels.jit import kernel

# A term this far below the largest does not change the sum.
_NEGLIGIBLE = -40.0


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
    weights = np.empty(len(radii))
    terms = np.empty(len(axis))
    for i in range(len(radii)):
        count, top = 0, -math.inf
        for j in range(len(axis)):
            if inner[j] <= radii[i] < outer[j]:
                term = log_height[j] + kappa[j] * (cosines[i, axis[j]] - 1)
                terms[count] = term
                top = max(top, term)
                count += 1
        total = 0.0
        for j in range(count):
            if terms[j] - top > _NEGLIGIBLE:
                total += math.exp(terms[j] - top)
        weights[i] = -top - math.log(total) if total > 0 else math.inf
    return weights
