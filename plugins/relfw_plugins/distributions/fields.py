"""Random fields on the user's own points."""

import math
import os
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from scipy import special

from relfw.plugin import (
    Constant,
    Count,
    Field,
    Floats,
    InputError,
    Marginal,
    Positive,
    law_of,
    located,
    one_blas_thread,
    read_points,
    unknown,
)
from relfw_plugins.distributions.expansion import MOST_TERMS, MOST_WHOLE, modes

MOST_POINTS = 20_000
_SMOOTHEST = 30.0
_SPELLINGS = {"matérn": "matern", "gaussian": "squared-exponential"}
_KINDS = ("exponential", "squared-exponential", "matern")
_NOTHING = 1e-9  # as a share of the variance


def field(
    marginal: Any,
    points: Any,
    correlation: str,
    length: Any,
    smoothness: Annotated[Positive, pydantic.Field(le=_SMOOTHEST)] | None = None,
    terms: Count | None = None,
    variance: Annotated[Positive, pydantic.Field(le=1)] | None = None,
    columns: list[str] | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Field:
    """A vector with one value a point, correlated by distance."""
    with located("marginal"):
        law = law_of(marginal)
    if not isinstance(law, Marginal) or isinstance(law, Constant):
        raise InputError("marginal should be the distribution of one random input, with no size.")
    places = _points(points, columns, decimal)
    lengths, kind = _lengths(length, places.shape[1]), _kind(correlation, smoothness)
    variance = None if variance == 1 else variance
    _check_size(len(places), terms, variance)
    smoothness = {"exponential": 0.5, "matern": smoothness or 1.5}.get(kind, math.inf)
    with one_blas_thread():
        scaled = (places - places.mean(axis=0)) / lengths
        found = modes(partial(_correlations, smoothness), scaled, terms, variance)
    name = f"Matérn ({smoothness:g})" if kind == "matern" else kind
    description = (
        f"A field on {len(places):,} points, with {name} correlation of length "
        f"{', '.join(f'{each:g}' for each in lengths)}, in {found.shape[1]:,} coordinates."
    )
    return Field(law, places, found, description, _left_out(found))


def _kind(correlation: str, smoothness: float | None) -> str:
    word = correlation.strip().lower().replace("_", "-").replace(" ", "-")
    if (kind := _SPELLINGS.get(word, word)) not in _KINDS:
        raise unknown("correlation", correlation, _KINDS)
    if smoothness is not None and kind != "matern":
        raise InputError('smoothness goes with correlation = "matern" alone; drop one of them.')
    return kind


def _points(given: Any, columns: list[str] | None, decimal: str | None) -> Floats:
    if isinstance(given, str | os.PathLike):
        given = read_points(given, columns, decimal)
    elif columns or decimal:
        raise InputError("columns and decimal go with the path of a CSV file for points.")
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("points must hold numbers only, in rows of equal length.") from None
    shape, points = points.shape, points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or len(points) < 2:
        raise InputError(
            f"points has the shape {shape}; give two or more points, each a row of 1 to 3 "
            "coordinates."
        )
    if not (is_sound := (np.abs(points) < 1e100).all(axis=1)).all():
        raise InputError(f"The point at index {is_sound.argmin()} lacks a finite coordinate.")
    return points


def _lengths(given: Any, axes: int) -> Floats:
    try:
        lengths = np.broadcast_to(np.array(given, dtype=float), axes)
    except (TypeError, ValueError, OverflowError):
        lengths = np.zeros(1)
    if not (lengths > 1e-50).all():
        raise InputError(
            f"length should be one number above 0, or one for each of the points' {axes} axes."
        )
    return lengths


def _check_size(count: int, terms: int | None, variance: float | None) -> None:
    if terms is not None and variance is not None:
        raise InputError("Both terms and variance are given; keep one of them.")
    if count > MOST_POINTS:
        raise InputError(
            f"There are {count:,} points and the limit is {MOST_POINTS:,}; give fewer."
        )
    if count > MOST_WHOLE and terms is None and variance is None:
        raise InputError(
            f"There are {count:,} points, and the limit for a whole expansion is {MOST_WHOLE:,}; "
            "give fewer, or cut it, as with variance = 0.99 or terms = 500."
        )
    if terms is not None and terms > MOST_TERMS:
        raise InputError(
            f"terms is {terms:,} and the limit is {MOST_TERMS:,}; lower it or drop it."
        )


def _correlations(smoothness: float, one: Floats, other: Floats) -> Floats:
    """Matérn's, at distances in units of the length. Of infinite smoothness it is exp(−r²)."""
    from scipy.spatial import distance

    if one is other:
        pairs = _at_distances(smoothness, distance.pdist(one))
        matrix: Floats = distance.squareform(pairs)
        np.fill_diagonal(matrix, 1)
        return matrix
    return _at_distances(smoothness, distance.cdist(one, other))


def _at_distances(smoothness: float, r: Floats) -> Floats:
    r = np.minimum(r, 1e3)
    if math.isinf(smoothness):
        found = np.exp(-(r**2))
    elif (s := math.sqrt(2 * smoothness) * r).size and smoothness in (0.5, 1.5, 2.5):
        found = np.exp(-s) * (1 + s * (smoothness > 1) + s**2 * (smoothness > 2) / 3)
    else:
        with np.errstate(all="ignore"):
            found = 2 * (s / 2) ** smoothness * special.kv(smoothness, s) / math.gamma(smoothness)
        found = np.where(np.isfinite(found), found, 1.0)
    return np.where(found < 1e-30, 0.0, found)  # denormal numbers slow LAPACK down


def _left_out(found: Floats) -> str:
    lost = 1 - np.einsum("ij,ij->i", found, found)
    if lost.mean() < _NOTHING:
        return ""
    return (
        f"Its expansion is cut at {found.shape[1]:,} terms, which leaves out "
        f"{100 * lost.mean():.2g}% of the normal field's variance, and up to "
        f"{100 * lost.max():.2g}% at a point. Pf is then too low, most of all if failure is local, "
        "and the interval leaves that out; keep more terms to see the effect."
    )
