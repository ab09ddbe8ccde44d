"""g in units over which Pf changes by about a factor of e, and whether it passes through zero."""

import math
from dataclasses import dataclass

import numpy as np

from relfw.plugin import ERROR_G, Floats, Result, WeightedSample

_LEVELS = np.array([0.25, 0.5, 0.9])
_OWN_SCALE_FROM = 20  # effective points in a region
# An exponential law has this share within a quarter of its mean.
_SHALLOW = 1 - math.exp(-0.25)
_LEAST_VALUES = 12


@dataclass(frozen=True)
class Depths:
    t: Floats
    """Negative on the rarer side, which is nearly always the failing one."""
    scales: Floats
    scale: float
    """One for all regions."""
    obstacle: str
    """Why g near zero does not show the whole border, as a clause."""

    @classmethod
    def of(cls, result: Result, sample: WeightedSample, pf: float) -> "Depths":
        rare = sample.failed == (pf <= 0.5)
        side = sample.only(rare)
        scale, obstacle = _scale(side)
        if result.problem.failure_states is not None:
            obstacle = "the model gives labels"
        scales = np.full(len(sample), scale)
        # The modes of a minimum may have different units.
        if len(result.regions) > 1 and pf <= 0.5 and not obstacle:
            owners = result.nearest_regions(sample.standard_points)
            for region in range(len(result.regions)):
                own = side.only(owners[rare] == region)
                if own.effective_size >= _OWN_SCALE_FROM:
                    scales[owners == region], fault = _scale(own)
                    obstacle = obstacle or fault
        with np.errstate(over="ignore"):
            t = np.clip(np.abs(sample.g) / scales, 1e-300, 1e6)
        return cls(np.where(rare, -t, t), scales, scale, obstacle)


def _scale(side: WeightedSample) -> tuple[float, str]:
    """The mean depth of an exponential law, taken where that comes out least."""
    if not len(side):
        return 1.0, "the sample lies on one side of the border"
    order = np.argsort(np.abs(side.g))
    depths, shares = np.abs(side.g)[order], side.shares[order]
    rows = np.minimum(np.searchsorted(shares.cumsum(), _LEVELS), len(depths) - 1)
    with np.errstate(over="ignore"):
        means = depths[rows] / -np.log1p(-_LEVELS)
    if shares @ (depths == ERROR_G) > 0.02:
        return 1.0, "failed runs make up part of the border"
    count, bulk = side.effective_size, depths[: rows[-1] + 1]
    if not (means[0] > 0 and means[1] < ERROR_G) or shares @ np.isinf(depths) > 0.2:
        return 1.0, "g jumps at the border"
    if np.count_nonzero(np.diff(bulk)) + 1 < min(_LEAST_VALUES, count / 3):
        return 1.0, "g has steps"
    shallow = shares @ (depths < means[1] / 4)
    if shallow < min(_SHALLOW / 3, _SHALLOW - 3.5 * math.sqrt(_SHALLOW / count)):
        return 1.0, "g jumps at the border"
    return float(means.min()), ""
