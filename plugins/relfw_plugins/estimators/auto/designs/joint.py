"""Fits the usual learners to the runs of all designs, in the frame of one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import ERROR_G, Floats, Integers
from relfw_plugins.estimators.auto.designs.contracts import Frame, LimitState
from relfw_plugins.estimators.auto.selection import Choice, Selection
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron, TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet, is_ordinary

_EXACT = 0.015  # a surrogate with this error, in standard deviations, is kept with no contest
_LEAST_JUDGED = 8
_STEP = 0.5  # in a frame's coordinates


@dataclass(frozen=True, eq=False)
class Section:
    """A joint surrogate at one design, with `shift` taken off its scores."""

    joint: Surrogate
    frame: Frame
    design: Floats
    shift: float = 0.0

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values, scores = self.joint.predict(self.frame.points(u, self.design))
        return values, scores - self.shift

    def gradients(self, u: Floats) -> Floats:
        return self.joint.gradients(self.frame.points(u, self.design))[:, : u.shape[1]]


@dataclass(frozen=True, eq=False)
class _MovingRegion:
    """Tangent planes at one design, and how their distances change with each variable."""

    region: Polyhedron
    design: Floats
    rates: Floats

    def within(self, frame: Frame) -> Polyhedron:
        normals, distances, slopes = self.region.normals, self.region.distances, self.region.slopes
        tilts = np.tile(-(self.rates * frame.scale)[frame.learnt], (len(normals), 1))
        distances = distances + self.rates @ (frame.centre - self.design)
        return Polyhedron(np.hstack([normals, tilts]), distances, slopes)


class JointFit:
    def __init__(self, rng: np.random.Generator, limit_state: LimitState) -> None:
        self._rng, self._limit_state = rng, limit_state
        self._planes, self._regions = TangentPlanes(), list[_MovingRegion]()
        self._selections: dict[int, Selection] = {}
        self._n_fitted = self._n_judged = 0
        self.frame: Frame
        self.choice: Choice
        self.data: TrainingSet
        self.numbers: Integers
        """Those of the runs in `data`."""
        self.error = 1.0
        """That of the surrogate before this one, on fresh runs, in standard deviations."""
        self.pf = 1e-3

    def section(self, design: Floats, shift: float = 0.0) -> Section:
        return Section(self.choice.surrogate, self.frame, design, shift)

    def fit(self, frame: Frame, clear: float = 1.0) -> None:
        """The learners are first judged on the runs that they have not seen."""
        n_runs, known = self._limit_state.model.n_runs, None
        if self._n_fitted:
            if frame is self.frame and n_runs == self._n_fitted:
                return
            known, numbers = self._training_set(self.frame, self.choice.surrogate)
            self._judge(known, numbers >= max(self._n_fitted, self._n_judged))
        if known is not None and frame is self.frame:
            self.data, self.numbers = known, numbers
        else:
            self.data, self.numbers = self._training_set(frame, None)
            if known is not None:
                self.data = replace(self.data, unit=known.unit, error=known.error)
            if known is not None and frame.learnt == self.frame.learnt:
                factors = np.ones(self.data.u.shape[1])
                factors[len(factors) - len(frame.learnt) :] = (frame.scale / self.frame.scale)[
                    frame.learnt
                ]
                points, gradients = known.gradient_points, known.gradients * factors
                self.data = replace(self.data, gradient_points=points, gradients=gradients)
        self.frame, self._n_fitted = frame, n_runs
        self._planes.regions = [region.within(frame) for region in self._regions]
        self.choice = self._selection.fitted(self.data, clear)

    def judge_at_centre(self, u: Floats, g: Floats) -> None:
        self._selection.judge(self.frame.points(u, self.frame.centre), g)
        self._n_judged = self._limit_state.model.n_runs

    def add_regions(self, regions: Sequence[Polyhedron]) -> None:
        """Of the frame's centre. A run at each variable's next value shows how they move."""
        frame = self.frame
        pairs = [(each, point) for each in regions if (point := each.closest()) is not None]
        steps = np.diag(_STEP * np.minimum(frame.scale, 1) * np.where(frame.centre > 0.5, -1, 1))
        evaluators = [self._limit_state.evaluator(frame.centre + s) for s in (0 * steps[0], *steps)]
        count = max(len(pairs), self._limit_state.model.batch_size)
        if not pairs or evaluators[0].remaining < 4 * count * len(evaluators):
            return
        u = self._rng.standard_normal((count, len(pairs[0][1])))
        u[: len(pairs)] = [point for _, point in pairs]
        g = np.array([evaluator.values(u) for evaluator in evaluators])
        g[:, (np.abs(g) >= ERROR_G).any(axis=0)] = 0
        for (region, _), own in zip(pairs, g.T, strict=False):
            rates = (own[1:] - own[0]) / steps.diagonal() / region.slopes.mean()
            self._regions.append(_MovingRegion(region, frame.centre, rates))

    @property
    def _selection(self) -> Selection:
        dimension = self.data.u.shape[1]
        if dimension not in self._selections:
            self._selections[dimension] = Selection(self._rng, self._planes)
        return self._selections[dimension]

    def _judge(self, data: TrainingSet, is_new: np.ndarray) -> None:
        rows = np.flatnonzero(is_new & (data.relevance > 0.3))
        if len(rows) < _LEAST_JUDGED:
            return
        u, g = data.u[rows], data.g[rows]
        values, scores = self.choice.surrogate.predict(u)
        if data.tied[rows].all():
            self.error = float(np.mean((scores <= 0) != (g <= 0)))
        elif (usable := is_ordinary(g)).any():
            # Far from the limit state, only relative errors count.
            misses = np.abs(values - g)[usable] / np.hypot(data.unit, g[usable] / 3)
            self.error = float(np.quantile(misses, 0.7))
        if self.error > _EXACT:
            self._selection.judge(u, g)

    def _training_set(self, frame: Frame, last: Surrogate | None) -> tuple[TrainingSet, Integers]:
        u, g, table, numbers = self._limit_state.runs(frame)
        runs = Runs(self._limit_state.evaluator(frame.centre), 1, np.empty, len(frame.learnt))
        # The first runs are taken for typical ones.
        nearest = np.argsort(np.linalg.norm(u, axis=1), kind="stable")[: runs.n_typical]
        order = np.append(nearest, np.setdiff1d(np.arange(len(g)), nearest))
        runs.add(u[order], g[order], table[order])
        reach = runs.reach(self.pf) + bool(frame.learnt)
        return runs.training_set(last, reach), numbers[order]
