"""The lognormal fragility of a curve: a straight line of β against the logarithm of the value."""

import numpy as np
from scipy import special

from relfw.questions.answers import Fragility
from relfw.support.arrays import Floats

_LEAST_ERROR = 0.01  # in β, so that no value that happens to be precise decides the line
_UNLIKELY = 0.01


def fitted_fragility(values: Floats, pf: Floats, errors: Floats) -> Fragility | None:
    usable = (values > 0) & (errors < np.minimum(pf, 1 - pf))
    if np.count_nonzero(usable) < 2:
        return None
    logs, scores = np.log(values[usable]), special.ndtri(pf[usable])
    noise = np.hypot(errors[usable] * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2), _LEAST_ERROR)
    slope, intercept = np.polyfit(logs, scores, 1, w=1 / noise)
    if not abs(intercept) < 700 * abs(slope):
        return None
    fitted, sides = intercept + slope * logs, -np.sign(scores + 1e-300)
    misses = np.abs(special.log_ndtr(sides * fitted) - special.log_ndtr(sides * scores))
    chance = special.chdtrc(max(len(logs) - 2, 1), (((fitted - scores) / noise) ** 2).sum())
    median, factor = np.exp([-intercept / slope, min(misses.max(), 700)]).tolist()
    return Fragility(median, float(1 / slope), factor, bool(chance > _UNLIKELY))
