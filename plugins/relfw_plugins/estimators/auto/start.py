"""The first batch: typical points, or a check of the runs that the user already has."""

import math

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, EarlierRuns, Floats, Integers, Mask, NormalRadius, Run
from relfw_plugins.estimators.auto.local_searches import DENSE_INPUTS
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.toolkit.sampling.designs import LatinHypercube
from relfw_plugins.toolkit.surrogates.nearest import squared_distances, unit_rows
from relfw_plugins.toolkit.surrogates.runs import Runs

_FIRST_GRADIENTS, _FIRST_SEARCHES = 10, 3
_MOST_PROBES = 2000
_CLOSE = 0.15  # in each input; the points of finite differences are closer
# Earlier runs that are run again: of those furthest out, and of the rest.
_FAR_CHECKS, _NEAR_CHECKS = 24, 8
# The misfit, over the spread of g, up to which earlier runs are of the same model, or a like one.
_SAME, _ALIKE = 2e-3, 0.25


def typical_points(rng: np.random.Generator, dimension: int, count: int) -> Floats:
    """A little wider than the inputs' law, the more so the fewer they are."""
    scale = max(float(NormalRadius(dimension).radius(2.0)) / math.sqrt(dimension + 1), 1.0)
    return scale * LatinHypercube().draw(rng, count, dimension)


def start(run: Run, runs: Runs, search: RegionSearch) -> bool:
    """Says whether there are earlier runs of this very model."""
    dimension, remaining, is_same = runs.dimension, run.evaluator.remaining, False
    if run.earlier is not None and remaining >= 4 * (_FAR_CHECKS + _NEAR_CHECKS):
        is_same = _take_earlier(run.rng, run.earlier, runs, search)
    if (count := min(runs.n_first - len(runs.g), remaining // 3)) > 0:
        runs.values(typical_points(run.rng, dimension, max(count, 3)))
    if runs.has_gradient and dimension > DENSE_INPUTS:
        rows = np.argsort(runs.g, kind="stable")[: min(_FIRST_GRADIENTS, remaining // 4)]
        runs.gradients(runs.u[rows], runs.g[rows])
        rows = rows[:_FIRST_SEARCHES]
        search.local.from_points(runs.u[rows], runs.g[rows], 1e-7)
    return is_same


def _take_earlier(
    rng: np.random.Generator, earlier: EarlierRuns, runs: Runs, search: RegionSearch
) -> bool:
    """Run some again. A line for each margin then carries all of them over to today's limits."""
    rows = np.flatnonzero(np.abs(earlier.g) < ERROR_G)
    if len(rows) < 4:
        return False
    u, g = runs.lowered(earlier.u[rows]), earlier.g[rows]
    is_probe = _serve_as_probes(u, g)
    far = rng.permutation(np.flatnonzero(is_probe))[:_FAR_CHECKS]
    near = rng.permutation(np.flatnonzero(~is_probe))[:_NEAR_CHECKS]
    checked = np.concatenate([near, far])
    new_g = runs.values(u[checked])
    new_table, table = runs.table, None
    if earlier.table is not None and new_table is not None:
        table = _carried(earlier.table[rows], checked, new_table[: len(checked)])
        g = runs.evaluator.table_rule(table) if runs.evaluator.table_rule else table.min(axis=1)
    else:
        g = _carried(g[:, None], checked, new_g[:, None])[:, 0]
    spread = np.median(np.abs(new_g - np.median(new_g))) or np.ptp(new_g) or 1.0
    errors = np.abs(g[checked] - new_g) / (spread + 0.1 * np.abs(new_g))
    if not np.quantile(errors, 0.8) < _ALIKE:
        return False
    g[checked] = new_g
    kept = ~np.isnan(g)
    runs.replace(u[kept], g[kept], None if table is None else table[kept])
    if errors.max() < _SAME and len(far) == _FAR_CHECKS and _is_all_round(u[is_probe]):
        search.known_probes, search.is_explored = np.flatnonzero(is_probe[kept]), True
    return bool(errors.max() < _SAME)


def _serve_as_probes(u: Floats, g: Floats) -> Mask:
    """Runs that stand alone far out, or among few inputs, far from the limit state."""
    is_far = np.asarray(norm(u, axis=1) > NormalRadius(u.shape[1]).radius(4.5))
    if u.shape[1] <= 2 * DENSE_INPUTS and (g > 0).any():
        is_far |= g > np.median(g[g > 0])
    rows = np.flatnonzero(is_far)[:_MOST_PROBES]
    is_close = squared_distances(u[rows], u[rows]) < _CLOSE**2 * u.shape[1]
    return np.isin(np.arange(len(u)), rows[~np.tril(is_close, -1).any(axis=1)])


def _is_all_round(u: Floats) -> bool:
    """Whether no direction has much more of these points than chance would give it."""
    count, dimension = u.shape
    largest = norm(unit_rows(u), 2) ** 2 / count
    return bool(largest * dimension < 1.6 * (1 + math.sqrt(dimension / count)) ** 2)


def _carried(old: Floats, checked: Integers, new: Floats) -> Floats:
    """Each column by the line that takes its `checked` rows to the `new` ones."""
    with np.errstate(all="ignore"):
        usable = (np.abs(old[checked]) < ERROR_G) & (np.abs(new) < ERROR_G)
        x, y = (np.ma.masked_array(each, ~usable) for each in (old[checked], new))
        slopes = ((x - x.mean(axis=0)) * y).sum(axis=0) / ((x - x.mean(axis=0)) ** 2).sum(axis=0)
        slopes = np.ma.filled(slopes, 1.0)
        return np.asarray(old * slopes + np.ma.filled((y - x * slopes).mean(axis=0), 0.0))
