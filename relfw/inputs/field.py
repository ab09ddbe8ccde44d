"""A random field on given points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relfw.inputs.law import Law, Marginal
from relfw.kernels.points import product_by_blocks
from relfw.support.arrays import Floats

_ROUNDING = 1e-12  # as a variance


@dataclass(frozen=True, eq=False)
class Field(Law):
    """A marginal law applied to a standard normal field, which is `modes` times the coordinates."""

    marginal: Marginal
    points: Floats
    """(size, 1 to 3)"""
    modes: Floats
    """(size, dimension): orthogonal columns, the longest first."""
    description: str = ""
    left_out: str = ""
    """What a cut expansion lacks."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "discrete", self.marginal.discrete)

    @property
    def size(self) -> int:
        return len(self.modes)

    @property
    def dimension(self) -> int:
        return int(self.modes.shape[1])

    def to_inputs(self, u: Floats) -> Floats:
        return self.marginal.to_inputs(product_by_blocks(u, self.modes))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return np.asarray((gradient * self.marginal.slope(u @ self.modes.T)) @ self.modes)

    def coordinates_of(self, scores: Floats) -> Floats:
        """Those of the nearest normal field. The weakest modes would only fit rounding."""
        return np.asarray(scores @ self.modes / (self._variances + _ROUNDING))

    def over_points(self, direction: Floats) -> Floats:
        """A vector of coordinates as one of the same length, with an entry for each point."""
        return np.asarray(self.modes @ (direction / np.sqrt(self._variances)))

    def components(self) -> Sequence[Marginal] | None:
        own = self.marginal.components()
        return own and [*own] * self.size

    def notes(self) -> Sequence[str]:
        return [self.description, *self.marginal.notes()]

    def caveat(self, pf: float) -> str | None:
        return " ".join(filter(None, [self.left_out, self.marginal.caveat(pf)])) or None

    @property
    def _variances(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self.modes, self.modes))
