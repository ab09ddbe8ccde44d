"""Follows runs that are much nearer to failure than a surrogate says, in towards the bulk.

Far out, that may be a mode which it does not know, or only its error of extrapolation. A few
generations of Markov moves tell the two apart: each goes on from its lowest g, and only a mode
stays low. The calls do not grow with the inputs, and a tangent plane is far truer at the end.
"""

import numpy as np

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.sampling.designs import moved
from relfw_plugins.toolkit.surrogates.exploration import moved_to_score
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

_GENERATIONS, _MOVES, _STEP = 4, 16, 0.65
# These are in standard deviations.
_SHORTFALL = 0.8  # one smooth mode seldom passes it
_SAFE, _NEAR_FAILURE, _COMPARED = 1.5, 0.5, (-1, 8)


def falls_short(surrogate: Surrogate, u: Floats, g: Floats, unit: float) -> Mask:
    """Whether g is far below the prediction, for a run so far out. `unit` is the slope of g."""
    values, scores = surrogate.predict(u)
    expected, seen = np.clip([values, g], *np.multiply(_COMPARED, unit)) / unit
    lacks = np.minimum(expected, np.clip(scores, *_COMPARED)) - seen
    return np.asarray(lacks > _SHORTFALL * np.sqrt(np.maximum((u * u).mean(axis=1), 1)))


def chain_ends(
    rng: np.random.Generator, runs: Runs, surrogate: Surrogate, rows: Integers, unit: float
) -> Integers:
    """The last run near failure of each chain from these `rows`, if that is past its first move."""
    chains, ends = np.arange(len(rows)), np.full(len(rows), -1)
    for generation in range(_GENERATIONS):
        if not 0 < 4 * _MOVES * len(rows) < runs.evaluator.remaining:
            break
        u, first = moved(rng, np.repeat(runs.u[rows], _MOVES, axis=0), _STEP), len(runs.g)
        g = runs.values(moved_to_score(surrogate, u, np.maximum(surrogate.predict(u)[1], _SAFE)))
        rows = first + g.reshape(-1, _MOVES).argmin(axis=1) + np.arange(0, len(g), _MOVES)
        goes_on = falls_short(surrogate, runs.u[rows], runs.g[rows], unit)
        rows, chains = rows[goes_on], chains[goes_on]
        is_end = (runs.g[rows] < _NEAR_FAILURE * unit) & (generation > 0)
        ends[chains[is_end]] = rows[is_end]
    return ends[ends >= 0]
