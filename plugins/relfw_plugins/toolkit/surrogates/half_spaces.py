"""Finds failure regions from the sides of runs alone, where g has no slope to follow.

A crash or a collapse says nothing of its direction, but a few hundred of them do. A point is taken
to fail if any of some logistic classifiers says so, which is a noisy-OR. Each batch lies on their
planes, about the design points, where an outcome says most. Earlier runs count ever less, so that a
plane follows a curved region inwards until it is the tangent at the design point.
"""

import math
from functools import partial

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.exploration import PROBED_SHARE, tested
from relfw_plugins.toolkit.surrogates.lbfgs import minimised
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron

_MOST_PLANES, _MOST_RUNS, _MOST_BATCHES, _STEPS = 4, 5000, 8, 200
_SPARE_POINTS, _MORE_POINTS = 20, 100  # beyond one an input; and the most that a batch grows by
_CHOICE = 3  # points drawn for each one used
_FORGETTING = 0.6  # what each batch leaves of the weights of the runs before it
_SHARPNESS = 10.0  # the length of a classifier's weights that the lasso expects
_CONSTANT = -3.0  # large enough to be learnt fast
_FIRST_DISTANCE = 0.4  # of a new plane, as a share of that of the run it faces
_STRAY = 1e-3  # the chance of a failure outside all planes
_SETTLED = 0.05  # a change of the reliability index


class HalfSpaces:
    """Those of the failing runs whose `known` score is above `clear`. g is given this `slope`."""

    def __init__(self, runs: Runs, known: Surrogate, clear: float, slope: float) -> None:
        self._runs, self._known, self._clear, self._slope = runs, known, clear, slope
        self._weights = np.empty((runs.dimension + 1, 0))
        """(inputs and a constant, planes)"""
        self._shares = np.ones(0)
        self.regions: list[Polyhedron] = []

    def search(self, rng: np.random.Generator, pf: float) -> bool:
        """Says whether the calls sufficed."""
        runs, betas = self._runs, []
        for batch in range(_MOST_BATCHES + 1):
            self._add_planes(rng)
            self.refit()
            betas.append(min((each.distances[0] for each in self.regions), default=math.inf))
            if batch == _MOST_BATCHES or not self.regions or _has_settled(betas, pf):
                break
            count = min(runs.n_leading + _SPARE_POINTS, _MORE_POINTS * (batch + 1))
            if runs.evaluator.remaining < 2 * count:
                return False
            furthest = np.abs(runs.u).max()  # where nearly all fails, a plane may lie anywhere
            u = np.clip(_on_planes(rng, self.regions, _CHOICE * count), -furthest, furthest)
            is_known = self._known.predict(u)[1] <= self._clear
            runs.values(u[np.argsort(is_known, kind="stable")[:count]])
            self._shares *= _FORGETTING
        tested(rng, runs, self.regions)
        return True

    def refit(self) -> None:
        """To the latest runs too. Planes that hold no failure go."""
        if not self._weights.size:
            return
        rows, design, failed = self._labelled()
        new = np.ones(max(len(self._runs.g) - len(self._shares), 0))
        self._shares = np.append(self._shares, new)[-len(self._runs.g) :]
        loss = partial(_loss, design, failed, self._shares[rows])
        weights = minimised(loss, self._weights.ravel(), _STEPS).reshape(self._weights.shape)
        sums = design[failed] @ weights
        self._weights = weights = weights[:, np.unique(sums.argmax(axis=1)[sums.max(axis=1) > 0])]
        planes = (weights / norm(weights[:-1], axis=0)).T
        slopes = np.array([self._slope])
        self.regions = [Polyhedron(p[None, :-1], -_CONSTANT * p[-1:], slopes) for p in planes]

    def _add_planes(self, rng: np.random.Generator) -> None:
        """Each faces a failure that no plane holds."""
        _, design, failed = self._labelled()
        u = design[failed & (design @ self._weights <= 0).all(axis=1), :-1]
        faced = rng.permutation(u[u.any(axis=1)])[: _MOST_PLANES - self._weights.shape[1]].T
        radii = norm(faced, axis=0)
        new = np.vstack([faced / radii, -_FIRST_DISTANCE * radii / _CONSTANT])
        self._weights = np.hstack([self._weights, new])

    def _labelled(self) -> tuple[Integers, Floats, Mask]:
        u, g = self._runs.u, self._runs.g
        rows = np.arange(len(g))[-_MOST_RUNS:]
        rows = rows[(g[rows] > 0) | (self._known.predict(u[rows])[1] > self._clear)]
        return rows, np.column_stack([u[rows], np.full(len(rows), _CONSTANT)]), g[rows] <= 0


def _has_settled(betas: list[float], pf: float) -> bool:
    """Over the last two batches. A plane that is too far out to matter may still move a little."""
    excess = max(betas[-1] + special.ndtri(PROBED_SHARE * pf), 0)
    return len(betas) > 2 and bool(np.ptp(betas[-3:]) < _SETTLED + excess / 4)


def _loss(design: Floats, failed: Mask, shares: Floats, flat: Floats) -> tuple[float, Floats]:
    """Minus the log likelihood, with a lasso, since a collapse often depends on few inputs."""
    weights, dimension = flat.reshape(design.shape[1], -1), design.shape[1] - 1
    sums = design @ weights
    hazards = np.logaddexp(0, sums).sum(axis=1) + _STRAY
    losses = np.where(failed, -np.log(-np.expm1(-hazards)), hazards)
    pulls = shares * np.where(failed, -1 / np.expm1(np.minimum(hazards, 50)), 1)
    gradient = design.T @ (pulls[:, None] * special.expit(sums))
    usual = _SHARPNESS / math.sqrt(2 * dimension)
    sizes = np.hypot(weights[:-1], usual / 7)  # rounded off at zero
    gradient[:-1] += weights[:-1] / (sizes * usual)
    return float(shares @ losses + sizes.sum() / usual), gradient.ravel()


def _on_planes(rng: np.random.Generator, regions: list[Polyhedron], count: int) -> Floats:
    u = rng.standard_normal((count, regions[0].normals.shape[1]))
    for first, region in enumerate(regions):
        own = u[first :: len(regions)]
        own += region.scores(own)[:, None] * region.normals
    return u
