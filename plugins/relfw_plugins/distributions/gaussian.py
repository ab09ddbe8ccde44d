"""The normal and lognormal laws, whose maps from a standard normal have closed forms."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from relfw.plugin import Floats, InputError, Marginal, Number, Positive

_MAX_EXPONENT = 700.0


@dataclass(frozen=True, eq=False)
class Normal(Marginal):
    location: float | Floats
    scale: float | Floats

    def to_inputs(self, u: Floats) -> Floats:
        x = u * self.scale
        x += self.location
        return x

    def slope(self, u: Floats) -> Floats:
        return np.broadcast_to(self.scale, u.shape)

    @property
    def family(self) -> Hashable:
        return None

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        locations, scales = np.array([(law.location, law.scale) for law in marginals]).T.copy()
        return cls(locations, scales)


class Lognormal(Normal):
    """The exponential of the normal law with this location and scale."""

    def to_inputs(self, u: Floats) -> Floats:
        return np.exp(np.minimum(super().to_inputs(u), _MAX_EXPONENT))

    def slope(self, u: Floats) -> Floats:
        return self.scale * self.to_inputs(u)


def normal(mean: Number, std: Positive | None = None, cov: Positive | None = None) -> Normal:
    """The normal law, by its mean and either std or cov."""
    return Normal(mean, standard_deviation(mean, std, cov))


def lognormal(mean: Positive, std: Positive | None = None, cov: Positive | None = None) -> Normal:
    """The lognormal law, by the mean and either std or cov of the input itself."""
    ratio = standard_deviation(mean, std, cov) / mean
    variance = math.log1p(ratio * ratio)
    if not math.isfinite(variance):
        raise InputError(f"A std of {ratio:g} times the mean is too large for a lognormal law.")
    return Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def standard_deviation(mean: float, std: float | None, cov: float | None) -> float:
    if std is not None and cov is not None:
        raise InputError("Both std and cov are given; keep one of them.")
    if std is not None:
        return std
    if cov is None:
        raise InputError("The law needs a spread; give std, or cov (std over mean).")
    if mean == 0:
        raise InputError("cov is std over mean, so it cannot go with a mean of 0; give std.")
    return cov * abs(mean)
