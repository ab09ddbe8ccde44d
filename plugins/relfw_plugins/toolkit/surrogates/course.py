"""The whole course of learning: find failure, learn its border, and probe for more."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import norm

from relfw.plugin import BudgetExhausted, Floats, NormalRadius, Run
from relfw_plugins.toolkit.sampling.designs import LatinHypercube
from relfw_plugins.toolkit.search.probes import draw_probes, first_distinct
from relfw_plugins.toolkit.search.region_finder import ASSUMED_PFS
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.search.roots import bisect_rays
from relfw_plugins.toolkit.surrogates.basins import Basins
from relfw_plugins.toolkit.surrogates.crowd import Candidates
from relfw_plugins.toolkit.surrogates.leads import FEW, Leads
from relfw_plugins.toolkit.surrogates.learner import Learner, Outlook
from relfw_plugins.toolkit.surrogates.lessons import MOST_POINTS
from relfw_plugins.toolkit.surrogates.probing import PROBED_SHARE, gap_probes
from relfw_plugins.toolkit.surrogates.record import Record

_SEED_SCORE = 2.0
_MOST_PROBINGS = 5
_ISLAND = 0.02  # a share of Pf
# Learning has stalled if doubling the points leaves this share of the scatter.
_STALLED, _STALL_FROM = 0.75, 100
_ALL_NOISE = 0.85
_CLIFF_FROM, _SHARP = 40, 0.1  # points, and scatter
_BLIND_LEADS = 3
_BASIN_POINTS = 3000


class Course:
    """`is_enough` says when the border is known; `batch` gives a batch's size from the points."""

    def __init__(
        self,
        run: Run,
        record: Record,
        learner: Learner,
        is_enough: Callable[[Outlook, int], bool],
        batch: Callable[[int], int],
    ) -> None:
        self._run, self._evaluator = run, run.evaluator
        self.learner = learner
        self._is_enough, self._batch = is_enough, batch
        self.leads = Leads(run, record, learner)
        self.probe_calls = 0
        self.unsettled = False
        """Every round of probes found something new."""

    @property
    def knows_failure(self) -> bool:
        return bool((self.learner.lessons.values <= 0).any())

    def flaw(self) -> str | None:
        """Why the process cannot be trusted to show all of failure, as a clause."""
        learner = self.learner
        if self.leads.beyond:
            return "probes found a region that it had no sign of"
        if self.unsettled:
            return "probes kept finding more failure"
        if learner.meets_cliff and learner.outlook.scatter > _SHARP:
            return "g falls off a cliff"
        return "it could not fit some failures" if learner.overlooks_failure() else None

    def seed(self) -> None:
        """The origin, and points about it that are a little rarer than typical ones."""
        frame, rng = self.learner.frame, self._run.rng
        count = min(2 * frame.dimension + 4, (self._evaluator.remaining + 1) // 2)
        z = LatinHypercube().draw(rng, count, frame.dimension)
        radius = float(NormalRadius(frame.dimension).radius(_SEED_SCORE))
        z *= radius / math.sqrt(frame.dimension + 1)
        z[0] = 0
        self._evaluator.values(frame.lift(z, rng))
        self.learner.refit()

    def find_failure(self) -> None:
        """Follow the process, and where that leads nowhere, probe ever further out."""
        for turn, scale in enumerate([ASSUMED_PFS[0], *ASSUMED_PFS]):
            if self.knows_failure:
                return
            if np.ptp(self.learner.lessons.values):
                self._step()
            if turn and not self.knows_failure:
                self._probe_blindly(scale)

    def learn(self) -> None:
        """Until the border is known well enough, or more points would not help."""
        learner = self.learner
        self._refine()
        if self._may_switch and learner.meets_cliff:
            # Cliffs and jumps in g defeat a smooth process, though the border may be simple.
            learner.learn_sides()
            self._refine()
        elif learner.allows_noise and learner.overlooks_failure():
            learner.interpolate()
            self._refine()

    @property
    def _may_switch(self) -> bool:
        frame = self.learner.frame
        return frame.basis is None and frame.dimension <= FEW and not self.learner.by_side

    def _refine(self) -> None:
        history: list[tuple[int, float]] = []
        while self._evaluator.remaining:
            outlook, size = self.learner.outlook, len(self.learner.lessons.z)
            self._evaluator.report(outlook.pf)
            if self.learner.is_tested and self._is_enough(outlook, size):
                return
            if self._may_switch and size >= _CLIFF_FROM and self.learner.meets_cliff:
                return
            if history and outlook.noise_share > _ALL_NOISE and size >= _STALL_FROM:
                return
            history.append((self._evaluator.spent, outlook.scatter))
            if _has_stalled(history) or (size >= MOST_POINTS and len(history) > 2):
                return
            self._step()

    @property
    def probes_wanted(self) -> int:
        dimension = self.learner.frame.dimension
        if dimension <= FEW:
            return 60 * dimension * (2 if self.learner.lessons.unit is None else 1)
        # A model that is hard to learn has modes, and perhaps more of them than were seen.
        return min(30 * dimension + 10, 280) * (2 if self.learner.is_rough else 1)

    def probe(self, count: int) -> None:
        """Test the safe side, and learn again, until a round of probes changes little."""
        for _ in range(_MOST_PROBINGS):
            pf, before = self.learner.outlook.pf, self._evaluator.spent
            known = self._known_regions()
            if not (count := min(count, self._evaluator.remaining // 2)):
                return
            u = gap_probes(self._run.rng, self.learner, known, pf, count)
            with self._evaluator.stage("probing"):
                g = self._evaluator.values(u)
            missed = self.learner.gap_mass(u[g <= 0])
            self.leads.follow(u, g, known)
            self.probe_calls += self._evaluator.spent - before
            if self.leads.beyond:
                return
            self.learner.refit()
            self.learn()
            change = math.log(self.learner.outlook.pf / pf)
            # Where g says only which side a point is on, each island found hints at more.
            if self.learner.lessons.unit is None and missed > _ISLAND * pf:
                continue
            if abs(change) < 0.3:
                return
            count = max(count // 2, 1)
        self.unsettled = True

    def follow_up(self, u: Floats, g: Floats) -> None:
        """Learn from points that failed against expectation."""
        self.leads.follow(u, g, self._known_regions())
        self.learner.refit()
        self.learn()

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        """The mass of these candidates in each region, and its most likely failing point."""
        if (basins := self._basins()) is None:
            return []
        points = self.learner.frame.lift(basins.heads, self._run.rng)
        return list(zip(basins.split(failing.z, failing.weights).tolist(), points, strict=True))

    def _basins(self) -> Basins | None:
        drawn = self.learner.source.draw(self._run.rng, _BASIN_POINTS)
        failing = drawn[drawn.scores <= 0]
        if not len(failing.z):
            return None
        return Basins.of(self.learner.process, failing.z, failing.weights)

    def _known_regions(self) -> FailureRegions:
        known, frame = FailureRegions(self.learner.frame.radial), self.learner.frame
        basins = self._basins()
        for point in frame.lift(basins.heads, self._run.rng) if basins else ():
            if norm(point) > 0.1:  # a failing origin has no direction
                known.add(point, float(norm(point)))
        return known

    def _step(self) -> None:
        if count := min(self._batch(len(self.learner.lessons.z)), self._evaluator.remaining):
            self.learner.ask(count)
            self.learner.refit()

    def _probe_blindly(self, pf: float) -> None:
        radial, rng, before = self.learner.frame.radial, self._run.rng, self._evaluator.spent
        count = min(8 * radial.dimension, self._evaluator.remaining // 3)
        normal = LatinHypercube().draw(rng, count, radial.dimension)
        u = draw_probes(normal, FailureRegions(radial), pf * PROBED_SHARE, rng)
        g = self._evaluator.values(u)
        order = [int(i) for i in np.argsort(norm(u, axis=1), kind="stable") if g[i] <= 0]
        if leads := first_distinct(u, order, _BLIND_LEADS):
            with suppress(BudgetExhausted):
                bisect_rays(self._evaluator.values, u[leads], g[leads])
        self.probe_calls += self._evaluator.spent - before
        self.learner.refit()


def _has_stalled(history: list[tuple[int, float]]) -> bool:
    """From the calls spent and the scatter, before each batch."""
    start = history[0][0]
    spent = history[-1][0] - start
    before = min(scatter for at, scatter in history if 2 * (at - start) <= spent)
    since = min(scatter for _, scatter in history[-3:])
    return spent >= MOST_POINTS or (spent >= _STALL_FROM and not since < _STALLED * before)
