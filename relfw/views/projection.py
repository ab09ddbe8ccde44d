"""The plane of standard space in which a result's failure shows best."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from relfw.results.result import ResultData
from relfw.support.arrays import Floats

_MOST_POINTS, _MOST_TERMS = 1000, 3
_DISTINCT = 0.15  # of the leading direction's strength
_NEAREST_SHARE = 0.05
_LEAST_NAMED_SHARE = 0.3  # the share of a direction that its named parts must hold


@dataclass(frozen=True)
class Direction:
    vector: Floats
    terms: str
    """The vector's largest components, written with the inputs' names."""


def directions(result: ResultData, dimension: int) -> list[Direction]:
    """Two axes: towards the regions, or else where failure spreads, or else along the inputs."""
    found = np.eye(dimension) if dimension <= 2 else _of_regions(result, dimension)
    if len(found) < min(dimension, 2):
        found = np.vstack([found, _of_spread(result, found)])
    if len(found) < min(dimension, 2):
        leading = np.argsort(-np.abs(found).sum(axis=0), kind="stable")[:2]
        own = (np.arange(dimension) == leading[::-1, None]).astype(float)
        found = linalg.qr(np.vstack([found, own]).T, mode="economic")[0].T
    signed = [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in found[:2]]
    return [Direction(vector, _terms(result, vector)) for vector in signed]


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
        return f"a blend of about {1 / (vector**4).sum():,.0f} inputs"
    parts = [f"{vector[k]:+.2f} {label}" for k, label in zip(order, labels, strict=False)]
    return " ".join(parts).lstrip("+") + (" ..." if len(order) != len(parts) else "")


def shortened(name: str, most: int) -> str:
    """A name that fits a plot, with nothing that a font or an SVG file cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
