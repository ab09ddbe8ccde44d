"""Follows up what surprises a process, by local searches on the model itself.

The process alone would take a narrow hollow for a ripple, and with many inputs cannot tell from one
failing point which way a region lies.
"""

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, Run
from relfw_plugins.toolkit.search.probes import first_distinct
from relfw_plugins.toolkit.search.region_finder import RegionFinder
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.surrogates.learner import Learner
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.probing import PROBED_SHARE
from relfw_plugins.toolkit.surrogates.record import Record

FEW = 3  # coordinates, in which the process alone can follow up a failing point
_SUSPECTS, _LEADS, _DIPS = 10, 3, 2
_CLEAR = 0.15  # of the way to a known region
_NEAR_FAILURE = 1.5  # standard deviations
_GRADIENT_CALLS = 24


class Leads:
    def __init__(self, run: Run, record: Record, learner: Learner) -> None:
        self._run, self._evaluator, self._record = run, run.evaluator, record
        self._learner = learner
        self._hollows: set[int] = set()
        self.cut_short = False
        self.beyond: list[Floats] = []
        """The design points of regions that a search found, and the process had no sign of."""

    def follow_gradient(self) -> None:
        """The model's own gradient leads from the lowest point to the border in a few calls."""
        finder, lowest = RegionFinder(self._run), [int(self._record.g.argmin())]
        with self._evaluator.limited(_GRADIENT_CALLS):
            finder.descend(self._record.u[lowest], self._record.g[lowest], 0.0)

    def follow(self, u: Floats, g: Floats, known: FailureRegions) -> None:
        """Search from points that fail against expectation, and from dips in g."""
        learner, pf, count = self._learner, self._learner.outlook.pf, len(known.points)
        finder = RegionFinder(self._run)
        finder.regions = known
        many = learner.frame.dimension > FEW
        order = [int(i) for i in np.argsort(norm(u, axis=1), kind="stable") if g[i] <= 0]
        if many and (leads := self._strangers(u, order, known)):
            finder.investigate(u[leads], g[leads], pf)
        low, hollows = learner.dips(u, g), self._new_hollows()
        dips = np.vstack([u[low], self._record.u[hollows]])
        if starts := first_distinct(dips, self._far_from_failure(dips), _DIPS):
            values = np.append(g[low], self._record.g[hollows])
            finder.descend(dips[starts], values[starts], pf)
        if order or len(dips):
            learner.distrust()
        self.cut_short |= finder.cut_short
        if many:
            self.compare(known.points[count:])

    def compare(self, design_points: list[Floats]) -> None:
        """Note those that matter, and beyond which the process expects safety."""
        learner, radial = self._learner, self._learner.frame.radial
        for point in design_points:
            share = radial.half_space_probability(float(norm(point))) / learner.outlook.pf
            if (
                share > PROBED_SHARE
                and learner.score(learner.frame.reduce(1.1 * point[None]))[0] > 0
            ):
                self.beyond.append(point)

    def _strangers(self, u: Floats, order: list[int], known: FailureRegions) -> list[int]:
        """A few of these failing points that do not owe their failure to a known region.

        One that does is safe once it has stepped back from that region's direction.
        """
        axes, depth = known.planes()[0], known.depth(u)
        suspects = first_distinct(u, sorted(order, key=lambda i: depth[i]), _SUSPECTS)
        clear = [i for i in suspects if depth[i] < _CLEAR]
        others = [i for i in suspects if i not in clear][: self._evaluator.remaining]
        if len(clear) < _LEADS and others:
            along = u[others] @ axes.T
            back = u[others] - along.max(axis=1)[:, None] * axes[along.argmax(axis=1)]
            clear += np.array(others)[self._evaluator.values(back) <= 0].tolist()
        return clear[:_LEADS]

    def _far_from_failure(self, u: Floats) -> list[int]:
        """Nearer to a failing point, a dip says nothing that the process will not see."""
        gaps = squared_distances(u, self._record.u[self._record.g <= 0]).min(axis=1, initial=np.inf)
        return [int(row) for row in np.flatnonzero(gaps > _NEAR_FAILURE**2)]

    def _new_hollows(self) -> list[int]:
        """Rows of the record."""
        if self._learner.outlook.noise_share > 0.5:
            return []
        rows = self._learner.lessons.hollows().tolist()
        rows = [row for row in rows if row not in self._hollows and self._record.u[row].any()]
        self._hollows.update(rows[:_DIPS])
        return rows[:_DIPS]
