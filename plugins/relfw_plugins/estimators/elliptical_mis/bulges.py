"""Bulges, which lift g about known regions so that a search goes elsewhere.

After Der Kiureghian and Dakessian (1998), with the term of Chiron et al. (2023) for g < 0.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, Floats
from relfw_plugins.toolkit.search.surfaces import Surface

GAMMA, _DELTA = 1.1, 0.75


@dataclass(frozen=True)
class Bulge:
    centre: Floats
    g: float
    slope: float

    def covers(self, point: Floats) -> bool:
        return bool(norm(point - self.centre) <= GAMMA * norm(self.centre))

    def lift(self, u: Floats) -> tuple[Floats, Floats]:
        """What the bulge adds to g, and to its gradient."""
        beta = float(norm(self.centre))
        radius = GAMMA * beta
        scale = _DELTA * beta * self.slope / (radius**2 - (_DELTA * beta) ** 2) ** 2
        cone = max(-self.g, 0.0) / radius
        offsets = u - self.centre
        distances = np.minimum(norm(offsets, axis=1), radius)
        room = radius**2 - distances**2
        rates = np.where(room > 0, 4 * scale * room + cone / np.maximum(distances, 1e-12), 0.0)
        return scale * room**2 + cone * (radius - distances), -rates[:, None] * offsets


@dataclass(frozen=True)
class BulgedSurface:
    base: Surface
    bulges: list[Bulge] = field(default_factory=list)
    _plain: dict[bytes, float] = field(default_factory=dict)
    """The values of g without the bulges, which finite differences need to the last bit."""

    def values(self, u: Floats) -> Floats:
        g = self.base.values(u)
        self._plain.update(zip((point.tobytes() for point in u), g.tolist(), strict=True))
        return self._lifted(u, g, np.zeros_like(u))[0]

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        plain = np.array([self._plain[point.tobytes()] for point in u])
        return self._lifted(u, *self.base.linearise(u, plain))

    def _lifted(self, u: Floats, g: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        for bulge in self.bulges:
            lift, gradient = bulge.lift(u)
            g, gradients = g + np.where(np.abs(g) < ERROR_G, lift, 0.0), gradients + gradient
        return g, gradients
