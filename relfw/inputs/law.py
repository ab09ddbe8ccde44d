"""What a distribution plugin implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from relfw.arrays import Floats
from relfw.inputs.radial import RadialLaw

MAX_INPUTS = 100_000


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


class Marginal(Law):
    """The law of one input. Its maps act element by element, on any number of columns."""

    @property
    def size(self) -> int:
        return 1

    @abstractmethod
    def slope(self, u: Floats) -> Floats:
        """The derivative of `to_inputs`."""

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return gradient * self.slope(u)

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
