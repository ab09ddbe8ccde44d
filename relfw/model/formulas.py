"""The formulas of the limit states, at a batch of points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from relfw.formula import Formula
from relfw.inputs.layout import Layout
from relfw.support.arrays import Floats, Integers


@dataclass(frozen=True)
class BoundFormulas:
    formulas: Sequence[Formula | None]
    """One for each limit state; None for one that is a function."""
    layout: Layout
    points: Floats
    """The inputs, and after them a solver's outputs."""
    parameters: Mapping[str, float]

    def pieces(self) -> list[list[Floats]]:
        """For each limit state, the blocks of `Formula.pieces`; none for a function."""
        return [
            formula.pieces(self._variables(formula, self.points), len(self.points))
            if formula
            else []
            for formula in self.formulas
        ]

    def derivatives(self, members: Integers) -> tuple[Floats, Floats]:
        """Those of one member at each point: by the columns of `points`, and by the parameters."""
        by_columns = np.zeros(self.points.shape)
        by_parameters = np.zeros((len(self.points), len(self.parameters)))
        start = 0
        for formula in filter(None, self.formulas):
            rows = np.flatnonzero((start <= members) & (members < start + formula.width))
            variables = self._variables(formula, self.points[rows])
            found = formula.derivatives(variables, len(rows), members[rows] - start)
            for name, slopes in found.items():
                if name in self.parameters:
                    by_parameters[rows, list(self.parameters).index(name)] = slopes[:, 0]
                else:
                    by_columns[rows, self._columns(name)] = slopes
            start += formula.width
        return by_columns, by_parameters

    def _variables(self, formula: Formula, points: Floats) -> dict[str, ArrayLike]:
        return {
            name: self.parameters[name]
            if name in self.parameters
            else points[:, self._columns(name)]
            for name in formula.names
        }

    def _columns(self, name: str) -> slice:
        where = self.layout.columns[name]
        return where if isinstance(where, slice) else slice(where, where + 1)
