"""The table that a method learns from: the smooth pieces beneath g, or else its margins."""

from collections.abc import Iterable, Iterator

import numpy as np

from relfw.formula.pieces import MOST_PIECES
from relfw.model.formulas import BoundFormulas
from relfw.model.margins import Margins
from relfw.model.outputs import ERROR_G
from relfw.model.widths import split
from relfw.support.arrays import Floats, Integers

Groups = Iterable[tuple[Integers, BoundFormulas]]
"""The formulas at some rows of a batch. Rows whose vectors have other lengths go apart."""


class MarginTable:
    """The first batch fixes the columns for the whole analysis."""

    def __init__(self) -> None:
        self._blocks: list[int] | None = None
        """How many columns each block of pieces has. Empty if the pieces are not used."""
        self.width = 1
        self._is_g = False
        """The table is g alone, as the first batch had no good run to show a system's members."""

    def of(self, g: Floats, rows: Floats, margins: Margins | None, groups: Groups) -> Floats:
        """`rows` are the values of the limit states, which gave `g`."""
        good = np.abs(g) != ERROR_G
        if self._blocks is None:
            self._is_g = margins is not None and not margins.is_fitted
            self._blocks = []
            if not self._is_g and (margins is None or margins.is_series):
                groups = list(groups)
                self._blocks = _exact_blocks(g, good, rows, margins, groups)
        if self._blocks:
            table = self._pieces(g, good, rows, margins, groups)
        else:
            table = g[:, None].copy()
            if margins is not None and not self._is_g:
                table = margins.scaled(rows)[:, margins.columns]
        table[~good], self.width = np.nan, table.shape[1]
        return table

    def _pieces(
        self, g: Floats, good: np.ndarray, rows: Floats, margins: Margins | None, groups: Groups
    ) -> Floats:
        sizes = self._blocks or []
        table = np.full((len(g), sum(sizes)), np.nan)
        for chosen, formulas in groups:
            blocks = list(_blocks(formulas, rows[chosen], margins))
            if len(blocks) == len(sizes):
                table[chosen] = np.hstack(list(map(_resampled, blocks, sizes)))
        # A factor may change its sign far from the first batch.
        if len(wrong := np.flatnonzero(good & (table.min(axis=1) != g))):
            table[wrong] = np.fmax(table[wrong], g[wrong, None])
            table[wrong, table[wrong].argmin(axis=1)] = g[wrong]
        return table


def _exact_blocks(
    g: Floats, good: np.ndarray, rows: Floats, margins: Margins | None, groups: Groups
) -> list[int]:
    """The sizes of the blocks, if they add columns and their least piece is g at every good run."""
    sizes: list[int] = []
    for chosen, formulas in groups:
        blocks = list(_blocks(formulas, rows[chosen], margins))
        sizes = sizes or [block.shape[1] for block in blocks]
        least = np.min([block.min(axis=1) for block in blocks], axis=0)
        if not np.isclose(least, g[chosen], rtol=1e-9, atol=0)[good[chosen]].all():
            return []
    width = rows[:, margins.columns if margins else slice(None)].shape[1]
    return sizes if width < sum(sizes) <= MOST_PIECES else []


def _blocks(formulas: BoundFormulas, rows: Floats, margins: Margins | None) -> Iterator[Floats]:
    widths, scales = (margins.widths, margins.scales) if margins else ((), np.ones(1))
    parts = zip(formulas.pieces(), split(rows, widths), split(scales, widths), strict=True)
    for number, (pieces, values, scale) in enumerate(parts):
        if margins is not None and margins.only not in (None, number):
            continue
        for block in pieces or [values[:, None]]:
            with np.errstate(over="ignore"):
                scaled = block / scale
            yield scaled.reshape(len(rows), -1)


def _resampled(block: Floats, size: int) -> Floats:
    """A history of another length, with its least value kept in each of `size` stretches."""
    if block.shape[1] == size:
        return block
    return np.minimum.reduceat(block, np.arange(size) * block.shape[1] // size, axis=1)
