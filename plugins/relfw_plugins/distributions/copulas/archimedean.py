"""The Clayton, Gumbel and Frank copulas, by their parameter or by a rank correlation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from relfw.plugin import Copula, InputError, Law, Marginal, Number
from relfw_plugins.distributions.copulas import rosenblatt
from relfw_plugins.distributions.copulas.elliptical import refuse_ties
from relfw_plugins.distributions.copulas.nataf import normal_weights

MAX_JOINED = 1_000
_MOST_THETA = 500.0
_LEAST_EXCESS = 1e-9


@dataclass(frozen=True)
class _Archimedean(Copula):
    theta: Number | None = None
    correlation: Number | None = None
    kind: Literal["spearman", "kendall"] | None = None

    family: ClassVar[type[rosenblatt.Archimedean]]
    independence: ClassVar[float] = 0.0
    has_negative: ClassVar[bool] = False

    def __post_init__(self) -> None:
        given = (self.theta is not None, self.correlation is not None, self.kind is not None)
        if given not in [(True, False, False), (False, True, True)]:
            raise InputError(
                'Give either theta, or a correlation with kind = "kendall" or "spearman".'
            )

    def scores(self, marginals: Mapping[str, Marginal]) -> Law:
        size, name = len(marginals), type(self).__name__
        if size > MAX_JOINED:
            raise InputError(
                f"It joins {size:,} inputs and the limit is {MAX_JOINED:,}; list fewer."
            )
        if self.kind is not None:
            refuse_ties(marginals, self.kind.capitalize(), "theta")
        theta = self._from_correlation() if self.theta is None else self.theta
        least = -_MOST_THETA if self.has_negative and size == 2 else self.independence
        if not least <= theta <= _MOST_THETA:
            raise InputError(
                f"For a {name} copula of {size} inputs theta should lie from {least:g} to "
                f"{_MOST_THETA:g}, not at {theta:g}. It is no correlation; for one, give "
                "correlation and kind. Negative dependence needs a Gaussian or Student copula, or "
                "a Frank copula of two inputs."
            )
        if abs(theta - self.independence) < _LEAST_EXCESS:
            theta = self.independence + _LEAST_EXCESS
        return self.family(theta, size)

    def _spearman(self, theta: float) -> float:
        nodes = np.linspace(-6, 6, 121)
        weights = normal_weights(nodes)
        u = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
        centred = special.ndtr(self.family(theta, 2).to_inputs(u)) - 0.5
        return float(12 * np.outer(weights, weights).ravel() @ centred.prod(axis=1))

    def _from_correlation(self) -> float:
        from scipy import optimize

        wanted = self.correlation or 0.0
        measure = self.family.kendall if self.kind == "kendall" else self._spearman
        start, most = self.independence + _LEAST_EXCESS, measure(_MOST_THETA)
        least = -most if self.has_negative else 0.0
        if not least <= wanted <= most:
            raise InputError(
                f"A {self.kind} correlation of {wanted:g} is unreachable with this copula; choose "
                f"one from {least:.4g} to {most:.4g}, or a Gaussian copula."
            )
        if abs(wanted) <= measure(start) + _LEAST_EXCESS:
            return self.independence
        size = optimize.brentq(lambda t: measure(t) - abs(wanted), start, _MOST_THETA, xtol=1e-13)
        return math.copysign(size, wanted)


class Clayton(_Archimedean):
    """Clayton's copula, under which low values come together."""

    family = rosenblatt.Clayton


class Gumbel(_Archimedean):
    """Gumbel's copula, under which high values come together."""

    family = rosenblatt.Gumbel
    independence = 1.0


class Frank(_Archimedean):
    """Frank's copula, with no tail dependence."""

    family = rosenblatt.Frank
    has_negative = True
