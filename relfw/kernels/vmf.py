"""The von Mises–Fisher law on the unit sphere, in any dimension and at any concentration."""

import math

import numpy as np

from relfw.kernels.jit import kernel
from relfw.kernels.points import normals
from relfw.support.arrays import Floats, Integers

# From here on, four terms of Debye's expansion are good to 1e-12; below, the series fits a float.
_DEBYE_FROM = 200.0


@kernel
def _log_peak(dimension: int, kappa: float) -> float:
    """κ − log ₀F₁(; d/2; κ²/4). The Bessel function itself would overflow or underflow."""
    if kappa == 0:
        return 0.0
    order = dimension / 2 - 1
    size = math.hypot(order, kappa)
    if size < _DEBYE_FROM:
        term, total, k = 1.0, 0.0, 0
        while term > 1e-17 * total:
            k += 1
            term *= kappa * kappa / (4 * k * (order + k))
            total += term
        return kappa - math.log1p(total)
    # DLMF 10.41.3 and 10.41.10, with the powers of κ cancelled by hand.
    p = (order / size) ** 2
    u1 = (3 - 5 * p) / 24
    u2 = (81 + p * (-462 + p * 385)) / 1152
    u3 = (30375 + p * (-369603 + p * (765765 - p * 425425))) / 414720
    u4 = 4465125 + p * (-94121676 + p * (349922430 + p * (-446185740 + p * 185910725)))
    correction = (u1 + (u2 + (u3 + u4 / 39813120 / size) / size) / size) / size
    return (
        order * math.log(order / 2 + size / 2)
        - math.lgamma(order + 1)
        - order * order / (size + kappa)
        + 0.5 * (math.log(2 * math.pi) + math.log(size))
        - math.log1p(correction)
    )


@kernel
def vmf_log_peak(dimension: int, kappa: Floats) -> Floats:
    """For each concentration, the log ratio of the density at its mode to the uniform density."""
    peaks = np.empty(len(kappa))
    for j in range(len(kappa)):
        peaks[j] = _log_peak(dimension, kappa[j])
    return peaks


@kernel
def vmf_log_density(cosines: Floats, dimension: int, kappa: float) -> Floats:
    """The log density by surface area, at (n,) cosines to the mean direction."""
    log_area = math.log(2) + dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2)
    peak = _log_peak(dimension, kappa) - log_area
    densities = np.empty(len(cosines))
    for i in range(len(cosines)):
        densities[i] = peak - kappa * max(1 - cosines[i], 0.0)
    return densities


@kernel
def _draw_gap(rng: np.random.Generator, dimension: int, kappa: float) -> float:
    """One minus the cosine, by Wood's (1994) rejection, in terms that stay exact for large κ."""
    if dimension == 1:
        return 0.0 if rng.random() * (1 + math.exp(-2 * kappa)) < 1 else 2.0
    half = (dimension - 1) / 2
    b = half / (kappa + math.hypot(kappa, half))
    mode = 2 * b / (1 + b)
    while True:
        near, far = b * rng.standard_gamma(half), rng.standard_gamma(half)
        gap = 2 * near / (near + far)
        ratio = (mode + gap - mode * gap) / (mode * (2 - mode))
        if kappa * (mode - gap) + 2 * half * math.log(ratio) >= math.log(rng.random()):
            return gap


def vmf_sample(rng: np.random.Generator, axes: Floats, axis: Integers, kappa: Floats) -> Floats:
    """(n, d) unit vectors; row i has mean direction `axes[axis[i]]` and concentration `kappa[i]`.

    A normal vector with its part along the axis removed gives the rest, so no rotation is needed.
    """
    points = normals(rng, len(axis), axes.shape[1])
    _turn_to_axes(rng, points, axes, axis, kappa)
    return points


@kernel
def _turn_to_axes(
    rng: np.random.Generator, points: Floats, axes: Floats, axis: Integers, kappa: Floats
) -> None:
    dimension = axes.shape[1]
    for i in range(len(axis)):
        mean, point = axes[axis[i]], points[i]
        gap = _draw_gap(rng, dimension, kappa[i])
        along = 0.0
        for j in range(dimension):
            along += point[j] * mean[j]
        across = 0.0
        for j in range(dimension):
            point[j] -= along * mean[j]
            across += point[j] * point[j]
        scale = math.sqrt(gap * (2 - gap) / across) if across > 0 else 0.0
        for j in range(dimension):
            point[j] = (1 - gap) * mean[j] + scale * point[j]
