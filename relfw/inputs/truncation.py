"""Any marginal, cut to an interval."""

import math
import reprlib
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

from relfw.inputs.discrete import Discrete
from relfw.inputs.law import Marginal
from relfw.inputs.radial import MAX_SCORE
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

_SECTIONS, _BISECTIONS = 64, 58
# An interval narrower than this, in normal scores, is lost in their rounding.
_LEAST_WIDTH = 1e-9


@dataclass(frozen=True, eq=False)
class Truncated(Marginal):
    """Squeezes a normal score between those of the bounds, and hands it to the whole law."""

    whole: Marginal
    lower: float | Floats
    upper: float | Floats
    log_below: float | Floats
    log_inside: float | Floats
    log_above: float | Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "discrete", self.whole.discrete)
        object.__setattr__(self, "thread_safe", self.whole.thread_safe)

    def to_inputs(self, u: Floats) -> Floats:
        return np.clip(self.whole.to_inputs(self._squeezed(u)), self.lower, self.upper)

    def slope(self, u: Floats) -> Floats:
        score = self._squeezed(u)
        return self.whole.slope(score) * np.exp(self.log_inside + (score**2 - u**2) / 2)

    def _squeezed(self, u: Floats) -> Floats:
        below = np.logaddexp(self.log_below, self.log_inside + special.log_ndtr(u))
        above = np.logaddexp(self.log_above, self.log_inside + special.log_ndtr(-u))
        return np.asarray(np.copysign(special.ndtri_exp(np.minimum(below, above)), below - above))

    def around(self, whole: Marginal) -> Marginal:
        return truncated(whole, (float(self.lower), float(self.upper)))

    def notes(self) -> Sequence[str]:
        lost = math.exp(self.log_below) + math.exp(self.log_above)
        return [*self.whole.notes(), f"Truncation removes {100 * lost:.3g}% of the distribution."]

    def caveat(self, pf: float) -> str | None:
        return self.whole.caveat(pf * math.exp(self.log_inside))

    @property
    def family(self) -> Hashable:
        return type(self.whole), self.whole.family

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        wholes = [law.whole for law in marginals]
        cuts = [(m.lower, m.upper, m.log_below, m.log_inside, m.log_above) for m in marginals]
        return cls(wholes[0].stack(wholes), *np.array(cuts).T.copy())


def truncated(whole: Marginal, bounds: object) -> Marginal:
    lower, upper = _checked(bounds)
    empty = InputError(
        f"The distribution has no probability to speak of from {lower:g} to {upper:g}; check the "
        "units of truncate, or widen it."
    )
    if type(whole) is Discrete:
        kept = (lower <= whole.values) & (whole.values <= upper)
        if not kept.any():
            raise empty
        return Discrete(whole.values[kept], whole.probabilities[kept])
    start, end = last_score(whole, np.nextafter(lower, -np.inf)), last_score(whole, upper)
    if not end - start > _LEAST_WIDTH:
        raise empty
    if (start, end) == (-math.inf, math.inf):
        return whole
    # The difference is taken in the tail that the interval lies in.
    small, large = special.log_ndtr([start, end] if start + end < 0 else [-end, -start])
    inside = large + math.log(-math.expm1(small - large))
    return Truncated(whole, lower, upper, special.log_ndtr(start), inside, special.log_ndtr(-end))


def truncated_at_points(whole: Marginal, lower: Floats, upper: Floats) -> Marginal:
    """With bounds for each element of the scores; it gives NaN where they hold no probability."""
    start, end = (_last_scores(whole, x) for x in (np.nextafter(lower, -np.inf), upper))
    ends = np.where(start + end < 0, [start, end], [-end, -start])
    small, large = special.log_ndtr(ends)
    inside = np.where(end - start > _LEAST_WIDTH, large + np.log(-np.expm1(small - large)), np.nan)
    return Truncated(whole, lower, upper, special.log_ndtr(start), inside, special.log_ndtr(-end))


def _last_scores(law: Marginal, x: Floats) -> Floats:
    if np.isinf(x).all() or not (x > -sys.float_info.max).any():
        return np.where(np.isnan(x), x, np.sign(x) * np.inf)
    low, width = np.full(x.shape, -MAX_SCORE), 2 * MAX_SCORE
    for _ in range(_BISECTIONS):
        width /= 2
        low += width * (law.to_inputs(low + width) <= x)
    return np.where(np.abs(low) < MAX_SCORE - 1e-9, low, low * np.inf)


def _checked(bounds: Any) -> tuple[float, float]:
    try:
        lower, upper = bounds
        ends = [-math.inf if lower is None else lower, math.inf if upper is None else upper]
        if all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
            lower, upper = map(float, ends)
            if lower < upper:
                return lower, upper
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"truncate cannot be {reprlib.repr(bounds)}; give a lower and a higher bound, such as "
        "[0, 10], or [0, inf] to leave one side open."
    )


def last_score(law: Marginal, x: float) -> float:
    """The largest normal score whose input is at most x."""
    low, high = -MAX_SCORE, MAX_SCORE
    if math.isinf(x):
        return x
    while high - low > 1e-17 + 4e-16 * abs(high):
        scores = np.linspace(low, high, _SECTIONS)
        with np.errstate(all="ignore"):
            count = int(np.count_nonzero(law.to_inputs(scores[:, None]) <= x))
        if count in (0, _SECTIONS):
            return math.inf if count else -math.inf
        low, high = scores[count - 1], scores[count]
    return float(low)
