"""Distances and directions between points, and the nearest-neighbour classifier."""

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers

_MOST_PAIRS = 1 << 20


def squared_distances(u: Floats, others: Floats) -> Floats:
    squares = u @ (-2 * others.T)
    squares += np.einsum("ij,ij->i", u, u)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return np.asarray(np.maximum(squares, 0, out=squares))


def in_parts(u: Floats, partners: int) -> list[Floats]:
    """Runs of points, each small enough to be paired with this many others at once."""
    return np.array_split(u, 1 + len(u) * partners // _MOST_PAIRS)


class Nearest:
    """A point takes the label of the closest known one."""

    def __init__(self, known: Floats, labels: Integers) -> None:
        order = np.argsort(labels, kind="stable")
        self._known = known[order]
        self.labels, self._starts = np.unique(labels[order], return_index=True)

    def chances(self, u: Floats) -> Floats:
        """(n, labels): the chance of each, largest for the label of the closest point."""
        if len(self.labels) == 1:
            return np.ones((len(u), 1))
        squares = np.concatenate(
            [
                np.minimum.reduceat(squared_distances(part, self._known), self._starts, axis=1)
                for part in in_parts(u, len(self._known))
            ]
        )
        # The odds fall as the volume of the ball that is empty of a label grows, and then some.
        return np.asarray(special.softmax(-(u.shape[1] / 2 + 1) * np.log(squares + 1e-300), axis=1))


def unit_rows(vectors: Floats) -> Floats:
    """A row of zeros stays as it is."""
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.where(sizes > 0, sizes, 1))
