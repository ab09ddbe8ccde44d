"""The whole course of learning: find failure, learn its border, and probe for more."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import norm

from relfw.plugin import BudgetExhausted, Floats, NormalRadius, Run
from relfw_plugins.samplers.designs import LatinHypercube
from relfw_plugins.search.explorer import BLIND_SCALES, Explorer
from relfw_plugins.search.facets import Regions
from relfw_plugins.search.probes import draw_probes, first_distinct
from relfw_plugins.search.rays import pull_in
from relfw_plugins.search.surfaces import DIFFERENCE_STEP
from relfw_plugins.surrogates.basins import Basins
from relfw_plugins.surrogates.crowd import Candidates
from relfw_plugins.surrogates.learner import Learner, Outlook
from relfw_plugins.surrogates.lessons import MOST_POINTS
from relfw_plugins.surrogates.probing import PROBED_SHARE, gap_probes
from relfw_plugins.surrogates.record import Record

_SEED_SCORE = 2.0
_GRADIENT_CALLS = 24
_MOST_PROBINGS = 5
_ISLAND = 0.02  # a share of Pf
# Learning has stalled if doubling the points leaves this share of the scatter.
_STALLED, _STALL_FROM = 0.75, 100
_ALL_NOISE = 0.85
_CLIFF_FROM, _SHARP = 40, 0.1  # points, and scatter
_FEW = 3  # coordinates, in which the process alone can follow up any lead
_SUSPECTS, _LEADS, _DIPS = 10, 3, 2
_CLEAR = 0.15  # of the way to a known region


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
        self._run, self._evaluator, self._record = run, run.evaluator, record
        self.learner = learner
        self._is_enough, self._batch = is_enough, batch
        self._hollows: set[int] = set()
        self.probe_calls = 0
        self.cut_short = False
        self.unsettled = False
        """Every round of probes found something new."""
        self.beyond: list[Floats] = []
        """The design points of regions that a search found, and the process had no sign of."""

    @property
    def knows_failure(self) -> bool:
        return bool((self.learner.lessons.values <= 0).any())

    def flaw(self) -> str | None:
        """Why the process cannot be trusted to show all of failure, as a clause."""
        learner = self.learner
        if self.beyond:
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

    def follow_gradient(self) -> None:
        """The model's own gradient leads to the border in a few calls, from the lowest points."""
        record, evaluator = self._record, self._evaluator
        explorer = Explorer(self._run, evaluator, LatinHypercube(), DIFFERENCE_STEP)
        lowest = [int(record.g.argmin())]
        with evaluator.limited(_GRADIENT_CALLS):
            explorer.descend(record.u[lowest], record.g[lowest], 0.0)
        self.learner.refit()

    def find_failure(self) -> None:
        """Follow the process, and where that leads nowhere, probe ever further out."""
        for turn, scale in enumerate([BLIND_SCALES[0], *BLIND_SCALES]):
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
        return frame.basis is None and frame.dimension <= _FEW and not self.learner.by_side

    def _refine(self) -> None:
        history: list[tuple[int, float]] = []
        while self._evaluator.remaining:
            outlook, size = self.learner.outlook, len(self.learner.lessons.z)
            if self.learner.is_tested and self._is_enough(outlook, size):
                return
            if self._may_switch and size >= _CLIFF_FROM and self.learner.meets_cliff:
                return
            if outlook.noise_share > _ALL_NOISE and size >= _STALL_FROM:
                return
            history.append((self._evaluator.spent, outlook.scatter))
            spent = self._evaluator.spent - history[0][0]
            before = min(scatter for at, scatter in history if 2 * (at - history[0][0]) <= spent)
            since = min(scatter for _, scatter in history[-3:])
            is_full = size >= MOST_POINTS and len(history) > 2
            if (
                is_full
                or spent >= MOST_POINTS
                or (spent >= _STALL_FROM and not since < _STALLED * before)
            ):
                return
            self._step()

    @property
    def probes_wanted(self) -> int:
        dimension = self.learner.frame.dimension
        if dimension <= _FEW:
            return 60 * dimension
        # A model that is hard to learn has modes, and perhaps more of them than were seen.
        return min(30 * dimension + 10, 280) * (2 if self.learner.is_rough else 1)

    def probe(self, count: int) -> None:
        """Test the safe side, and learn again, until a round of probes changes little."""
        for _ in range(_MOST_PROBINGS):
            pf, before = self.learner.outlook.pf, self._evaluator.spent
            known = self.known_regions()
            if not (count := min(count, self._evaluator.remaining // 2)):
                return
            u = gap_probes(self._run.rng, self.learner, known, pf, count)
            g = self._evaluator.values(u)
            missed = self.learner.gap_mass(u[g <= 0])
            self.follow_up(u, g, known)
            self.probe_calls += self._evaluator.spent - before
            if self.beyond:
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

    def follow_up(self, u: Floats, g: Floats, known: Regions) -> None:
        """Search from points that fail against expectation, and from dips in g.

        The process alone would take a narrow hollow for a ripple, and with many inputs cannot
        tell from one point which way a region lies.
        """
        learner, pf, count = self.learner, self.learner.outlook.pf, len(known.points)
        explorer = Explorer(self._run, self._evaluator, LatinHypercube(), DIFFERENCE_STEP)
        explorer.regions = known
        many = learner.frame.dimension > _FEW
        order = [int(i) for i in np.argsort(norm(u, axis=1), kind="stable") if g[i] <= 0]
        if many and (leads := self._strangers(u, order, known)):
            explorer.investigate(u[leads], g[leads], pf)
        low, hollows = learner.dips(u, g), self._new_hollows()
        dips = np.vstack([u[low], self._record.u[hollows]])
        if starts := first_distinct(dips, list(range(len(dips))), _DIPS):
            values = np.append(g[low], self._record.g[hollows])
            explorer.descend(dips[starts], values[starts], pf)
        if order or len(dips):
            learner.distrust()
        self.cut_short |= explorer.cut_short
        for point in known.points[count:]:
            matters = known.radial.half_space_probability(float(norm(point))) > PROBED_SHARE * pf
            if many and matters and learner.score(learner.frame.reduce(1.1 * point[None]))[0] > 0:
                self.beyond.append(point)

    def _strangers(self, u: Floats, order: list[int], known: Regions) -> list[int]:
        """A few of these failing points that do not owe their failure to a known region.

        One that does is safe once it has stepped back from that region's direction.
        """
        axes, progress = known.planes()[0], known.progress(u)
        suspects = first_distinct(u, sorted(order, key=lambda i: progress[i]), _SUSPECTS)
        clear = [i for i in suspects if progress[i] < _CLEAR]
        others = [i for i in suspects if i not in clear][: self._evaluator.remaining]
        if len(clear) < _LEADS and others:
            along = u[others] @ axes.T
            back = u[others] - along.max(axis=1)[:, None] * axes[along.argmax(axis=1)]
            clear += np.array(others)[self._evaluator.values(back) <= 0].tolist()
        return clear[:_LEADS]

    def _new_hollows(self) -> list[int]:
        """Rows of the record."""
        if self.learner.outlook.noise_share > 0.5:
            return []
        rows = self.learner.lessons.hollows().tolist()
        rows = [row for row in rows if row not in self._hollows and self._record.u[row].any()]
        self._hollows.update(rows[:_DIPS])
        return rows[:_DIPS]

    def basins(self) -> Basins | None:
        drawn = self.learner.candidates(3000)
        failing = drawn[drawn.scores <= 0]
        return (
            Basins.of(self.learner.process, failing.z, failing.weights) if len(failing.z) else None
        )

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        """The mass of these candidates in each region, and its most likely failing point."""
        if (basins := self.basins()) is None:
            return []
        points = self.learner.frame.lift(basins.heads, self._run.rng)
        return list(zip(basins.split(failing.z, failing.weights).tolist(), points, strict=True))

    def known_regions(self) -> Regions:
        known, frame = Regions(self.learner.frame.radial), self.learner.frame
        basins = self.basins()
        for point in frame.lift(basins.heads, self._run.rng) if basins else ():
            if norm(point) > 0.1:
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
        u = draw_probes(normal, Regions(radial), pf * PROBED_SHARE, rng)
        g = self._evaluator.values(u)
        order = [int(i) for i in np.argsort(norm(u, axis=1), kind="stable") if g[i] <= 0]
        if leads := first_distinct(u, order, _LEADS):
            try:
                pull_in(self._evaluator.values, u[leads], g[leads])
            except BudgetExhausted:
                self.cut_short = True
        self.probe_calls += self._evaluator.spent - before
        self.learner.refit()
