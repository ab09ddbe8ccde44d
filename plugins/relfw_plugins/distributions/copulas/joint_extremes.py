"""Compares how often two inputs are extreme together, in a table and in its Bernstein fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.bernstein_cells import Cells

# The chance of accusing a sound fit, for one corner at one depth; shared among the pairs.
_FALSE_ALARM = 1e-3
# Once a corner is in doubt, it is so at each depth where the table has this much more.
_NOTABLE_RATIO, _NOTABLE_CHANCE = 1.1, 0.025
_FEWEST_ROWS, _DEEPENING, _SHALLOWEST = 4, 2.0, 0.25


class Shortfall(NamedTuple):
    share: float
    """That of the table's rows in the widest corner where the fit falls short."""
    text: str


def shortfall(ranks: Floats, cells: Cells, labels: Sequence[str]) -> Shortfall | None:
    """The corner in which the fit is most surely too thin, if there is one."""
    count, size = ranks.shape
    steps = math.floor(math.log(_SHALLOWEST * count / _FEWEST_ROWS, _DEEPENING)) + 1
    if steps < 1:
        return None
    rows = np.round(_FEWEST_ROWS * _DEEPENING ** np.arange(steps))
    # Column j is the lower tail of input j, and column size + j its upper tail.
    sides = np.hstack([ranks, 1 - ranks])
    places, orders = np.hstack([cells.cells, cells.order - 1 - cells.cells]), np.arange(cells.order)
    one, other = np.nonzero(np.arange(2 * size)[:, None] % size < np.arange(2 * size) % size)
    seen, expected = np.empty((2, steps, len(one)))
    for step, depth in enumerate(rows / count):
        inside = (sides < depth).astype(np.float32)
        chances = special.betainc(orders + 1, cells.order - orders, depth)[places]
        seen[step] = (inside.T @ inside)[one, other]
        expected[step] = count * ((chances.T * cells.weights) @ chances)[one, other]
    # The ranks fix how many rows are in one tail, so those also in the other are binomial.
    trials = rows[:, None].astype(int)
    chance = special.bdtrc(seen - 1, trials, np.minimum(expected / trials, 1))
    chance[seen < _NOTABLE_RATIO * expected] = 1
    is_sure = chance.min(axis=0) < _FALSE_ALARM / math.comb(size, 2)
    if not is_sure.any():
        return None
    step, corner = np.unravel_index(chance.argmin(), chance.shape)
    first, second = (
        f"{labels[side % size]} is {'high' if side >= size else 'low'}"
        for side in (one[corner], other[corner])
    )
    return Shortfall(
        float(seen[(chance < _NOTABLE_CHANCE) & is_sure].max()) / count,
        f"{first} and {second}, each in a tail of {rows[step] / count:.2g}, in "
        f"{seen[step, corner]:,.0f} rows, where the fit expects {expected[step, corner]:,.1f}",
    )
