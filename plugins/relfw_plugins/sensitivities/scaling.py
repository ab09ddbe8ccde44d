"""Scales g to units over which Pf changes by about a factor of e, and tests its continuity."""

import math
from dataclasses import dataclass

import numpy as np

from relfw.plugin import ERROR_G, Floats, ResultData, WeightedSample
from relfw_plugins.sensitivities.samples import SampleEstimate

_LEVELS = np.array([0.25, 0.5, 0.9])
_OWN_SCALE_FROM = 20  # effective points in a failure region
# An exponential law has this share within a quarter of its mean.
_NEAR_ZERO = 1 - math.exp(-0.25)
_LEAST_DISTINCT = 12


@dataclass(frozen=True)
class ScaledLimitState:
    t: Floats
    """|g| over its scale at each point, and negative on the rarer side, usually the failing one."""
    scales: Floats
    overall_scale: float
    is_continuous: bool
    """Whether g passes through zero all along the limit-state surface, as smoothing needs."""


def scale_limit_state(result: ResultData, estimate: SampleEstimate) -> ScaledLimitState:
    sample = estimate.sample
    rare = sample.failed == (estimate.pf <= 0.5)
    side = sample.only(rare)
    scale = _scale(side)
    is_continuous = scale is not None and result.problem.failure_states is None
    scales = np.full(len(sample), scale or 1.0)
    # The failure modes of a series system may have different units.
    if len(result.regions) > 1 and estimate.pf <= 0.5 and is_continuous:
        regions = result.nearest_regions(sample.standard_points)
        for region in range(len(result.regions)):
            part = side.only(regions[rare] == region)
            if part.effective_size >= _OWN_SCALE_FROM:
                own_scale = _scale(part)
                scales[regions == region] = own_scale or 1.0
                is_continuous &= own_scale is not None
    with np.errstate(over="ignore"):
        t = np.clip(np.abs(sample.g) / scales, 1e-300, 1e6)
    return ScaledLimitState(np.where(rare, -t, t), scales, scale or 1.0, is_continuous)


def _scale(side: WeightedSample) -> float | None:
    """The least mean of an exponential law that matches a quantile of |g|; None if g jumps."""
    if not len(side):
        return None
    order = np.argsort(np.abs(side.g))
    sizes, shares = np.abs(side.g)[order], side.shares[order]
    rows = np.minimum(np.searchsorted(shares.cumsum(), _LEVELS), len(sizes) - 1)
    with np.errstate(over="ignore"):
        means = sizes[rows] / -np.log1p(-_LEVELS)
    has_failed_runs = shares @ (sizes == ERROR_G) > 0.02
    is_degenerate = not (means[0] > 0 and means[1] < ERROR_G) or shares @ np.isinf(sizes) > 0.2
    if has_failed_runs or is_degenerate:
        return None
    count, bulk = side.effective_size, sizes[: rows[-1] + 1]
    has_steps = np.count_nonzero(np.diff(bulk)) + 1 < min(_LEAST_DISTINCT, count / 3)
    least_near_zero = min(_NEAR_ZERO / 3, _NEAR_ZERO - 3.5 * math.sqrt(_NEAR_ZERO / count))
    if has_steps or shares @ (sizes < means[1] / 4) < least_near_zero:
        return None
    return float(means.min())
