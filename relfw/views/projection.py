"""The two axes on which a result's failure shows best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from relfw.derivatives.importance import has_shares, shares_of
from relfw.model.about import About
from relfw.model.outputs import ERROR_G
from relfw.results.result import ResultData
from relfw.support.arrays import Floats

LONGEST_NAME = 22
_MOST_POINTS, _MOST_TERMS = 1000, 3
# Among more inputs, two must have this share in the failure to be the axes.
_FEW_INPUTS, _LEAST_SHOWN = 4, 0.5
_DISTINCT = 0.15  # of the leading direction's strength
_NEAREST_SHARE = 0.05
_LEAST_NAMED_SHARE = 0.3  # the share of a direction that its named parts must hold


@dataclass(frozen=True)
class Projection:
    labels: Sequence[str]
    caption: str
    centre: Floats | None
    """The place of the inputs' medians."""
    columns: Sequence[int] = ()
    """The inputs along the axes. With only one, the other axis is g."""
    coordinates: Sequence[int] = ()
    basis: Floats | None = None
    """Or else (dimension, 2) directions of standard space."""

    def places(self, x: Floats, u: Floats, g: Floats | None = None) -> Floats:
        if self.basis is not None:
            return np.asarray(u @ self.basis)
        if len(self.columns) > 1:
            return x[:, self.columns]
        heights = np.zeros(len(x)) if g is None else np.where(np.abs(g) < ERROR_G, g, 0)
        return np.column_stack([x[:, self.columns[0]], heights])

    def radii(self, u: Floats) -> Floats:
        shown = u[:, self.coordinates] if self.basis is None else u @ self.basis
        return np.asarray(linalg.norm(shown, axis=1))


def projection(result: ResultData) -> Projection:
    """Two inputs in their own units, unless failure is spread over too many for that."""
    record, sample = result.record, result.sample
    dimension = len(result.regions[0].standard_point) if sample is None else sample.space.dimension
    shares = shares_of(result, corrected=True).overall if has_shares(result) else {}
    weights = np.array([shares.get(name, 0.0) for name in result.input_names])
    named = np.flatnonzero(np.array(record.coordinates) >= 0)
    columns = sorted(named[np.argsort(-weights[named], kind="stable")[:2]].tolist())
    caption = "Failing runs are orange and safe runs blue, and each number marks a failure region"
    if dimension > 1 and (
        len(columns) < 2 or (dimension > _FEW_INPUTS and weights[columns].sum() < _LEAST_SHOWN)
    ):
        vectors = _directions(result, dimension)
        labels = [f"{_terms(result, vector)}\n(standard deviations)" for vector in vectors]
        caption += "; no two inputs decide failure, so each axis combines several."
        return Projection(labels, caption, np.zeros(2), basis=np.array(vectors).T)
    columns = columns or [0]
    labels = [axis_label(record.about, result.input_names[k]) for k in columns]
    caption += "; they overlap as the other inputs vary too." if dimension > 2 else "."
    centre = _medians(result)[columns] if len(columns) > 1 else None
    coordinates = [max(record.coordinates[k], 0) for k in columns]
    return Projection([*labels, record.about.with_unit("g")], caption, centre, columns, coordinates)


def axis_label(about: About, name: str) -> str:
    return shortened(about.with_unit(name, shortened(name, LONGEST_NAME)), 2 * LONGEST_NAME)


def _medians(result: ResultData) -> Floats:
    return np.array(result.record.medians or [np.nan] * len(result.input_names))


def _directions(result: ResultData, dimension: int) -> list[Floats]:
    """Two axes: towards the regions, or else where failure spreads, or else along the inputs."""
    found = np.eye(dimension) if dimension <= 2 else _of_regions(result, dimension)
    if len(found) < min(dimension, 2):
        found = np.vstack([found, _of_spread(result, found)])
    if len(found) < min(dimension, 2):
        leading = np.argsort(-np.abs(found).sum(axis=0), kind="stable")[:2]
        own = (np.arange(dimension) == leading[::-1, None]).astype(float)
        found = linalg.qr(np.vstack([found, own]).T, mode="economic")[0].T
    return [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in found[:2]]


def _of_regions(result: ResultData, dimension: int) -> Floats:
    regions = [region for region in result.regions[:_MOST_POINTS] if region.standard_point.any()]
    if not regions:
        return np.empty((0, dimension))
    # The weights differ, so that the axes follow the regions even if those are equally probable.
    weights = np.array([r.probability**0.25 * 0.9**k for k, r in enumerate(regions)])
    points = np.array([r.standard_point / linalg.norm(r.standard_point) for r in regions])
    _, strengths, axes = linalg.svd(weights[:, None] * points, full_matrices=False)
    return np.asarray(axes[strengths > _DISTINCT * strengths[0]])


def _of_spread(result: ResultData, known: Floats) -> Floats:
    """The directions in which failing points spread more than noise would explain."""
    sample = result.sample
    if sample is None or not len(sample):
        return known[:0]
    nearest = sample.g <= np.quantile(sample.g, _NEAREST_SHARE, method="lower")
    part = sample.only(sample.failed if sample.failed.any() else nearest)
    part = part.only(np.arange(0, len(part), 1 + len(part) // _MOST_POINTS))
    u = part.standard_points - part.standard_points @ known.T @ known
    _, strengths, axes = linalg.svd(np.sqrt(part.shares)[:, None] * u, full_matrices=False)
    return np.asarray(axes[strengths > 1.1 + np.sqrt(u.shape[1] / part.effective_size)])


def _terms(result: ResultData, vector: Floats) -> str:
    names = dict(zip(result.record.coordinates, result.input_names, strict=True))
    order = [
        k for k in np.argsort(-np.abs(vector), kind="stable").tolist() if abs(vector[k]) > 0.02
    ]
    labels = [shortened(names.get(k, f"coordinate {k}"), 12) for k in order[:_MOST_TERMS]]
    if len(order) == 1:
        return labels[0]
    if (vector[order[:_MOST_TERMS]] ** 2).sum() < _LEAST_NAMED_SHARE:
        return f"a sum over about {1 / (vector**4).sum():,.0f} inputs"
    parts = [f"{vector[k]:+.2f} {label}" for k, label in zip(order, labels, strict=False)]
    return " ".join(parts).lstrip("+") + (" ..." if len(order) != len(parts) else "")


def shortened(name: str, most: int) -> str:
    """A name that fits a plot, with nothing that a font or an SVG file cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
