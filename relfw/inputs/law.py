"""What a distribution plugin implements."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from relfw.inputs.radial import RadialLaw
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

MAX_INPUTS = 100_000

_NODES = np.linspace(-12, 12, 2401)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Transform(Protocol):
    def to_inputs(self, u: Floats) -> Floats:
        """Map (n, dimension) standard points to a new (n, size) array in the inputs' units."""

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        """Turn (n, size) derivatives by the inputs into (n, dimension) derivatives by u."""


@dataclass(frozen=True)
class Space:
    """A standard space: a uniform direction times a radius, and the map to the inputs."""

    radial: RadialLaw
    transform: Transform

    @property
    def dimension(self) -> int:
        return self.radial.dimension


class Law(ABC):
    """The law of `size` inputs, as a map from `dimension` independent standard normals."""

    discrete: bool = False
    """The map has steps, so methods that follow slopes cannot use it."""
    thread_safe: bool = False
    """Several threads may call `to_inputs` at once, so that a large batch uses several cores."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    def dimension(self) -> int:
        return self.size

    @abstractmethod
    def to_inputs(self, u: Floats) -> Floats:
        """Map (n, dimension) standard normal points to a new (n, size) array."""

    @abstractmethod
    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        """Turn (n, size) derivatives by the inputs into (n, dimension) derivatives by u."""

    def elliptical_space(self) -> Space | None:
        """The law's own spherical space, if it has one that is not normal."""
        return None

    def components(self) -> Sequence[Marginal] | None:
        """The law of each input alone, if it is known."""
        return None

    def notes(self) -> Sequence[str]:
        """What `relfw check` should say beyond moments and quantiles."""
        return ()

    def caveat(self, pf: float) -> str | None:
        """A warning, if the law is not known well enough for a result of this size."""
        return None


@dataclass(frozen=True)
class Form:
    """A way to build a law again by name, so that its parameters can be varied."""

    name: str
    parameters: Mapping[str, Any]
    by_moments: bool = False
    """It takes the law's mean and std besides, and changes the law's shape to meet them."""


class Marginal(Law):
    """The law of one input. Its maps act element by element, and `to_inputs` never falls."""

    forms: Sequence[Form] = ()

    def known_as(self, *forms: Form) -> Self:
        """Note these forms, ahead of any others, as `relfw.distribution` does with its own."""
        object.__setattr__(self, "forms", (*forms, *self.forms))
        return self

    @property
    def size(self) -> int:
        return 1

    @abstractmethod
    def slope(self, u: Floats) -> Floats:
        """The derivative of `to_inputs`."""

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return gradient * self.slope(u)

    def components(self) -> Sequence[Marginal]:
        return [self]

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation; not finite where the law has none."""
        with np.errstate(all="ignore"):
            x = self.to_inputs(_NODES[:, None])[:, 0]
            median = x[len(x) // 2]
            mean = median + _integral(x - median)
            return float(mean), math.sqrt(_integral((x - mean) ** 2))

    @property
    def family(self) -> Hashable:
        """Marginals of one family are transformed together, through `stack`."""
        return id(self)

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Marginal:
        """One marginal that maps column j as `marginals[j]` does."""
        return marginals[0]


@dataclass(frozen=True)
class Vector:
    """Independent inputs that share one marginal and one name."""

    marginal: Marginal
    size: int


class Copula(ABC):
    """Dependence between inputs, whatever their marginals."""

    names: Sequence[str] | None = None
    """The inputs that its own options name. It joins those, or else all the random ones."""

    @abstractmethod
    def scores(self, marginals: Mapping[str, Marginal]) -> Law:
        """The joint law of these inputs' normal scores, Φ⁻¹(F(x)), in this order."""


def check_input_count(count: int) -> None:
    if count > MAX_INPUTS:
        raise InputError(f"There are more inputs than the limit of {MAX_INPUTS:,}; give fewer.")


def _integral(values: Floats) -> float:
    """The mean of values at the nodes; infinite if the tails have not died out by their ends."""
    terms = values * _WEIGHTS
    settled = max(abs(terms[0]), abs(terms[-1])) <= 1e-7 * np.abs(terms).sum()
    return float(terms.sum()) if settled else math.inf
