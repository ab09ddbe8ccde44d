"""The inputs in their own units, in which physics is often nearly linear."""

import math
from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers, Joint, Space

_REACH, _NODES = 8.0, 513
_KNEE = 20.0  # past this many of its usual steps, a heavy-tailed input is taken by its logarithm
_MISMATCH = 0.05
_LEAST_GROUP = 3


@dataclass(frozen=True, eq=False)
class OwnUnits:
    """Each input as a function of its own coordinate, scaled to look like it near the median.

    It is read from a table, since a quantile function can cost far more than a surrogate. An input
    that is normal, or depends on other coordinates, stays as its coordinate.
    """

    columns: Integers
    table: Floats
    """(columns, nodes)"""
    n_inputs: int | None = None
    """The coordinates after these are design variables."""
    like_inputs: tuple[Integers, ...] = ()
    """Groups of inputs with one and the same law."""

    @classmethod
    def none(cls, n_inputs: int | None = None) -> "OwnUnits":
        return cls(np.empty(0, np.intp), np.empty((0, _NODES)), n_inputs)

    @classmethod
    def of(cls, space: Space, u: Floats) -> "OwnUnits":
        """`u` are typical points, on which the table is checked."""
        nodes, middle = np.linspace(-_REACH, _REACH, _NODES), _NODES // 2
        with np.errstate(all="ignore"):
            x = space.transform.to_inputs(np.vstack([np.outer(nodes, np.ones(u.shape[1])), u]))
            x = x[:, np.ptp(x, axis=0) != 0]
            if x.shape[1] != u.shape[1]:
                return cls.none(u.shape[1])
            groups = _equal_columns(x[:_NODES:64])
            step = (x[middle + _NODES // 10] - x[middle - _NODES // 10]) / nodes[1 + middle]
            x = (x - x[middle]) / step * (2 * (_NODES // 10))
            x = np.where(np.abs(x) > _KNEE, np.sign(x) * _KNEE * (1 + np.log(abs(x) / _KNEE)), x)
            table, checks = x[:_NODES].T, x[_NODES:]
            errors = np.median(np.abs(cls(np.arange(len(table)), table)(u) - checks), axis=0)
            bends = np.abs(table - nodes).max(axis=1)
        columns = np.flatnonzero((errors < _MISMATCH) & (bends > _MISMATCH) & np.isfinite(bends))
        return cls(columns, table[columns], u.shape[1], groups)

    def __call__(self, u: Floats) -> Floats:
        if not len(self.columns):
            return u
        places = (np.clip(u[:, self.columns], -_REACH, _REACH) + _REACH) * (
            (_NODES - 1.001) / (2 * _REACH)
        )
        below = np.floor(places)
        places -= below
        cells = below.astype(np.intp) + _NODES * np.arange(len(self.columns))
        table, x = self.table.astype(u.dtype).ravel(), u.copy()
        low = table[cells]
        x[:, self.columns] = low + places * (table[cells + 1] - low)
        return x

    def slopes(self, u: Floats) -> Floats:
        """Over a long step, so that a discrete input has one too."""
        return (self(u + 0.25) - self(u - 0.25)) * 2

    def radial(self, u: Floats) -> Floats:
        """The standardised squared radius, for whatever bends g alike in many directions."""
        u = u[:, : self.n_inputs]
        return np.asarray((np.einsum("ij,ij->i", u, u) - u.shape[1]) / math.sqrt(2 * u.shape[1]))

    def radial_slopes(self, u: Floats) -> Floats:
        count = self.n_inputs or u.shape[1]
        return np.asarray(u * (np.arange(u.shape[1]) < count) * math.sqrt(2 / count))


def _equal_columns(x: Floats) -> tuple[Integers, ...]:
    labels = np.unique(x.T, axis=0, return_inverse=True)[1].ravel()
    large = np.flatnonzero(np.bincount(labels) >= _LEAST_GROUP)
    return tuple(np.flatnonzero(labels == label) for label in large)


def coordinate_weights(inputs: Joint, dimension: int) -> Floats:
    """1, but in a field the size of each coordinate's mode over that of the first."""
    weights = np.ones(dimension)
    for _, field, columns in inputs.fields:
        sizes = np.linalg.norm(field.modes, axis=0)
        weights[inputs.coordinates[columns][: field.dimension]] = sizes / sizes[0]
    return weights
