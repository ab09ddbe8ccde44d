"""Runs of a model in the inputs' own units, which a later analysis can start from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relfw.support.arrays import Floats, Integers

MOST_RUNS, MOST_BYTES = 5000, 100_000_000


def most_runs(inputs: int, answers: int) -> int:
    """How many runs are kept. Each has its inputs, its standard point and its answers."""
    return max(1, min(MOST_RUNS, MOST_BYTES // (8 * (2 * inputs + answers))))


@dataclass(frozen=True, eq=False)
class Columns:
    names: Sequence[str] = ()
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def by_name(self) -> dict[str, Floats]:
        return dict(zip(self.names, self.values.T, strict=True))

    def only(self, names: Sequence[str]) -> Columns:
        places = {name: place for place, name in enumerate(self.names)}
        return Columns(names, self.values[:, [places[name] for name in names]])

    def __getitem__(self, rows: Integers) -> Columns:
        return Columns(self.names, self.values[rows]) if self.names else self


@dataclass(frozen=True, eq=False)
class Runs:
    """The oldest first, with at least one of g, margins and outputs. A failed run has NaN."""

    inputs: Columns
    g: Floats | None = None
    margins: Columns = Columns()
    """A system's limit states, each in its own units."""
    outputs: Columns = Columns()
    """A solver's. A vector that is shorter than in other runs ends in NaN."""
    standard_points: Floats | None = None
    """In the standard space of their own analysis."""

    def __len__(self) -> int:
        return len(self.inputs.values)

    def __getitem__(self, rows: Integers) -> Runs:
        g, u = (None if each is None else each[rows] for each in (self.g, self.standard_points))
        return Runs(self.inputs[rows], g, self.margins[rows], self.outputs[rows], u)
