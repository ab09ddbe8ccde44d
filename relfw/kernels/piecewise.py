"""Piecewise polynomials on panels of equal width."""

import numpy as np

from relfw.kernels.jit import exact_kernel
from relfw.support.arrays import Floats, Integers


@exact_kernel
def piecewise_polynomials(places: Floats, owners: Integers, powers: Floats) -> Floats:
    """The values at (d, n) places, counted in panels. Row j uses the table `powers[owners[j]]`.

    A table is (panels, terms), in rising powers of a variable that runs from −1 to 1 across each
    panel. A place outside the panels gives NaN.
    """
    values = np.full(places.shape, np.nan)
    for j in range(len(places)):
        table = powers[owners[j]]
        for i, place in enumerate(places[j]):
            if 0 <= place < len(table):
                panel = int(place)
                local = 2 * (place - panel) - 1
                # Even and odd powers apart, so that the processor can overlap the two sums.
                square, even, odd = local * local, 0.0, 0.0
                for k in range(table.shape[1] - 1, -1, -1):
                    even, odd = odd * square + table[panel, k], even
                values[j, i] = even + local * odd
    return values
