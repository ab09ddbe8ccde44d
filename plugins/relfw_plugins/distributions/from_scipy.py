"""SciPy's frozen distributions as laws."""

import math
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats

from relfw.plugin import MAX_SCORE, Floats, InputError, Law, Marginal
from relfw_plugins.distributions.elliptical import multivariate_normal, multivariate_student
from relfw_plugins.distributions.gaussian import Lognormal, Normal

_FROZEN_NORMAL = type(stats.multivariate_normal())
_FROZEN_STUDENT = type(stats.multivariate_t())


@dataclass(frozen=True, eq=False)
class ScipyMarginal(Marginal):
    generator: Any
    arguments: Sequence[Any]
    """The shapes, then loc and scale."""

    def to_inputs(self, u: Floats) -> Floats:
        # 1 − Φ(u) rounds to zero past u = 8, so the upper tail goes by the survival function.
        tail = special.ndtr(-np.minimum(np.abs(u), MAX_SCORE))
        x = np.empty_like(u)
        with np.errstate(all="ignore"):
            for side, quantile in ((u > 0, self.generator.isf), (u <= 0, self.generator.ppf)):
                arguments = [np.broadcast_to(a, u.shape)[side] for a in self.arguments]
                x[side] = quantile(tail[side], *arguments)
        if np.isnan(x).any():
            raise InputError(
                f"SciPy's {self.generator.name} law has no quantile at a tail probability of "
                f"{tail[np.isnan(x)].max():.1e}; check its parameters, or choose another law."
            )
        return np.clip(x, -sys.float_info.max, sys.float_info.max)

    def slope(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log_density = self.generator.logpdf(self.to_inputs(u), *self.arguments)
            slope = np.exp(-(u**2) / 2 - log_density) / math.sqrt(2 * math.pi)
        # At the edge of a bounded law the input has stopped moving.
        return np.where(np.isfinite(log_density), slope, 0.0)

    @property
    def family(self) -> Hashable:
        # Any other generator may hold data of its own, as a histogram does.
        if _is_stock(self.generator):
            return self.generator.name, self.generator.a, self.generator.b
        return id(self.generator)

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        arguments = np.array([law.arguments for law in marginals]).T
        return cls(marginals[0].generator, list(arguments))


def adapt(law: Any) -> Law | None:
    if isinstance(law, _FROZEN_NORMAL):
        return multivariate_normal(law.mean, law.cov)
    if isinstance(law, _FROZEN_STUDENT):
        return multivariate_student(law.loc, law.shape, law.df)
    if isinstance(law, stats.rv_continuous):
        if law.numargs == 0 and not _is_stock(law):
            return _marginal(law())  # a histogram, or a user's own law with nothing to set
        raise InputError(f"SciPy's {law.name} law has no parameters yet; call it with them.")
    generator = getattr(law, "dist", law)
    if isinstance(generator, stats.rv_discrete):
        raise InputError(f"SciPy's {generator.name} law is discrete; give a continuous law.")
    return _marginal(law) if isinstance(generator, stats.rv_continuous) else None


def _is_stock(generator: Any) -> bool:
    return type(getattr(stats, str(generator.name), None)) is type(generator)


def _marginal(frozen: Any) -> Marginal:
    generator = frozen.dist
    names = [*(generator.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    if any(np.ndim(value) for value in given.values()):
        raise InputError(f"SciPy's {generator.name} law has arrays for parameters; list the laws.")
    *shapes, location, scale = arguments = [float(given[name]) for name in names]
    if not np.isfinite([location, scale]).all() or np.isnan(frozen.support()).any():
        described = ", ".join(f"{name}={given[name]}" for name in names)
        raise InputError(f"SciPy's {generator.name} law does not allow {described}.")
    if type(generator) is type(stats.norm):
        return Normal(location, scale)
    if type(generator) is type(stats.lognorm) and location == 0:
        return Lognormal(math.log(scale), shapes[0])
    return ScipyMarginal(generator, arguments)
