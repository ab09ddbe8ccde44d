"""How an input moves, at a fixed probability, when a parameter of its law changes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from relfw.inputs.law import Form, Marginal
from relfw.inputs.radial import MAX_SCORE
from relfw.inputs.repetition import Extreme
from relfw.inputs.truncation import Truncated
from relfw.registry.plugins import create
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

MOMENTS = ("mean", "std")
_STEP, _SCORE_STEP = 1e-4, 1e-3


@dataclass(frozen=True)
class Stretched(Marginal):
    """x + shift + stretch × x."""

    law: Marginal
    shift: float
    stretch: float

    def to_inputs(self, u: Floats) -> Floats:
        return self.law.to_inputs(u) * (1 + self.stretch) + self.shift

    def slope(self, u: Floats) -> Floats:
        return self.law.slope(u) * (1 + self.stretch)

    def moments(self) -> tuple[float, float]:
        mean, std = self.law.moments()
        return mean * (1 + self.stretch) + self.shift, std * (1 + self.stretch)

    def caveat(self, pf: float) -> str | None:
        return self.law.caveat(pf)


@dataclass(frozen=True, eq=False)
class Variation:
    """A parameter of a law. Points come as their normal scores z and their values x."""

    law: Marginal
    value: float
    changed: Callable[[float], Marginal]
    """The law with this much added to the parameter."""
    line: tuple[float, float] | None = None
    """The velocity as a + b x, where it is that."""

    def velocity(self, z: Floats, x: Floats) -> Floats:
        """The derivative of x by the parameter."""
        if self.line is not None:
            return self.line[0] + self.line[1] * x
        below, above, span = self._neighbours
        return (_at(above, z) - _at(below, z)) / span

    def divergence(self, z: Floats, x: Floats) -> Floats | float:
        """The derivative of the velocity by x."""
        if self.line is not None:
            return self.line[1]
        ahead, behind = (self.velocity(z + step, x) for step in (_SCORE_STEP, -_SCORE_STEP))
        return (ahead - behind) / (2 * _SCORE_STEP * self.law.slope(z[:, None])[:, 0])

    @cached_property
    def unit(self) -> float:
        """A change that moves the input by about its own spread."""
        return spread_of(self.law) / (self._speed or 1.0)

    @cached_property
    def moves_support(self) -> bool:
        far = np.array([-MAX_SCORE, MAX_SCORE])
        with np.errstate(all="ignore"):
            ends = _at(self.law, far)
            is_bound = np.abs(ends - _at(self.law, far / 2)) <= 1e-6 * spread_of(self.law)
            return bool((is_bound & (np.abs(self.velocity(far, ends)) > 1e-3 * self._speed)).any())

    @cached_property
    def _speed(self) -> float:
        bulk = np.array([-1.0, 0.0, 1.0])
        return float(np.abs(self.velocity(bulk, _at(self.law, bulk))).max())

    @cached_property
    def _neighbours(self) -> tuple[Marginal, Marginal, float]:
        size = abs(self.value) or spread_of(self.law)
        below, above, span = self._about(_STEP * size)
        # A large mean with a small spread needs a step by the spread.
        bulk = np.array([-1.0, 1.0])
        moved = np.abs(_at(above, bulk) - _at(below, bulk)).max() / spread_of(self.law)
        if moved > 20 * _STEP:
            return self._about(_STEP * size * 20 * _STEP / moved)
        return below, above, span

    def _about(self, step: float) -> tuple[Marginal, Marginal, float]:
        laws, span = [], 0.0
        for change in (-step, step):
            try:
                laws.append(self.changed(change))
                span += step
            except InputError:  # the parameter is at the end of its range
                laws.append(self.law)
        if not span:
            raise InputError("its distribution cannot be built with another value of it")
        return laws[0], laws[1], span


def spread_of(law: Marginal) -> float:
    """Half the distance between the 16% and 84% quantiles. Unlike a std, every law has one."""
    return float(np.diff(_at(law, np.array([-1.0, 1.0])))[0] / 2)


def own_names(law: Marginal) -> list[str]:
    """The law's parameters, other than its moments."""
    if isinstance(law, Truncated | Extreme):
        return own_names(law.whole)
    names = [
        key for form in law.forms for key, value in form.parameters.items() if _is_number(value)
    ]
    return [name for name in dict.fromkeys(names) if name not in MOMENTS]


def variation(law: Marginal, name: str, keep_shape: bool = False) -> Variation | None:
    """None for a moment that the law lacks. Mean and std each hold the other fixed.

    A law that moments do not define, or any with `keep_shape`, is shifted and stretched.
    """
    if isinstance(law, Truncated | Extreme) and not keep_shape:
        whole = variation(law.whole, name)
        if whole is None:
            return None
        return Variation(law, whole.value, lambda change: law.around(whole.changed(change)))
    if name not in MOMENTS:
        form = next(form for form in law.forms if _is_number(form.parameters.get(name)))
        return _rebuilt(law, form, name)
    mean, std = law.moments()
    if not math.isfinite(mean + std):
        return None
    if not keep_shape and (reshaped := _by_moments(law, mean, std)):
        return _rebuilt(law, reshaped, name)
    value, (a, b) = (mean, (1.0, 0.0)) if name == "mean" else (std, (-mean / std, 1 / std))
    return Variation(law, value, lambda change: Stretched(law, a * change, b * change), (a, b))


def _by_moments(law: Marginal, mean: float, std: float) -> Form | None:
    """The form that meets other moments by changing the law's shape, if it has one."""
    for form in law.forms:
        given = form.parameters.keys()
        if form.by_moments or ("mean" in given and given & {"std", "cov"}):
            rest = {key: form.parameters[key] for key in given - {"cov"}}
            return Form(form.name, {**rest, "mean": mean, "std": std})
    return None


def _rebuilt(law: Marginal, form: Form, name: str) -> Variation:
    value = float(form.parameters[name])

    def changed(change: float) -> Marginal:
        built: Marginal = create(
            "distribution", form.name, **{**form.parameters, name: value + change}
        )
        return built

    return Variation(law, value, changed)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _at(law: Marginal, z: Floats) -> Floats:
    return law.to_inputs(z[:, None])[:, 0]
