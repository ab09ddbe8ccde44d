"""The slope of the inputs' log density, carried from standard space through each transform."""

from typing import Protocol, runtime_checkable

import numpy as np

from relfw.inputs.blocks import Blocks, Chain
from relfw.inputs.conditioning import Conditioned
from relfw.inputs.field import Field
from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Marginal, Space, Transform
from relfw.inputs.radial import NormalRadius, RadialLaw
from relfw.support.arrays import Floats

# The general way takes the cube of this number in work for each point.
MOST_DIFFERENCED = 10
_STEP = 1e-3


@runtime_checkable
class _KnowsDensity(Protocol):
    def push_slope(self, u: Floats, slope: Floats) -> Floats:
        """Turn the slope of the log density of u into that of the inputs.

        Coordinates past the number of inputs may be held fixed.
        """


def density_slopes(space: Space, u: Floats) -> Floats:
    """(n, size): NaN for a constant, and for an input whose density cannot be had."""
    with np.errstate(all="ignore"):
        return _pushed(space.transform, u, _radial_slope(space.radial, u))


def normal_scores(space: Space, u: Floats) -> Floats:
    """What the marginals get, by coordinate."""
    chain = space.transform.chain if isinstance(space.transform, Joint) else space.transform
    chain = chain.chain if isinstance(chain, Conditioned) else chain
    return chain.copulas.to_inputs(u) if isinstance(chain, Chain) and chain.copulas else u


def jacobians(transform: Transform, u: Floats, size: int) -> Floats:
    """(n, size, dimension): the derivatives of the inputs by u."""
    rows = transform.pull_back(np.repeat(u, size, axis=0), np.tile(np.eye(size), (len(u), 1)))
    return rows.reshape(len(u), size, -1)


def _radial_slope(radial: RadialLaw, u: Floats) -> Floats:
    if isinstance(radial, NormalRadius):
        return -u
    radii = np.linalg.norm(u, axis=1, keepdims=True)
    below, score, above = (radial.score(radii * (1 + k * _STEP)) for k in (-1, 0, 1))
    rate, bend = (above - below) / (2 * _STEP), (above - 2 * score + below) / _STEP**2
    return np.asarray(u * (bend / rate - score * rate - (radial.dimension - 1)) / radii**2)


def _pushed(transform: Transform | None, u: Floats, slope: Floats) -> Floats:
    if transform is None:
        return slope
    if isinstance(transform, Joint):
        return _pushed(transform.chain, u, slope)
    if isinstance(transform, Conditioned):
        # The others' slopes hold the conditional inputs' scores fixed, as their parameters do.
        pushed = np.array(_pushed(transform.chain, u, slope))
        for stage in transform.stages:
            pushed[:, stage.columns] = np.nan
        return pushed
    if isinstance(transform, Field):
        return np.full((len(u), transform.size), np.nan)
    if isinstance(transform, Chain):
        scores = u if transform.copulas is None else transform.copulas.to_inputs(u)
        return _pushed(transform.marginals, scores, _pushed(transform.copulas, u, slope))
    if isinstance(transform, Blocks):
        pushed = np.full((len(u), transform.size), np.nan)
        for block in transform.blocks:
            own = block.coordinates
            pushed[:, block.columns] = _pushed(block.transform, u[:, own], slope[:, own])
        return pushed
    if isinstance(transform, _KnowsDensity):
        return transform.push_slope(u, slope)
    if isinstance(transform, Marginal):
        bend = np.log(transform.slope(u + _STEP) / transform.slope(u - _STEP)) / (2 * _STEP)
        return np.asarray((slope - bend) / transform.slope(u))
    size = transform.to_inputs(u[:1]).shape[1]
    is_discrete = isinstance(transform, Law) and transform.discrete
    if is_discrete or size > min(MOST_DIFFERENCED, u.shape[1]):
        return np.full((len(u), size), np.nan)
    return _differenced(transform, u, slope, size)


def _differenced(transform: Transform, u: Floats, slope: Floats, size: int) -> Floats:
    def log_volume(points: Floats) -> Floats:
        return np.asarray(np.linalg.slogdet(jacobians(transform, points, size)[:, :, :size])[1])

    steps = _STEP * np.eye(size, u.shape[1])
    growth = np.column_stack([log_volume(u + step) - log_volume(u - step) for step in steps])
    inverses = np.linalg.pinv(np.nan_to_num(jacobians(transform, u, size)[:, :, :size]))
    return np.asarray(np.einsum("nk,nki->ni", slope[:, :size] - growth / (2 * _STEP), inverses))
