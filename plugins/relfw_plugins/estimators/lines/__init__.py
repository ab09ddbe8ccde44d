"""Line sampling and directional sampling, which integrate exactly along each line.

`line` follows parallel lines towards each design point, and each direction takes the points that
lie deepest in its half-space. `directional` follows rays from the origin. Both count every
crossing.

A grid with a random offset, `step` apart, finds the failing stretches, and a root finder their
ends. A stretch counts if a point drawn in it fails, so inexact roots cost variance and not bias.
One shorter than the step is weighted by its chance of being hit. The step halves, up to three
times, where such stretches or gaps matter; if the grid still steps over gaps, the result has a
warning and `converged=False`. The lines leave out the far tails, at most 0.1% of Pf on each side.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Estimate,
    Floats,
    Integers,
    Number,
    Positive,
    Run,
)
from relfw_plugins.estimators.lines.integration import Grid, LineIntegration, Lines
from relfw_plugins.toolkit.sampling.designs import choose, reflected
from relfw_plugins.toolkit.sampling.rounds import SamplingEstimator
from relfw_plugins.toolkit.search.design_points import find_regions, with_regions
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.search.surfaces import difference_step

Step = Annotated[Number, Field(ge=0.01, le=3)]
# The first grid reaches this far past where failure is expected.
_BEYOND = 1.5
_FIRST_REACH = 4.5


@dataclass(frozen=True)
class LineSampling(SamplingEstimator):
    """Integrates along lines towards each design point. For surfaces that are nearly flat.

    Attributes:
        step: the distance between the points that look for crossings, in standard deviations.
    """

    step: Step = 1.0
    difference_step: Positive | None = None

    capabilities = Capabilities(categorical=True, discrete=True, invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 100 * dimension

    def estimate(self, run: Run) -> Estimate:
        finder = find_regions(run, difference_step(run.evaluator, self.difference_step))
        integration = _Parallel(run, self.sampler, finder.regions, self.step)
        return with_regions(integration.estimate(), finder)


@dataclass(frozen=True)
class Directional(SamplingEstimator):
    """Integrates along rays from the origin, through every crossing. For a few inputs.

    Attributes:
        step: the distance between the points that look for crossings, in scores of the radius.
    """

    step: Step = 0.5

    capabilities = Capabilities(
        categorical=True,
        discrete=True,
        elliptical=True,
        dimensions=(1, 10),
        invariances=ALL_INVARIANCES,
    )

    def estimate(self, run: Run) -> Estimate:
        grid = Grid(-1.0, _FIRST_REACH, _FIRST_REACH, self.step)
        return _Rays(run, self.sampler, grid).estimate()


class _Rays(LineIntegration):
    def lines(self, normal: Floats) -> Lines:
        directions = normal / np.linalg.norm(normal, axis=1, keepdims=True)

        def at(rows: Integers, scores: Floats) -> Floats:
            radii = self.run.evaluator.space.radial.radius(scores)
            return np.asarray(directions[rows] * radii[:, None])

        return Lines(at, np.full(len(normal), -np.inf), np.zeros(len(normal)))


class _Parallel(LineIntegration):
    """Each direction takes the points that lie deeper in its half-space than in any other."""

    def __init__(self, run: Run, sampler: str, regions: FailureRegions, step: float) -> None:
        if regions.half_spaces:
            (self._axes, self._distances), self._shares = regions.planes(), regions.shares()
        else:  # any direction is unbiased
            self._axes = np.eye(1, regions.radial.dimension)
            self._distances, self._shares = np.zeros(1), np.ones(1)
        nearest = float(self._distances.min())
        reach = max(nearest + _BEYOND, _FIRST_REACH)
        super().__init__(run, sampler, Grid(nearest - _BEYOND, reach, reach, step))

    def lines(self, normal: Floats) -> Lines:
        chosen = choose(normal[:, 0], self._shares)[0]
        axes = self._axes[chosen]
        feet = reflected(np.column_stack([np.zeros(len(normal)), normal[:, 1:]]), axes)
        # A line gains on every other plane, so all of it past some position belongs to its own.
        lags = feet @ self._axes.T - self._distances + self._distances[chosen, None]
        passing = lags / np.maximum(1 - axes @ self._axes.T, 1e-12)
        passing[np.arange(len(normal)), chosen] = -np.inf

        def at(rows: Integers, positions: Floats) -> Floats:
            return feet[rows] + positions[:, None] * axes[rows]

        return Lines(at, passing.max(axis=1), -np.log(self._shares[chosen]))
