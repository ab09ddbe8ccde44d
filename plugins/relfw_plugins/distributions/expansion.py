"""The Karhunen-Loève expansion of a normal field on given points."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from relfw.plugin import Floats, InputError

Correlations = Callable[[Floats, Floats], Floats]
"""Gives the matrix between two sets of points."""

MOST_WHOLE, MOST_TERMS = 5000, 2000
_ALWAYS_EXACT = 3000  # up to here, a cut expansion also comes from all the eigenvectors
_MOST_PIVOTS, _PIVOTS_A_TERM, _BLOCK = 3000, 4, 100
_ROUNDING = 1e-15  # of the largest eigenvalue, times the root of the number of points


def modes(
    correlations: Correlations, points: Floats, terms: int | None, variance: float | None
) -> Floats:
    """Eigenvectors times the roots of their eigenvalues, the largest first.

    They end after `terms`, or once they hold the share `variance`, or else where rounding begins.
    """
    count, is_cut = len(points), terms is not None or variance is not None
    is_exact = count <= _ALWAYS_EXACT or not is_cut
    if is_exact:
        matrix = correlations(points, points)
    else:
        factor = _partial_cholesky(correlations, points, terms, variance)
        matrix = factor @ factor.T
    values, vectors = linalg.eigh(matrix, overwrite_a=True, driver="evd", check_finite=False)
    values, vectors = values[::-1], vectors[:, ::-1]
    kept = int(np.count_nonzero(values > _ROUNDING * np.sqrt(count) * values[0]))
    if variance is not None:
        kept = min(kept, 1 + int(np.searchsorted(values[:kept].cumsum(), variance * count)))
        held = values[: min(kept, MOST_TERMS)].sum() / count
        if not is_exact and held < variance - 1e-6:
            raise InputError(
                f"The limit of {MOST_TERMS:,} terms holds {held:.1%} of the variance; lower "
                f"variance, or use at most {MOST_WHOLE:,} points with no cut."
            )
    vectors = vectors[:, : min(kept, terms or kept)]
    found = vectors * np.sqrt(values[: vectors.shape[1]]) if is_exact else factor.T @ vectors
    # A library may give either sign. An uneven weighting settles it, also for a symmetric mesh.
    found *= np.where(np.exp(np.sin(np.arange(count) ** 1.5)) @ found < 0, -1, 1)
    return np.ascontiguousarray(found)


def _partial_cholesky(
    correlations: Correlations, points: Floats, terms: int | None, variance: float | None
) -> Floats:
    """(rank, points), with pivots drawn by the variance that is left at each point.

    The whole matrix is never held. What the factor leaves out is itself a covariance.
    """
    rng, left = np.random.default_rng(0), np.ones(len(points))
    most = min(_PIVOTS_A_TERM * terms + 2 * _BLOCK, _MOST_PIVOTS) if terms else _MOST_PIVOTS
    enough = 1e-10 if variance is None else max((1 - variance) / _PIVOTS_A_TERM, 1e-10)
    factor, rank = np.empty((most, len(points))), 0
    while rank < most and left.mean() > enough:
        pivots = np.unique(rng.choice(len(points), min(_BLOCK, most - rank), p=left / left.sum()))
        rows = correlations(points[pivots], points) - factor[:rank, pivots].T @ factor[:rank]
        values, vectors = linalg.eigh(rows[:, pivots])
        if not (is_sound := values > max(1e-6 * values[-1], 1e-12)).any():
            break
        rows = (vectors[:, is_sound] / np.sqrt(values[is_sound])).T @ rows
        factor[rank : rank + len(rows)], rank = rows, rank + len(rows)
        left = np.maximum(left - np.einsum("ij,ij->j", rows, rows), 0)
    return factor[:rank]
