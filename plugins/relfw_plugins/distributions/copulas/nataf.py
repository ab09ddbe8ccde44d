"""From the Pearson correlations of inputs to those of their Gaussian or Student copula.

Under a Gaussian copula of correlation r, the covariance of two inputs is Σ a_k b_k r^k, where a and
b are their Hermite coefficients (Mehler's formula). So each input is integrated once, and each pair
costs only the root of a polynomial. A Student copula is a mixture of Gaussian ones over its scale.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy import special

from relfw.plugin import Floats, InputError, Integers, Marginal
from relfw_plugins.distributions.elliptical import common_scale

_TERMS = 160
_NODES = np.linspace(-10, 10, 501)
_SCALE_NODES = np.linspace(-8, 8, 41)
_MOST_SCORE = 9.0
_PAIRS_AT_ONCE = 20_000


def student_scores(t: Floats, df: float) -> Floats:
    """The normal scores of Student values, from the nearer tail."""
    tail = np.maximum(special.stdtr(df, -np.abs(t)), 1e-300)
    return np.asarray(np.copysign(special.ndtri(tail), t))


def copula_correlations(
    wanted: Floats, marginals: Mapping[str, Marginal], df: float | None, kind: str
) -> Floats:
    labels = list(marginals)
    # A Student copula's common scale can correlate any two inputs, so every pair is solved for.
    rows, columns = np.nonzero(np.triu(wanted if df is None else np.ones_like(wanted), 1))
    result = np.eye(len(wanted))
    if not len(rows):
        return result
    places: dict[int, int] = {}
    expansions: list[Floats] = []
    owners = np.zeros(len(labels), dtype=np.intp)
    for member in np.union1d(rows, columns):
        law = marginals[labels[member]]
        if id(law) not in places:
            places[id(law)] = len(expansions)
            expansions.append(_expansion(labels[member], law, df))
        owners[member] = places[id(law)]
    series = np.stack(expansions, axis=1)
    series = series[: np.flatnonzero((series**2).sum(axis=2).max(axis=1) > 1e-15)[-1] + 1]
    for start in range(0, len(rows), _PAIRS_AT_ONCE):
        i, j = rows[start : start + _PAIRS_AT_ONCE], columns[start : start + _PAIRS_AT_ONCE]
        polynomials = _polynomials(series, owners[i], owners[j])
        least, most = np.vander([-1.0, 1.0], len(polynomials), increasing=True) @ polynomials
        for k in np.flatnonzero(~((least < wanted[i, j]) & (wanted[i, j] < most)))[:1]:
            raise InputError(
                f"A {kind} correlation of {wanted[i[k], j[k]]:g} between {labels[i[k]]} and "
                f"{labels[j[k]]} is unreachable: their distributions allow {least[k]:.4g} to "
                f"{most[k]:.4g}. "
                'Choose a value in that range, or check whether it is of kind = "spearman".'
            )
        result[i, j] = result[j, i] = _roots(polynomials, wanted[i, j])
    return result


def _polynomials(series: Floats, one: Integers, other: Integers) -> Floats:
    """A column of coefficients for each pair, worked out once for each pair of laws."""
    codes, repeats = np.unique(one * series.shape[1] + other, return_inverse=True)
    one, other = np.divmod(codes, series.shape[1])
    return np.array([np.einsum("pm,pm->p", term[one], term[other]) for term in series])[:, repeats]


def _roots(polynomials: Floats, wanted: Floats) -> Floats:
    """Newton's method, with bisection where it leaves the bracket."""
    low, high, r = np.full_like(wanted, -1), np.ones_like(wanted), wanted
    for _ in range(60):
        value, slope = np.zeros_like(r), np.zeros_like(r)
        for coefficients in polynomials[::-1]:
            slope = slope * r + value
            value = value * r + coefficients
        if np.abs(value - wanted).max() < 1e-14:
            break
        low, high = np.where(value < wanted, r, low), np.where(value < wanted, high, r)
        step = r - (value - wanted) / np.maximum(slope, 1e-300)
        r = np.where((low <= step) & (step <= high), step, (low + high) / 2)
    return r


def _expansion(label: str, law: Marginal, df: float | None) -> Floats:
    """(terms, scales) Hermite coefficients of the standardised input, times √(scale's weight)."""
    scores, root_weights = _grid(df)
    mean, std = law.moments()
    with np.errstate(all="ignore"):
        values = (law.to_inputs(scores.reshape(-1, 1)).reshape(scores.shape) - mean) / std
        series = _hermite() @ values * root_weights
        variance = normal_weights(_NODES) @ values**2 @ root_weights**2
    if not (math.isfinite(std) and abs(variance - 1) < 0.01):
        raise InputError(
            f"The tails of {label} are too heavy for it to have a usable Pearson correlation; "
            'give a rank correlation, with kind = "spearman" or "kendall".'
        )
    return np.asarray(series)


def normal_weights(nodes: Floats) -> Floats:
    """For a mean under the standard normal law, from values at evenly spaced nodes."""
    density = np.exp(-(nodes**2) / 2)
    return np.asarray(density / density.sum())


@cache
def _grid(df: float | None) -> tuple[Floats, Floats]:
    """The input's normal score at each node and scale, and the roots of the scales' weights."""
    if df is None:
        return _NODES[:, None], np.ones(1)
    scores = student_scores(np.outer(_NODES, common_scale(df, _SCALE_NODES)), df)
    return np.clip(scores, -_MOST_SCORE, _MOST_SCORE), np.sqrt(normal_weights(_SCALE_NODES))


@cache
def _hermite() -> Floats:
    """The orthonormal polynomials at the nodes, times the nodes' weights."""
    rows = [normal_weights(_NODES), _NODES * normal_weights(_NODES)]
    for k in range(1, _TERMS - 1):
        rows.append((_NODES * rows[k] - math.sqrt(k) * rows[k - 1]) / math.sqrt(k + 1))
    return np.array(rows)
