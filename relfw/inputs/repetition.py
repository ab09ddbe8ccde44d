"""The largest or smallest of n independent repetitions of any marginal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from relfw.inputs.discrete import Constant, Discrete
from relfw.inputs.law import Marginal
from relfw.support.arrays import Floats
from relfw.support.errors import InputError
from relfw.support.options import Number, checked

MOST_REPETITIONS = 1e15
# Beyond this score, a tail of the maximum is n times that of one repetition, to the last bit.
_PROPORTIONAL = 9.0


@dataclass(frozen=True, eq=False)
class Extreme(Marginal):
    """Hands the law of one repetition the score z with Φ(z)^n = Φ(u), mirrored for a minimum."""

    whole: Marginal
    count: float | Floats
    sign: float | Floats
    """1 for the maximum, and −1 for the minimum."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "discrete", self.whole.discrete)
        object.__setattr__(self, "thread_safe", self.whole.thread_safe)

    def to_inputs(self, u: Floats) -> Floats:
        return self.whole.to_inputs(self._score(u))

    def slope(self, u: Floats) -> Floats:
        z = self._score(u)
        log_power = (1 / self.count - 1) * special.log_ndtr(self.sign * u)
        return np.asarray(self.whole.slope(z) * np.exp(log_power + (z**2 - u**2) / 2) / self.count)

    def _score(self, u: Floats) -> Floats:
        v = self.sign * u
        is_far = v > _PROPORTIONAL
        side = np.where(is_far, -1.0, 1.0)
        log_p = special.log_ndtr(side * v)
        log_p = np.where(is_far, log_p - np.log(self.count), log_p / self.count)
        return np.asarray(self.sign * side * special.ndtri_exp(log_p))

    def around(self, whole: Marginal) -> Marginal:
        return Extreme(whole, self.count, self.sign)

    def notes(self) -> Sequence[str]:
        mean, std = self.whole.moments()
        return [
            *self.whole.notes(),
            f"It is the {'largest' if self.sign > 0 else 'smallest'} of {self.count:,.12g} "
            f"repetitions, each with mean {mean:.5g} and std {std:.5g}.",
        ]

    def caveat(self, pf: float) -> str | None:
        return self.whole.caveat(pf / float(self.count))

    @property
    def family(self) -> Hashable:
        return type(self.whole), self.whole.family

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        wholes = [law.whole for law in marginals]
        numbers = np.array([(law.count, law.sign) for law in marginals]).T.copy()
        return cls(wholes[0].stack(wholes), *numbers)


def repeated(whole: Marginal, maximum_of: object, minimum_of: object) -> Marginal:
    if maximum_of is not None and minimum_of is not None:
        raise InputError("Both maximum_of and minimum_of are given; keep one of them.")
    key, sign = ("maximum_of", 1.0) if minimum_of is None else ("minimum_of", -1.0)
    count = checked(key, maximum_of if minimum_of is None else minimum_of, Number)
    if not 1 <= count <= MOST_REPETITIONS:
        raise InputError(
            f"{key} cannot be {count:g}; it is the number of repetitions, from 1 to "
            f"{MOST_REPETITIONS:.0e}. To bound the input, write truncate = [lower, upper]."
        )
    is_fixed = isinstance(whole, Constant) or (type(whole) is Discrete and len(whole.values) == 1)
    return whole if count == 1 or is_fixed else Extreme(whole, count, sign)
