"""Standard normal values, by Marsaglia and Tsang's ziggurat on the SFC64 generator.

NumPy's own, and numba's copy of it, branch on each random sign and call the generator through a
pointer. This one does neither, and is several times as fast.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relfw.kernels.jit import exact_kernel
from relfw.support.arrays import Floats

LAYERS = 1024
TAIL = 4.038849846109505  # the tail starts here, so that equal layers end at the peak

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def _edges() -> Floats:
    """The half-width of each layer, from the base, whose area takes in the tail, to the peak."""
    height = math.exp(-(TAIL**2) / 2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    edges = [area / height, TAIL]
    while len(edges) < LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _edges()
_HEIGHTS = np.exp(-(EDGES**2) / 2)


@exact_kernel
def next_word(state: State) -> tuple[np.uint64, State]:
    a, b, c, counter = state
    word, turned = a + b + counter, c << np.uint64(24) | c >> np.uint64(40)
    return word, (b ^ b >> np.uint64(11), np.uint64(9) * c, turned + word, counter + np.uint64(1))


@exact_kernel
def _uniform(state: State) -> tuple[float, State]:
    word, state = next_word(state)
    return (float(word >> np.uint64(11)) + 1) * 2.0**-53, state


@exact_kernel
def _wedge_or_tail(z: float, layer: np.uint64, state: State) -> tuple[float, State]:
    """The ziggurat's slow path, for a point that may lie above the density; NaN if it does."""
    if layer:
        share, state = _uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        return z if low + share * (high - low) < math.exp(-z * z / 2) else math.nan, state
    while True:
        first, state = _uniform(state)
        second, state = _uniform(state)
        excess = -math.log(first) / TAIL
        if excess * excess < -2 * math.log(second):
            return math.copysign(TAIL + excess, z), state


@exact_kernel
def normal_fill(seed: NDArray[np.uint64], values: Floats) -> None:
    """Fill an (n,) array from a stream that three random 64-bit words start."""
    state = (seed[0], seed[1], seed[2], np.uint64(1))
    for i in range(len(values)):
        while True:
            word, state = next_word(state)
            layer = word & np.uint64(LAYERS - 1)
            z = (float(np.int64(word) >> 11) + 0.5) * 2.0**-52 * EDGES[layer]
            if abs(z) < EDGES[layer + np.uint64(1)]:
                break
            z, state = _wedge_or_tail(z, layer, state)
            if not math.isnan(z):
                break
        values[i] = z
