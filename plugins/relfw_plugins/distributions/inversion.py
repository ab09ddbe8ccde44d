"""The normal score of a value, for any marginal. A law itself only maps the other way."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relfw.plugin import MAX_SCORE, Floats, Marginal
from relfw_plugins.distributions.closed_forms import log_density

# Close together where points usually fall, so that two steps of Newton's method are enough.
_FAR = np.arange(9.25, MAX_SCORE + 0.1, 0.25)
_SCORES = np.concatenate([-_FAR[::-1], np.linspace(-9, 9, 577), _FAR])
# A Newton step below this share of its interval leaves an error of about the square of that.
_LAST_STEP = 2e-7
_MOST_STEPS = 80


def rising_root(
    function: Callable[[Floats], tuple[Floats, Floats]],
    wanted: Floats,
    nodes: Floats,
    values: Floats,
) -> Floats:
    """Where a rising function passes each of (n,) values, by a bracketed Newton's method.

    `function` also gives its slope, and has `values` at `nodes`. It may have steps and flat parts.
    Each point stops by itself, so that no other can change its bits.
    """
    place = np.clip(np.searchsorted(values, wanted, side="right"), 1, len(nodes) - 1)
    low, high = nodes[place - 1], nodes[place]
    with np.errstate(all="ignore"):
        share = (wanted - values[place - 1]) / (values[place] - values[place - 1])
        x = low + (high - low) * np.nan_to_num(share).clip(0, 1)
        small, active = _LAST_STEP * (high - low), np.arange(len(x))
        for _ in range(_MOST_STEPS):
            at, target = x[active], wanted[active]
            value, slope = function(at)
            is_past = value > target
            low[active] = below = np.where(is_past, low[active], at)
            high[active] = above = np.where(is_past, at, high[active])
            new, middle = at - (value - target) / slope, below + (above - below) / 2
            is_inside = (below <= new) & (new <= above) & (slope < np.inf)
            is_rounding = np.abs(value - target) <= 2 * np.spacing(np.abs(target))
            is_found = is_inside & ((np.abs(new - at) <= small[active]) | is_rounding)
            is_closed = (middle <= below) | (middle >= above)
            is_new = is_found | ((below < new) & (new < above))
            x[active] = np.where(is_new, new, np.where(is_closed, above, middle))
            active = active[~(is_found | is_closed)]
            if not len(active):
                break
    return np.asarray(x)


class Inverse:
    """A marginal's distribution function, as a normal score, and its density."""

    def __init__(self, law: Marginal) -> None:
        self.law = law
        with np.errstate(all="ignore"):
            values = law.to_inputs(_SCORES[:, None])[:, 0]
        self._scores = _SCORES[np.isfinite(values)]
        self.values: Floats = np.maximum.accumulate(values[np.isfinite(values)])

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The scores of (n,) values, infinite outside the law's range; and their log densities."""
        is_inside = (self.values[0] <= x) & (x < self.values[-1])
        z, log_pdf = np.where(x < self.values[0], -np.inf, np.inf), np.full(len(x), -np.inf)
        if is_inside.any():
            mapped = partial(_mapped, self.law)
            z[is_inside] = own = rising_root(mapped, x[is_inside], self._scores, self.values)
            with np.errstate(all="ignore"):
                slope = self.law.slope(own[:, None])[:, 0]
                log_pdf[is_inside] = np.where(slope > 0, log_density(own) - np.log(slope), -np.inf)
        return z, log_pdf


def _mapped(law: Marginal, z: Floats) -> tuple[Floats, Floats]:
    return law.to_inputs(z[:, None])[:, 0], law.slope(z[:, None])[:, 0]
