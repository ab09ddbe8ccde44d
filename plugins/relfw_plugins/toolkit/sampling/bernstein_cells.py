"""Fits an empirical Bernstein copula: the cells of the m^d grid that hold a point, and no other."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from relfw.plugin import Count, Floats, Integers

MAX_ORDER = 1000
Order = Annotated[Count, Field(le=MAX_ORDER)]


def amise_order(size: float, dimension: int) -> int:
    """1 + n^(2 / (d + 4)), after Sancetta and Satchell (2004), rounded down."""
    return min(1 + int(size ** (2 / (dimension + 4)) + 1e-6), MAX_ORDER)


def _distinct_rows(cells: Integers, order: int) -> tuple[Integers, Integers]:
    """In order, and the place of each row among them. Rows sort far faster as single numbers."""
    keys = np.zeros(len(cells), np.int64)
    for column in cells.T:
        if keys.max() >= 2**62 // order:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * order + column
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    return np.ascontiguousarray(cells[firsts]), owners


class Cells(NamedTuple):
    """The occupied cells, their weights and the order m, as `relfw.kernels` takes them."""

    cells: Integers
    weights: Floats
    order: int

    @classmethod
    def of(cls, x: Floats, weights: Floats, order: int) -> Cells:
        """A point whose ranks straddle cells is split, so the margins are exactly uniform."""
        ranked = np.argsort(x, axis=0, kind="stable")
        ends = order * weights[ranked].cumsum(axis=0)
        starts = np.empty_like(ends)
        np.put_along_axis(starts, ranked, ends - order * weights[ranked], axis=0)
        # Each edge between cells cuts one point, at some fraction of its weight.
        edges, columns = np.arange(1, order), np.arange(x.shape[1])
        places = np.column_stack([np.searchsorted(column[:-1], edges) for column in ends.T])
        cut = ranked[places, columns]
        fractions = (edges[:, None] - starts[cut, columns]) / (order * weights[cut])
        marks = np.union1d(np.arange(len(x) + 1), cut + np.clip(fractions, 0, 1))
        middles, lengths = (marks[1:] + marks[:-1]) / 2, np.diff(marks)
        middles, lengths = middles[lengths > 1e-9], lengths[lengths > 1e-9]
        points = middles.astype(np.intp)
        ranks = starts[points] + ((middles - points) * order * weights[points])[:, None]
        cells, owners = _distinct_rows(np.clip(ranks.astype(np.intp), 0, order - 1), order)
        shares = np.bincount(owners, lengths * weights[points])
        return cls(cells, shares / shares.sum(), order)

    def spearman(self) -> Floats:
        """The matrix of rank correlations; its diagonal is not valid."""
        centred = (self.cells + 1) / (self.order + 1) - 0.5
        return np.asarray(12 * (centred.T * self.weights) @ centred)
