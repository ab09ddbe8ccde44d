"""Finds the principal axes and the clusters of a weighted sample that stand out from noise."""

import math

import numpy as np
from scipy import linalg

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.proposals import log_sum

_MOST_AXES, _MOST_CLUSTERS = 12, 16
_FEW_INPUTS = 4
# Unequal weights push the eigenvalues of mere noise a little past their usual bounds.
_EDGE_MARGIN = 1.1
_PASSES = 12
_MOST_POINTS = 3000


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def significant(u: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The points that weigh enough to matter in a fit, with weights that sum to one."""
    kept = weights > 1e-3 * weights.max()
    return u[kept], weights[kept] / weights[kept].sum()


def principal_axes(centred: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Principal axes and their variances, where standard normal noise would not give those.

    The bounds on the eigenvalues of noise are those of Marchenko and Pastur.
    """
    dimension, rows = centred.shape[1], centred * np.sqrt(weights)[:, None]
    if len(rows) < dimension:
        _, roots, axes = linalg.svd(rows, full_matrices=False)
        variances = roots**2
    else:
        variances, columns = linalg.eigh(rows.T @ rows)
        axes = columns.T
    if dimension <= _FEW_INPUTS:
        return axes, variances
    noise = _EDGE_MARGIN * math.sqrt(dimension / effective_size(weights))
    excess = np.abs(np.sqrt(np.maximum(variances, 0)) - 1) - noise
    kept = np.argsort(-excess)[: min(_MOST_AXES, int(np.count_nonzero(excess > 0)))]
    return axes[kept], variances[kept]


def memberships(rng: np.random.Generator, u: Floats, weights: Floats) -> Floats:
    """The (k, n) weights that each cluster takes, from a mixture of unit normal laws.

    Expectation–maximisation fits one more cluster for as long as Schwarz's criterion rises.
    """
    centred = u - weights @ u
    y = centred @ principal_axes(centred, weights)[0].T
    size = effective_size(weights)
    penalty = (y.shape[1] + 1) * math.log(size + 1) / 2 / size
    few, own = y, weights
    if len(y) > _MOST_POINTS:
        few = y[rng.choice(len(y), _MOST_POINTS, p=weights)]
        own = np.full(_MOST_POINTS, 1 / _MOST_POINTS)
    centres, shares, fits = _run_em(few, own, np.zeros((1, y.shape[1])), np.ones(1))
    while len(centres) < _MOST_CLUSTERS:
        # One start is the least likely point; the other is drawn, favouring unlikely points.
        misfit = own * (fits.max() - fits + 1e-9) ** 2
        starts = few[[misfit.argmax(), rng.choice(len(few), p=misfit / misfit.sum())]]
        trials = [
            _run_em(few, own, np.vstack([centres, start]), np.append(shares, 1 / (len(shares) + 1)))
            for start in starts
        ]
        best = max(trials, key=lambda trial: float(own @ trial[2]))
        if own @ (best[2] - fits) <= penalty:
            break
        centres, shares, fits = best
    claims = _responsibilities(y, centres, shares)[0] * weights
    return np.asarray(claims[claims.sum(axis=1) > 1e-6])


def _run_em(
    y: Floats, weights: Floats, centres: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """The centres and shares that EM leads to, and each point's log likelihood under them."""
    for _ in range(_PASSES if len(centres) > 1 else 0):
        claims = _responsibilities(y, centres, shares)[0] * weights
        shares = claims.sum(axis=1) + 1e-300
        centres = claims @ y / shares[:, None]
    return centres, shares, _responsibilities(y, centres, shares)[1] - (y**2).sum(axis=1) / 2


def _responsibilities(y: Floats, centres: Floats, shares: Floats) -> tuple[Floats, Floats]:
    terms = centres @ y.T + (np.log(shares) - (centres**2).sum(axis=1) / 2)[:, None]
    totals = log_sum(terms)
    return np.exp(terms - totals), totals
