"""Reduces the model's rows, with a column for each limit state, to the g that an estimator sees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relfw.model.labels import Label, LabelCodes
from relfw.model.margins import Margins
from relfw.model.outputs import ERROR_G, OnError
from relfw.support.arrays import Floats, with_nan


@dataclass(frozen=True)
class Reduction:
    margins: Margins | None
    column: int | None
    """The limit state of a system that is wanted alone; None for the whole system."""
    categorical: bool
    """The rows hold the codes of labels, negated at failure."""
    on_error: OnError
    sign: float

    @property
    def width(self) -> int:
        return len(self.margins.scales) if self.margins else 1

    def g(self, u: Floats, rows: Floats) -> Floats:
        if self.categorical:
            rows = np.sign(rows)
        if self.margins is not None and self.column is None:
            g = self.margins.combine(u, rows)
        elif rows.shape[1] == 1:
            g = rows[:, 0]
        else:
            g = np.where(with_nan(rows), np.nan, rows[:, self.column or 0])
        if not -ERROR_G < g.min(initial=0) <= g.max(initial=0) < ERROR_G:
            g, odd = g.copy(), ~(np.abs(g) < ERROR_G)
            error_g = -ERROR_G if self.on_error == "fail" else ERROR_G
            g[odd] = np.where(np.isnan(g[odd]), error_g, np.copysign(np.inf, g[odd]))
        return g if self.sign > 0 else -g

    def table(self, g: Floats, rows: Floats) -> Floats:
        table = g[:, None]
        if self.margins is not None and self._has_table:
            with np.errstate(over="ignore"):
                table = rows / self.margins.scales
        return np.where(np.abs(g[:, None]) == ERROR_G, np.nan, table)

    @property
    def table_rule(self) -> Callable[[Floats], Floats] | None:
        if self.margins is None or not self._has_table:
            return None
        gate = self.margins.system.gate
        if gate.least == 1 and all(isinstance(member, int) for member in gate.members):
            return None
        return lambda table: table[np.arange(len(table)), gate.governing(table)]

    @property
    def _has_table(self) -> bool:
        return self.column is None and self.sign > 0 and not self.categorical

    def labels(self, g: Floats, rows: Floats, codes: LabelCodes) -> list[Label]:
        labels: list[Label] = ["failure" if value <= 0 else "safe" for value in g.tolist()]
        if self.margins is not None and self.column is None:
            names = np.array(self.margins.system.names)
            for row in np.flatnonzero(g <= 0).tolist():
                labels[row] = " and ".join(names[rows[row] <= 0])
        elif self.categorical and self.margins is None:
            labels = [codes.get(code, "") for code in np.abs(rows[:, 0]).tolist()]
        for row in np.flatnonzero(np.abs(g) == ERROR_G).tolist():
            labels[row] = "no result"
        return labels

    def derivatives(self, u: Floats, rows: Floats, size: int) -> Floats:
        """A system's derivatives at a point are those of the limit state that governs there."""
        columns, scales = np.full(len(u), self.column or 0), np.ones(len(u))
        if self.margins is not None and self.column is None and len(u):
            columns = self.margins.governing(u)
            scales = self.margins.scales[columns]
        own = rows.reshape(len(u), self.width, size)[np.arange(len(u)), columns]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(own * (self.sign / scales[:, None]))
