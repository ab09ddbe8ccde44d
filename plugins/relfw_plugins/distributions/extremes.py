"""The generalised extreme value and Pareto laws, with the shape ξ in the sign of the textbooks."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from relfw.plugin import Floats, Marginal
from relfw_plugins.distributions.closed_forms import ClosedForm, Gumbel, Power

# Below this, the law is that of ξ = 0 to the last bit, and ξ² would underflow.
_LEAST_SHAPE = 1e-100


@dataclass(frozen=True, eq=False)
class _Generalized(ClosedForm):
    """location + scale × (exp(ξ t) − 1) / ξ, where t has the standard law of ξ = 0."""

    location: Any
    scale: Any
    xi: Any

    standard: ClassVar[Marginal]

    def to_inputs(self, u: Floats) -> Floats:
        xi = np.where(np.abs(self.xi) < _LEAST_SHAPE, _LEAST_SHAPE, self.xi)
        reduced = np.expm1(xi * self.standard.to_inputs(u)) / xi
        return np.asarray(self.location + self.scale * reduced)

    def slope(self, u: Floats) -> Floats:
        growth = np.exp(self.xi * self.standard.to_inputs(u))
        return np.asarray(self.scale * growth * self.standard.slope(u))


@dataclass(frozen=True, eq=False)
class GeneralizedExtreme(_Generalized):
    standard = Gumbel(0.0, -1.0)

    def moments(self) -> tuple[float, float]:
        xi = self.xi if abs(self.xi) >= _LEAST_SHAPE else _LEAST_SHAPE
        if xi >= 1:
            return math.inf, math.inf
        log_gamma = special.gammaln(1 - xi)
        if abs(xi) < 0.05:  # 1 − ξ loses its digits there, and the series does not
            k = np.arange(2, 20)
            log_gamma = np.euler_gamma * xi + np.sum(special.zeta(k) * xi**k / k)
        excess = float(special.expm1(log_gamma))
        std = (1 + excess) * Power.cov(-xi) / abs(xi)
        return self.location + self.scale * excess / xi, self.scale * std


@dataclass(frozen=True, eq=False)
class GeneralizedPareto(_Generalized):
    standard = Power(0.0, 1.0, 1.0)

    def moments(self) -> tuple[float, float]:
        excess = self.scale / (1 - self.xi) if self.xi < 1 else math.inf
        std = excess / math.sqrt(1 - 2 * self.xi) if self.xi < 0.5 else math.inf
        return self.location + excess, std
