"""Finds the standard points of given inputs. A law only maps the other way, so this searches."""

import numpy as np
from scipy import special

from relfw.inputs.blocks import Blocks, Chain
from relfw.inputs.conditioning import Conditioned
from relfw.inputs.density import jacobians
from relfw.inputs.field import Field
from relfw.inputs.joint import Joint
from relfw.inputs.law import Marginal, Space, Transform
from relfw.inputs.radial import MAX_SCORE
from relfw.support.arrays import Floats, Mask

_BISECTIONS = 24
_ATOM = 1e-3  # a value that holds over this much of a coordinate has a probability of its own
_ROUNDING = 1e-5  # the relative error of a value that was written with few digits
_NEWTON_STEPS, _HALVINGS = 40, 12
_CLOSE = 1e-7  # in units of each input's spread
_MOST_ENTRIES = 1 << 22  # of the Jacobians held at once


def to_standard(space: Space, x: Floats) -> Floats:
    """(n, dimension) points that map to x; NaN in a row whose x is outside the laws' support.

    Constants are not looked at. Where many points map to x, it gives a central one.
    """
    with np.errstate(all="ignore"):
        return _inverse(space.transform, x, space.dimension)


def _inverse(transform: Transform | None, x: Floats, dimension: int) -> Floats:
    if transform is None:
        return x
    if isinstance(transform, Joint):
        return _inverse(transform.chain, x, dimension)
    if isinstance(transform, Conditioned):
        scores = x.copy()
        for stage in transform.stages:
            scores[:, stage.columns] = _scores(stage.given(x), x[:, stage.columns])
        return _inverse(transform.chain, scores, dimension)
    if isinstance(transform, Field):
        return transform.coordinates_of(_scores(transform.marginal, x))
    if isinstance(transform, Chain):
        size = (
            transform.copulas.to_inputs(np.zeros((1, dimension))).shape[1]
            if transform.copulas
            else dimension
        )
        return _inverse(transform.copulas, _inverse(transform.marginals, x, size), dimension)
    if isinstance(transform, Blocks):
        u = np.zeros((len(x), dimension))
        for block in transform.blocks:
            own = block.coordinates
            u[:, own] = _inverse(block.transform, x[:, block.columns], len(own))
        return u
    if isinstance(transform, Marginal):
        return _scores(transform, x)
    return _solved(transform, x, dimension)


def _scores(marginal: Marginal, x: Floats) -> Floats:
    low, high = _crossing(marginal, x)
    below, above = marginal.to_inputs(low), marginal.to_inputs(high)
    u = low + (high - low) * np.nan_to_num((x - below) / (above - below)).clip(0, 1)
    # At a step of the map, or an end of its range, x must be the value on one side.
    is_lower = x - below < above - x
    nearest = np.where(is_lower, below, above)
    beside = marginal.to_inputs(np.where(is_lower, low - _ATOM, high + _ATOM))
    is_atom = beside == nearest
    is_reached = (below < x) & (x <= above) & ~is_atom
    if is_atom.any():
        start, end = (_crossing(marginal, v)[1] for v in (nearest, np.nextafter(nearest, np.inf)))
        u = np.where(is_atom, _median_between(start, end), u)
    return np.where(is_reached | np.isclose(x, nearest, _ROUNDING, 0), u, np.nan)


def _crossing(marginal: Marginal, x: Floats) -> tuple[Floats, Floats]:
    """Close scores on either side of the first one whose value reaches x."""
    low, width = np.full(x.shape, -MAX_SCORE), 2 * MAX_SCORE
    for _ in range(_BISECTIONS):
        width /= 2
        low += width * (marginal.to_inputs(low + width) < x)
    return low, low + width


def _median_between(low: Floats, high: Floats) -> Floats:
    side = np.where(low + high > 0, -1, 1)  # the upper tail is taken from its own side
    return np.asarray(
        side * special.ndtri((special.ndtr(side * low) + special.ndtr(side * high)) / 2)
    )


def _solved(transform: Transform, x: Floats, dimension: int) -> Floats:
    """Gauss-Newton from the origin. The first step serves all points, and ends a linear map's."""
    origin, size = np.zeros((1, dimension)), x.shape[1]
    slopes = np.nan_to_num(jacobians(transform, origin, size)[0])
    spreads = np.linalg.norm(slopes, axis=1)
    spreads[spreads == 0] = 1
    u, left = np.full((len(x), dimension), np.nan), np.flatnonzero(np.isfinite(x).all(axis=1))
    misses = (x[left] - transform.to_inputs(origin)) / spreads
    u[left] = misses @ np.linalg.pinv(slopes / spreads[:, None]).T
    at_once = max(1, _MOST_ENTRIES // (size * dimension))
    if len(left):
        left = left[~_is_close(transform.to_inputs(u[left]), x[left], spreads, _CLOSE)]
    for start in range(0, len(left), at_once):
        rows = left[start : start + at_once]
        u[rows] = _newton(transform, x[rows], spreads, dimension)
    return u


def _newton(transform: Transform, x: Floats, spreads: Floats, dimension: int) -> Floats:
    u, left = np.zeros((len(x), dimension)), np.arange(len(x))
    reached = transform.to_inputs(u)
    for _ in range(_NEWTON_STEPS):
        left = left[~_is_close(reached[left], x[left], spreads, _CLOSE)]
        if not len(left):
            break
        slopes = jacobians(transform, u[left], x.shape[1]) / spreads[:, None]
        slopes[~np.isfinite(slopes)] = 0
        misses = (x[left] - reached[left]) / spreads
        steps = np.einsum("nij,nj->ni", np.linalg.pinv(slopes), misses)
        trying, before = left, np.linalg.norm(misses, axis=1)
        for _ in range(_HALVINGS):
            found = transform.to_inputs(u[trying] + steps)
            better = np.linalg.norm((x[trying] - found) / spreads, axis=1) < before
            u[trying[better]] += steps[better]
            reached[trying[better]] = found[better]
            trying, steps, before = trying[~better], steps[~better] / 2, before[~better]
            if not len(trying):
                break
        left = np.setdiff1d(left, trying)
    u[~_is_close(reached, x, spreads, _ATOM)] = np.nan
    return u


def _is_close(found: Floats, x: Floats, spreads: Floats, tolerance: float) -> Mask:
    return np.asarray((np.abs(found - x) <= tolerance * spreads).all(axis=1))
