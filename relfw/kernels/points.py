"""Batches of standard normal points: drawn, and multiplied by a matrix."""

import numpy as np

from relfw.support.arrays import Floats
from relfw.support.threads import PIECE, for_each_piece

# Smaller batches come from NumPy, so that a small job need not load numba.
_COMPILED_FROM = 1 << 14
_BLOCK_ROWS = 48  # a multiple of the usual widths of BLAS kernels


def normals(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Independent standard normal points. Each piece of a large batch has a stream of its own."""
    if count * dimension < _COMPILED_FROM:
        return rng.standard_normal((count, dimension))
    from relfw.kernels.normal import normal_fill  # numba is slow to import

    values = np.empty(count * dimension)
    pieces = np.array_split(values, max(len(values) // PIECE, 1))
    seeds = rng.integers(1 << 64, size=(len(pieces), 3), dtype=np.uint64)
    for_each_piece(lambda piece: normal_fill(seeds[piece], pieces[piece]), len(pieces))
    return values.reshape(count, dimension)


def product_by_blocks(u: Floats, matrix: Floats) -> Floats:
    """u @ matrix.T in blocks of one shape. BLAS rounds by shape, and a cache goes by the bits."""
    padded = np.zeros((-(-len(u) // _BLOCK_ROWS), _BLOCK_ROWS, u.shape[1]))
    padded.reshape(-1, u.shape[1])[: len(u)] = u
    return np.asarray((padded @ matrix.T).reshape(-1, len(matrix))[: len(u)])
