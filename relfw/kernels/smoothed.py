"""A Gaussian kernel density estimate, as Taylor series on panels a quarter of a bandwidth wide.

With the table made, a value costs the same however many kernels there are. Places are counted in
panels from the table's start. The distribution function is exact to about 1e-15.
"""

import math

import numpy as np

from relfw.kernels.jit import kernel
from relfw.support.arrays import Floats

_PANELS_A_WIDTH, _TERMS = 4, 12
# In bandwidths: the table's margin, and the distance from which a kernel's CDF counts as a step.
_MARGIN, _REACH = 8.5, 10.0


@kernel
def smoothed_table(centres: Floats, weights: Floats, width: float) -> tuple[float, float, Floats]:
    """The table's start, its panels' length, and each panel's coefficients about its middle.

    The weights sum to one.
    """
    start, step = centres.min() - _MARGIN * width, width / _PANELS_A_WIDTH
    count = math.ceil((centres.max() + _MARGIN * width - start) / step)
    table, steps = np.zeros((count, _TERMS)), np.zeros(count + 1)
    reach = int(_REACH * _PANELS_A_WIDTH)
    for i in range(len(centres)):
        own = int((centres[i] - start) / step)
        end = min(own + reach + 1, count)
        steps[end] += weights[i]
        for panel in range(max(own - reach, 0), end):
            t = (start + (panel + 0.5) * step - centres[i]) / width
            table[panel, 0] += weights[i] * math.erfc(-t / math.sqrt(2)) / 2
            # The derivatives of the normal density follow Hermite's recurrence.
            before, term = 0.0, weights[i] * math.exp(-t * t / 2) / math.sqrt(2 * math.pi)
            for k in range(1, _TERMS):
                table[panel, k] += term
                before, term = term, -t * term - (k - 1) * before
    table[:, 0] += np.cumsum(steps)[:-1]
    for k in range(1, _TERMS):
        table[:, k] /= math.gamma(k + 1) * _PANELS_A_WIDTH**k
    return start, step, table


@kernel
def _series(table: Floats, place: float) -> tuple[float, float]:
    panel = min(int(place), len(table) - 1)
    value, slope = 0.0, 0.0
    for k in range(_TERMS - 1, -1, -1):
        slope = slope * (place - panel - 0.5) + value
        value = value * (place - panel - 0.5) + table[panel, k]
    return value, slope


@kernel
def smoothed_cdf(x: Floats, start: float, step: float, table: Floats) -> tuple[Floats, Floats]:
    """The distribution function, and the density, which is zero beyond the table."""
    cdf, density = np.empty(len(x)), np.zeros(len(x))
    for i in range(len(x)):
        place = (x[i] - start) / step
        cdf[i] = place > 0
        if 0 <= place <= len(table):
            value, slope = _series(table, place)
            cdf[i], density[i] = min(max(value, 0.0), 1.0), max(slope / step, 0.0)
    return cdf, density


@kernel
def smoothed_quantile(p: Floats, start: float, step: float, table: Floats) -> Floats:
    """The quantiles, by Newton's method kept between the middles of two panels."""
    x, middles = np.empty(len(p)), table[:, 0].copy()
    for i, panel in enumerate(np.searchsorted(middles, p)):
        low, high = max(panel - 0.5, 0.0), min(panel + 0.5, len(table))
        place = (low + high) / 2
        for _ in range(60):
            value, slope = _series(table, place)
            new = place - (value - p[i]) / slope
            low, high = (place, high) if value < p[i] else (low, place)
            is_inside = low <= new <= high
            is_close = abs(new - place) < 1e-7
            place = new if is_inside else (low + high) / 2
            if is_inside and is_close:
                break
        x[i] = start + place * step
    return x
