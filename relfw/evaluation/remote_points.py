"""Points so far out that a failed run there need not stop the analysis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from relfw.inputs.radial import RadialLaw
from relfw.support.arrays import Floats, Mask

REMOTE = 1e-9
NEGLIGIBLE_SHARE = 1e-3
"""Of Pf."""


@dataclass(frozen=True)
class RemotePoints:
    """The points beyond a sphere or a cube, each of which leaves out this probability.

    Among many inputs, only the cube shows that one of them is extreme.
    """

    radial: RadialLaw
    probability: float = REMOTE

    def among(self, u: Floats) -> Mask:
        radius, edge = self._limits
        squares = np.einsum("ij,ij->i", u, u)
        remote = squares > radius**2
        if edge < radius and squares.max(initial=0) > edge**2 and max(u.max(), -u.min()) > edge:
            remote |= np.abs(u).max(axis=1) > edge
        return np.asarray(remote)

    def edge_towards(self, directions: Floats) -> Floats:
        """Where these rays from the origin become remote."""
        radius, edge = self._limits
        lengths, largest = np.linalg.norm(directions, axis=1), np.abs(directions).max(axis=1)
        return np.asarray(directions * np.minimum(radius / lengths, edge / largest)[:, None])

    @cached_property
    def _limits(self) -> tuple[float, float]:
        faces = 2 * self.radial.dimension
        radius = float(self.radial.radius(-special.ndtri(self.probability)))
        return radius, self.radial.half_space_distance(self.probability / faces)
