"""Reduces the model's rows, with a column for each member, to the g that an estimator sees."""

from dataclasses import dataclass

import numpy as np

from relfw.model.labels import Label, LabelCodes
from relfw.model.margins import Margins
from relfw.model.outputs import ERROR_G, OnError
from relfw.model.widths import split
from relfw.support.arrays import Floats, Integers, with_nan


@dataclass(frozen=True)
class Reduction:
    margins: Margins | None
    column: int | None
    """The limit state of a system that is wanted alone; None for the whole system."""
    categorical: bool
    """The rows hold the codes of labels, negated at failure."""
    on_error: OnError
    sign: float

    def g(self, u: Floats | None, rows: Floats) -> Floats:
        """A system's margins remember the points `u`, if they are given."""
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
            error_g = ERROR_G if self.on_error == "safe" else -ERROR_G
            g[odd] = np.where(np.isnan(g[odd]), error_g, np.copysign(np.inf, g[odd]))
        return g if self.sign > 0 else -g

    @property
    def has_table(self) -> bool:
        return self.column is None and self.sign > 0 and not self.categorical

    def labels(self, g: Floats, rows: Floats, codes: LabelCodes) -> list[Label]:
        labels: list[Label] = ["failure" if value <= 0 else "safe" for value in g.tolist()]
        if self.margins is not None and self.column is None:
            names, failing = np.array(self.margins.limit_states), np.flatnonzero(g <= 0)
            parts = split(rows[failing], self.margins.widths)
            failed = np.column_stack([(part <= 0).any(axis=1) for part in parts])
            for row, flags in zip(failing.tolist(), failed, strict=True):
                labels[row] = " and ".join(names[flags])
        elif self.categorical and self.margins is None:
            labels = [codes.get(code, "") for code in np.abs(rows[:, 0]).tolist()]
        for row in np.flatnonzero(np.abs(g) == ERROR_G).tolist():
            labels[row] = "no result"
        return labels

    def members(self, u: Floats) -> tuple[Integers, Floats]:
        """Whose derivatives are those of g at these evaluated points, and times what factor."""
        if self.margins is None or self.column is not None or not len(u):
            return np.full(len(u), self.column or 0), np.full(len(u), self.sign)
        members = self.margins.governing(u)
        return members, self.sign / self.margins.scales[members]
