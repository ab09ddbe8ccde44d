"""The empirical Bernstein copula, fitted to a table of measurements."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy import special

from relfw import kernels
from relfw.plugin import Copula, Floats, InputError, Law, Marginal, located, read_columns, unknown
from relfw_plugins.distributions.copulas.joint_extremes import Shortfall, shortfall
from relfw_plugins.toolkit.sampling.bernstein_cells import (
    MAX_ORDER,
    Cells,
    Order,
    amise_order,
)

MAX_JOINED, MAX_ROWS = 50, 1_000_000
_MOST_VALUES = 10_000_000
_LONG, _ROWS_A_CONDITIONAL = 100_000, 1000
_LEAST_ROWS = 10
_MOST_SCORE, _STEP = 30.0, 1e-5
_FOLDS, _MOST_HELD_OUT, _ORDER_GROWTH = 5, 400, 1.3
# Below this many expected failures among the rows, a result rests on the copula's own tails.
_LEAST_SUPPORT = 10
_NOTABLE_LOSS = 0.1
# A corner bears on a failure that is up to this many times as likely.
_CORNERS_IN_FAILURE = 2


class Bernstein(Copula):
    """An empirical Bernstein copula, fitted to a table with one row a specimen."""

    def __init__(
        self,
        file: str | os.PathLike[str] | None = None,
        values: Any = None,
        columns: dict[str, str] | None = None,
        order: Order | None = None,
        decimal: Literal[".", ","] | None = None,
    ) -> None:
        if (
            (file is None) == (values is None)
            or (file is None and decimal)
            or isinstance(values, str)
        ):
            raise InputError("Give either file, or values: a table of name to measured values.")
        if columns and len(set(columns.values())) < len(columns):
            raise InputError("Two inputs have the same heading in columns; give each its own.")
        self._file, self._values, self._decimal = file, values, decimal
        self._columns, self._order = columns or {}, order
        if columns or hasattr(values, "keys"):
            self.names = list(map(str, columns or values.keys()))

    def scores(self, marginals: Mapping[str, Marginal]) -> Law:
        labels = list(marginals)
        if len(labels) > MAX_JOINED:
            raise InputError(
                f"It joins {len(labels):,} inputs and the limit is {MAX_JOINED}; list fewer."
            )
        table = self._table([self._columns.get(label, label) for label in labels])
        whole = table[~np.isnan(table).any(axis=1)]
        most = min(MAX_ROWS, _MOST_VALUES // len(labels))
        if not _LEAST_ROWS <= len(whole) <= most:
            gaps = np.isnan(table).sum(axis=0)
            cause = f", as {labels[gaps.argmax()]} is missing in {gaps.max():,}" * bool(gaps.any())
            raise InputError(
                f"The table has {len(whole):,} whole rows{cause}; give from {_LEAST_ROWS} to "
                f"{most:,}."
            )
        for label, column in zip(labels, whole.T, strict=True):
            if column.min() == column.max():
                raise InputError(f"All values of {label} are equal; leave it out of the copula.")
        return _Scores(_ranks(whole), self._order, labels, len(table) - len(whole))

    def _table(self, headings: list[str]) -> Floats:
        if self._file is not None:
            return read_columns(self._file, headings, self._decimal)
        given = self._values
        with located("values"):
            for heading in headings if hasattr(given, "keys") else ():
                if heading not in given:
                    raise unknown("column", heading, map(str, given.keys()))
            try:
                if hasattr(given, "keys"):
                    given = np.ma.column_stack([given[heading] for heading in headings])
                table: Floats = np.ma.array(given, dtype=float).filled(np.nan)
            except (TypeError, ValueError):
                raise InputError("Give numbers only, and as many in each column.") from None
            if table.shape[1:] != (len(headings),) or np.isinf(table).any():
                raise InputError(
                    f"Give finite numbers, in one column for each of the {len(headings)} inputs."
                )
        return table


def _ranks(table: Floats) -> Floats:
    """Between 0 and 1. Ties are shuffled, or the order of the rows would pass for dependence."""
    table = table[np.lexsort(table.T)]
    rng = np.random.default_rng(0)
    orders = [np.lexsort((rng.random(len(table)), column)) for column in table.T]
    return np.asarray(rng.permutation((np.argsort(orders, axis=1).T + 0.5) / len(table)))


def _best_order(ranks: Floats) -> int:
    """The one that best predicts rows that were left out, from that of AMISE upwards.

    That smooths a long table's tails by more than their noise. So such a table gets the highest
    order that leaves each conditional law enough rows.
    """
    count, size = ranks.shape
    if count > _LONG:
        highest = int((count / _ROWS_A_CONDITIONAL) ** (2 / (size - 1)))
        return max(min(highest, MAX_ORDER), amise_order(count, size))
    folds = np.arange(len(ranks)) % _FOLDS

    def score(order: int) -> float:
        total = 0.0
        for fold in range(_FOLDS):
            kept, held = ranks[folds != fold], ranks[folds == fold][:_MOST_HELD_OUT]
            cells = Cells.of(kept, np.full(len(kept), 1 / len(kept)), order)
            total += kernels.bernstein_log_density(np.ascontiguousarray(held), *cells).sum()
        return total

    order = amise_order(*ranks.shape)
    best = score(order)
    while (higher := math.ceil(_ORDER_GROWTH * order)) <= min(len(ranks), MAX_ORDER):
        if (found := score(higher)) <= best:
            break
        order, best = higher, found
    return order


class _Scores(Law):
    # Set only if there is one, since a model that holds its inputs has them in its fingerprint.
    _shortfall: Shortfall | None = None

    def __init__(self, ranks: Floats, order: int | None, labels: list[str], left_out: int) -> None:
        self._count, self._size = ranks.shape
        weights = np.full(self._count, 1 / self._count)
        self._cells = Cells.of(ranks, weights, order or _best_order(ranks))
        self._left_out = left_out
        # Smoothing weakens the dependence, and most of all the strongest.
        measured = np.triu(np.corrcoef(ranks.T), 1)
        pair = np.unravel_index(np.abs(measured).argmax(), measured.shape)
        fitted = self._cells.spearman()[pair]
        self._loss = abs(measured[pair] - fitted)
        self._strongest = (
            f"Spearman's correlation of {labels[pair[0]]} and {labels[pair[1]]} is "
            f"{measured[pair]:.2f} in the table and {fitted:.2f} in the fit"
        )
        if found := shortfall(ranks, self._cells, labels):
            self._shortfall = found

    @property
    def size(self) -> int:
        return int(self._size)

    def to_inputs(self, u: Floats) -> Floats:
        log_tails = special.log_ndtr(-np.minimum(np.abs(u), _MOST_SCORE))
        tails = np.ascontiguousarray(np.where(u > 0, -log_tails, log_tails))
        logits = kernels.bernstein_logits(tails, *self._cells)
        return np.asarray(-np.sign(logits) * special.ndtri_exp(special.log_expit(-np.abs(logits))))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        steps = _STEP * np.eye(self._size)
        slopes = [
            (self.to_inputs(u + step) - self.to_inputs(u - step)) / (2 * _STEP) for step in steps
        ]
        return np.asarray(np.einsum("kij,ij->ik", slopes, gradient))

    def notes(self) -> Sequence[str]:
        gaps = f", without {self._left_out:,} that have gaps" if self._left_out else ""
        return [
            f"Bernstein of order {self._cells.order}, fitted to {self._count:,} rows{gaps}. "
            f"{self._strongest}."
        ]

    def caveat(self, pf: float) -> str | None:
        doubts = []
        if self._loss > _NOTABLE_LOSS:
            doubts.append(f"{self._strongest}; raise order to keep more of it.")
        if self._shortfall and pf < _CORNERS_IN_FAILURE * self._shortfall.share:
            doubts.append(
                "The fitted copula has weaker joint extremes than its table: "
                f"{self._shortfall.text}. If failure turns on such extremes, Pf is off and the "
                "interval leaves that out; raise order, or try a Clayton, Gumbel or Student copula."
            )
        if pf * self._count < _LEAST_SUPPORT:
            doubts.append(
                f"Its {self._count:,} rows are too few to show how extremes come together, and in "
                "a Bernstein copula the far ones do not. The interval leaves that uncertainty out; "
                "try a Student copula to see its effect."
            )
        return " ".join(doubts) or None
