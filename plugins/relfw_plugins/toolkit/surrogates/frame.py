"""The coordinates in which a surrogate works. They are always independent standard normal."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, NormalRadius, RadialLaw

_LEAST_SCORE = -8.0


@dataclass(frozen=True, eq=False)
class Frame:
    """The whole standard space, or the coordinates along `basis` and one for all the rest.

    That last one is the normal score of the distance from the basis' span. It carries whatever
    bends g alike in many directions. A space that is not normal is first stretched along its radii.
    """

    radial: RadialLaw
    basis: Floats | None = None
    """Orthonormal rows, fewer than the space has dimensions by at least two."""

    @classmethod
    def along(cls, radial: RadialLaw, basis: Floats) -> "Frame":
        return cls(radial, basis if len(basis) + 2 <= radial.dimension else None)

    @property
    def dimension(self) -> int:
        return self.radial.dimension if self.basis is None else len(self.basis) + 1

    def reduce(self, u: Floats) -> Floats:
        v = _stretched(u, self.radial, NormalRadius(self.radial.dimension))
        if self.basis is None:
            return v
        along = v @ self.basis.T
        rest = self._rest(self.basis).score(norm(v - along @ self.basis, axis=1))
        return np.column_stack([along, np.maximum(rest, _LEAST_SCORE)])

    def lift(self, z: Floats, rng: np.random.Generator) -> Floats:
        """Points of the standard space, drawn from its law given these coordinates."""
        v = z
        if self.basis is not None:
            rest = rng.standard_normal((len(z), self.radial.dimension))
            rest -= rest @ self.basis.T @ self.basis
            lengths = self._rest(self.basis).radius(z[:, -1]) / norm(rest, axis=1)
            v = z[:, :-1] @ self.basis + rest * lengths[:, None]
        return _stretched(v, NormalRadius(self.radial.dimension), self.radial)

    def _rest(self, basis: Floats) -> NormalRadius:
        return NormalRadius(self.radial.dimension - len(basis))


def _stretched(u: Floats, source: RadialLaw, target: RadialLaw) -> Floats:
    if source == target:
        return u
    radii = norm(u, axis=1, keepdims=True)
    return np.asarray(u * target.radius(source.score(radii)) / np.maximum(radii, 1e-300))
