"""What a weighted sample shows above its noise: directions of unusual spread, and clusters."""

import math

import numpy as np
from scipy import linalg

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.densities import log_sum

_MOST_AXES, _MOST_CLUSTERS = 12, 16
_FEW_INPUTS = 4
# Unequal weights push the eigenvalues of mere noise a little past their usual bounds.
_EDGE_MARGIN = 1.1
_PASSES = 12
_MOST_POINTS = 3000


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def unusual_axes(centred: Floats, weights: Floats) -> tuple[Floats, Floats]:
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
    y = centred @ unusual_axes(centred, weights)[0].T
    size = effective_size(weights)
    penalty = (y.shape[1] + 1) * math.log(size + 1) / 2 / size
    few, own = y, weights
    if len(y) > _MOST_POINTS:
        few = y[rng.choice(len(y), _MOST_POINTS, p=weights)]
        own = np.full(_MOST_POINTS, 1 / _MOST_POINTS)
    centres, shares, fits = _settle(few, own, np.zeros((1, y.shape[1])), np.ones(1))
    while len(centres) < _MOST_CLUSTERS:
        # Start from the worst served point, and from one drawn by how badly it is served.
        strain = own * (fits.max() - fits + 1e-9) ** 2
        starts = few[[strain.argmax(), rng.choice(len(few), p=strain / strain.sum())]]
        trials = [
            _settle(few, own, np.vstack([centres, start]), np.append(shares, 1 / (len(shares) + 1)))
            for start in starts
        ]
        best = max(trials, key=lambda trial: float(own @ trial[2]))
        if own @ (best[2] - fits) <= penalty:
            break
        centres, shares, fits = best
    owed = _responsibilities(y, centres, shares)[0] * weights
    return np.asarray(owed[owed.sum(axis=1) > 1e-6])


def _settle(
    y: Floats, weights: Floats, centres: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """The centres and shares that EM leads to, and each point's log likelihood under them."""
    for _ in range(_PASSES if len(centres) > 1 else 0):
        owed = _responsibilities(y, centres, shares)[0] * weights
        shares = owed.sum(axis=1) + 1e-300
        centres = owed @ y / shares[:, None]
    return centres, shares, _responsibilities(y, centres, shares)[1] - (y**2).sum(axis=1) / 2


def _responsibilities(y: Floats, centres: Floats, shares: Floats) -> tuple[Floats, Floats]:
    terms = centres @ y.T + (np.log(shares) - (centres**2).sum(axis=1) / 2)[:, None]
    totals = log_sum(terms)
    return np.exp(terms - totals), totals
