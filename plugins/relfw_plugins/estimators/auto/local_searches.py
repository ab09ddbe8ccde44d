"""Searches from single runs for the regions that they lie in, and the planes that these give.

A search goes by the slope of g. Where that is missing or misleads, it goes by the sides of runs.
"""

import numpy as np

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates import exploration
from relfw_plugins.toolkit.surrogates.half_spaces import HalfSpaces
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron, TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet

# Up to here probes are dense enough for a Gaussian process to learn a region with no search.
DENSE_INPUTS = 3
MOST_STARTS, _MOST_BY_DIFFERENCES = 24, 4
_CHEAP_GRADIENT = 30  # calls
_LEAST_FAILURES = 2  # a half-space that matters is hit by more probes than that


class LocalSearches:
    def __init__(self, rng: np.random.Generator, runs: Runs) -> None:
        self._rng, self._runs = rng, runs
        self.planes = TangentPlanes()
        self.calls = 0
        self.cut_short = False
        self._followed: set[bytes] = set()
        self._half_spaces: list[HalfSpaces] = []

    @property
    def is_gradient_cheap(self) -> bool:
        return self._runs.gradient_cost <= _CHEAP_GRADIENT

    def from_points(self, u: Floats, g: Floats, pf: float) -> list[Polyhedron]:
        runs, before = self._runs, self._runs.evaluator.spent
        regions = exploration.follow_up(
            self._rng, runs, u, g, pf, 5 if self.is_gradient_cheap else 2
        )
        self.planes.regions += regions
        self.calls += runs.evaluator.spent - before
        return regions

    def by_slope(self, rows: Integers, pf: float) -> list[Polyhedron]:
        """From the first few of these runs that lie in different directions."""
        runs = self._runs
        most = MOST_STARTS if runs.has_gradient else _MOST_BY_DIFFERENCES
        self.mark_followed(
            starts := np.array(exploration.starts_among(runs.u, rows, most), np.intp)
        )
        return self.from_points(runs.u[starts], runs.g[starts], pf) if len(starts) else []

    def unresolved(self, rows: Integers, regions: list[Polyhedron], pf: float) -> Integers:
        """All of them if their slopes led to no region that holds, and otherwise none."""
        runs = self._runs
        holds = any(region.holds(runs.u, runs.g <= 0, runs.reach(pf)) for region in regions)
        return rows[:0] if holds else rows

    def by_sides(
        self, rows: Integers, data: TrainingSet, surrogate: Surrogate, pf: float, clear: float
    ) -> list[Polyhedron]:
        """If several of these runs fail though their scores are above `clear`."""
        runs, u = self._runs, data.u[rows[data.failed[rows]]]
        if runs.dimension <= DENSE_INPUTS or len(u) < _LEAST_FAILURES:
            return []
        if np.count_nonzero(surrogate.predict(u)[1] > clear) < _LEAST_FAILURES:
            return []
        before, found = runs.evaluator.spent, HalfSpaces(runs, surrogate, clear, data.unit)
        self.cut_short |= not found.search(self._rng, pf)
        self.calls += runs.evaluator.spent - before
        self.planes.regions += found.regions
        self._half_spaces.append(found)
        # Its last runs lie near the design points, where a slope of g gives the faces exactly.
        rows = np.flatnonzero(runs.g <= 0)[::-1]
        rows = rows[surrogate.predict(runs.u[rows])[1] > clear]
        has_slope = len(np.unique(runs.g[rows])) >= len(rows) / 2
        starts = rows[: _MOST_BY_DIFFERENCES if has_slope and self.is_gradient_cheap else 0]
        return found.regions + self.by_slope(starts, pf)

    def refit_half_spaces(self) -> None:
        """The rounds run near their planes, and so go on with their search at no cost."""
        regions = self.planes.regions
        for each in self._half_spaces:
            places = [regions.index(region) for region in each.regions]
            each.refit()
            # In place, since a design's check tells new regions by their number.
            for place, region in zip(places, each.regions, strict=False):
                regions[place] = region

    def mark_followed(self, rows: Integers) -> None:
        self._followed.update(point.tobytes() for point in self._runs.u[rows])

    def unfollowed(self, rows: Integers) -> Integers:
        is_new = [point.tobytes() not in self._followed for point in self._runs.u[rows]]
        return np.asarray(rows[is_new])
