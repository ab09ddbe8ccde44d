"""Failure regions as tangent planes show them: each is an intersection of half-spaces."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.surrogate import Learner, Surrogate, Union
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_MOST = 0.6
_NEAR = 0.05  # planes from finite differences are about this far off


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points at which `normals @ u >= distances`. `slopes` are those of g across the faces."""

    normals: Floats
    distances: Floats
    slopes: Floats

    def scores(self, u: Floats) -> Floats:
        return np.asarray((self.distances - u @ self.normals.T).max(axis=1))

    def holds(self, u: Floats, failed: Mask, reach: float) -> bool:
        """Whether most of the runs inside it failed: all of them, or those within `reach`."""
        inside = self.scores(u) < 0
        near = inside & (np.linalg.norm(u, axis=1) < reach)
        return any(rows.any() and failed[rows].mean() > _MOST for rows in (inside, near))

    def closest(self, depth: float = 0.0) -> Floats | None:
        """Of the points that lie this deep inside, the closest to the origin; None if none does."""
        # Lawson and Hanson's reduction of the least distance to non-negative least squares.
        matrix = np.vstack([self.normals.T, self.distances + depth])
        last = np.append(np.zeros(len(matrix) - 1), 1.0)
        residual = matrix @ optimize.nnls(matrix, last)[0] - last
        return -residual[:-1] / residual[-1] if residual[-1] < -1e-6 else None


class Polyhedra:
    """A surrogate that fails in any of them."""

    def __init__(self, regions: list[Polyhedron]) -> None:
        self._normals = np.vstack([region.normals for region in regions])
        self._distances = np.concatenate([region.distances for region in regions])
        self._slopes = np.concatenate([region.slopes for region in regions])
        sizes = np.array([len(region.distances) for region in regions])
        self._owners, self._starts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        gaps = self._gaps(u)
        values, scores = (
            np.maximum.reduceat(each, self._starts, axis=1).min(axis=1)
            for each in (gaps * self._slopes, gaps)
        )
        return values, scores

    def gradients(self, u: Floats) -> Floats:
        gaps = self._gaps(u)
        nearest: Integers = np.maximum.reduceat(gaps, self._starts, axis=1).argmin(axis=1)
        faces = np.where(self._owners == nearest[:, None], gaps, -np.inf).argmax(axis=1)
        return np.asarray(-self._normals[faces])

    def _gaps(self, u: Floats) -> Floats:
        return np.asarray(self._distances - u @ self._normals.T.astype(u.dtype))


class TangentPlanes:
    """The learner of the `regions` that searches have found."""

    name = "tangent planes"

    def __init__(self) -> None:
        self.regions: list[Polyhedron] = []

    def fit(self, data: TrainingSet) -> Polyhedra | None:
        u, failed = data.u, data.failed
        kept = {r: r.scores(u) < 0 for r in self.regions if r.holds(u, failed, data.reach)}
        # A faulty copy of a region holds by their overlap, so each is also judged by what it adds.
        overlaps = np.sum(list(kept.values()), axis=0)
        for region, inside in reversed(list(kept.items())):
            own = inside & (overlaps == 1)
            if own.any() and not region.holds(u[own], failed[own], data.reach):
                overlaps -= kept.pop(region)
        return Polyhedra(list(kept)) if kept else None

    def design_points(self) -> list[Floats]:
        points = (region.closest(_NEAR) for region in self.regions)
        return [point for point in points if point is not None]


@dataclass(frozen=True)
class BesidePlanes:
    """A learner of the runs outside the planes' regions, where g may follow another mode."""

    learner: Learner
    planes: TangentPlanes

    @property
    def name(self) -> str:
        return self.learner.name

    def fit(self, data: TrainingSet) -> Surrogate | None:
        if data.margins is not None or (planes := self.planes.fit(data)) is None:
            return None
        rest = self.learner.fit(data.without(np.flatnonzero(planes.predict(data.u)[1] < _NEAR)))
        return None if rest is None else Union(rest, planes)
