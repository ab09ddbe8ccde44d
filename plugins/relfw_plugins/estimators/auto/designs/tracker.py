"""Follows one limit state as the design changes.

Designs are compared by a quantile of the surrogate's scores (the performance measure approach).
Unlike Pf it is smooth and never underflows, and the points that decide it hardly move with the
design, so one pool serves many.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.auto.calibration import Calibration
from relfw_plugins.estimators.auto.designs.check import Check
from relfw_plugins.estimators.auto.designs.contracts import Frame, LimitState
from relfw_plugins.estimators.auto.designs.joint import JointFit
from relfw_plugins.estimators.auto.finish import finished
from relfw_plugins.estimators.auto.loop import LEAST_CALLS, LEAST_ROUND
from relfw_plugins.estimators.auto.start import typical_points
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.surrogates.pool import Pool, Proposal

_FEW_POINTS, _MOST_POINTS = 2000, 100_000
_SMOOTHING, _BETA_STEP = 0.03, 0.15  # in standard deviations
_LEAST_PF, _MOST_PF = 1e-14, 0.5
_SHORT_ROUND = 24


def _chances(positions: Floats) -> Floats:
    return np.asarray(special.ndtr(-positions / 0.7))


def _near_level(positions: Floats) -> Floats:
    return np.asarray(special.ndtr(-positions / 0.1))


@dataclass(frozen=True, eq=False)
class _Points:
    u: Floats
    weights: Floats

    @classmethod
    def of(cls, pool: Pool) -> "_Points":
        # The bulk is never near a quantile, and would only take time.
        kept = np.flatnonzero(pool.positions < 8)
        return cls(pool.at(kept), pool.weights[kept])

    def quantile(self, scores: Floats, pf: float, width: float = 0.0) -> float:
        order = np.argsort(scores, kind="stable")
        masses = self.weights[order].cumsum() - self.weights[order] / 2
        rough = float(np.interp(pf, masses, scores[order]))

        def excess(level: float) -> float:
            return float(self.weights @ special.ndtr((level - scores) / width)) / pf - 1

        if not width or not excess(rough - 8 * width) < 0 < excess(rough + 8 * width):
            return rough
        return float(
            optimize.brentq(excess, rough - 8 * width, rough + 8 * width, xtol=1e-9 * width)
        )


class Tracker:
    def __init__(self, rng: np.random.Generator, limit_state: LimitState, batch_size: int) -> None:
        self._rng, self._state, self._batch_size = rng, limit_state, batch_size
        self._fit = JointFit(rng, limit_state)
        self._proposal: Proposal | None = None
        self._few: _Points
        self._many: _Points | None = None
        self._pf, self._slope, self._offset = 1e-3, 1.0, 0.0
        self._calibration: Calibration | None = None
        self._checked: Floats
        self.n_regions_found = 0
        """How often a probe or a search has shown a region that the surrogate lacked."""

    @property
    def error(self) -> float:
        """That of the surrogate on the latest fresh runs, in standard deviations."""
        return self._fit.error

    def first_points(self, dimension: int, count: int) -> Floats:
        return typical_points(self._rng, dimension, count)

    def fit(self, frame: Frame) -> None:
        self._fit.fit(frame)

    def look_at(self, design: Floats, pf: float | None) -> None:
        """Draw a pool about the least safe points of mass `pf`, or else about failure."""
        rng, fit = self._rng, self._fit
        u = fit.data.u[:, : fit.data.u.shape[1] - len(fit.frame.learnt)]
        u = u[fit.data.relevance > 0.3]
        least = u[np.argsort(fit.section(design).predict(u)[1], kind="stable")[:60]]
        starts = np.vstack([least, 2 * rng.standard_normal((30, u.shape[1]))])
        shift = 0.0
        if pf is not None:
            shift = float(fit.section(design).predict(starts)[1].min())
            shift = (
                self._few.quantile(self._scores(self._few, design), pf) if self._proposal else shift
            )
        for _ in range(4):
            mixture = self._proposal.mixture if self._proposal else None
            section, mass = fit.section(design, shift), _LEAST_PF if pf is None else pf
            self._proposal = Proposal.fitted(rng, section, _chances, starts, mass, mixture)
            pool = self._proposal.pool(rng, _FEW_POINTS)
            self._few, self._pf = _Points.of(pool), pf or min(pool.pf, _MOST_PF)
            before, shift = shift, self._few.quantile(self._scores(self._few, design), self._pf)
            if pool.pf < 3 * self._pf and (pf is None or abs(shift - before) < 0.5):
                break
            pf = self._pf
        scores, beta = self._scores(self._few, design), -special.ndtri(self._pf)
        low, high = (
            self._few.quantile(scores, special.ndtr(s - beta)) for s in (-_BETA_STEP, _BETA_STEP)
        )
        self._slope, fit.pf = max((high - low) / (2 * _BETA_STEP), 1e-6), self._pf
        self._many, self._offset = None, 0.0

    def margin(self, design: Floats, pf: float | None = None) -> float:
        """About how far β at this design exceeds that of `pf`, by the surrogate."""
        scores, width = self._scores(self._few, design), _SMOOTHING * self._slope
        return self._few.quantile(scores, pf or self._pf, width) / self._slope + self._offset

    def sharpen(self, design: Floats, error: float) -> None:
        """Make `margin` as accurate near this design as this relative error of Pf."""
        many, self._offset = self._many_points(error), 0.0
        exact = many.quantile(self._scores(many, design), self._pf) / self._slope
        self._offset = exact - self.margin(design)

    def probabilities(self, designs: Sequence[Floats], error: float) -> Floats:
        """By the surrogate, at designs near that of the pool."""
        many = self._many_points(error)
        return np.array([many.weights @ (self._scores(many, each) <= 0) for each in designs])

    def points(self, design: Floats, count: int) -> Floats:
        """To learn from: most about the quantile, some deep in failure, and a few far from it."""
        scores, weights = self._scores(self._few, design), self._few.weights
        gaps = (scores - self._few.quantile(scores, self._pf)) / self._slope
        width = float(np.clip(self.error, 0.15, 0.6))
        near = np.sqrt(weights) * np.exp(-np.minimum((gaps / width) ** 2 / 2, 50))
        wide = (
            np.exp(-np.minimum(np.abs(gaps), 50) / 1.5)
            * np.minimum(weights / self._pf, 1e-3) ** 0.3
        )
        masses = 0.7 * near / near.sum() + 0.3 * wide / wide.sum()
        u = self._few.u[systematic_resample(masses, count, self._rng.random())]
        return np.asarray(u + 0.1 * self._rng.standard_normal(u.shape))

    def check(
        self,
        cov: float,
        probe_share: float,
        wanted: tuple[float, float] | None = None,
        bound: float | None = None,
        is_short: bool = False,
    ) -> tuple[Run, Estimate]:
        """Estimate Pf on fresh runs, at the centre of the frame.

        It stops early once Pf is surely outside `wanted`. With `bound`, it estimates instead the
        probability of a higher level of g, about that rare, which Pf cannot exceed.
        """
        fit, level = self._fit, 0.0
        run = Run(self._state.evaluator(fit.frame.centre), self._rng, cov)
        if run.evaluator.remaining < LEAST_CALLS:
            return run, Estimate(0.0, None, (0.0, 1.0), False, warnings=[out_of_calls(cov)])
        if bound is not None and not run.evaluator.categorical:
            values = fit.section(fit.frame.centre).predict(self._few.u)[0]
            level, fit.pf = max(self._few.quantile(values, bound), 0.0), bound
        loop = Check(run, cov, self._batch_size, _SHORT_ROUND if is_short else LEAST_ROUND)
        spread = float(np.clip(self.error * (1 - special.ndtri(self._pf)), 0.08, 3))
        known = Calibration.about(spread)
        if (
            self._calibration
            and abs(self.margin(self._checked) - self.margin(fit.frame.centre)) < 0.3
        ):
            known = self._calibration.refitted(1.0)
        loop.prepare(fit, self._state, known, probe_share, level)
        found = finished(run, loop, cov, lambda: bool(wanted and loop.is_outside(*wanted)))
        self._calibration = None if level else loop.ranking.calibration
        self._checked = fit.frame.centre
        self.n_regions_found += loop.search.n_found
        return run, _as_bound(found, level) if level else found

    def _many_points(self, error: float) -> _Points:
        assert self._proposal is not None
        if self._many is None:
            excess = self._proposal.pool(self._rng, _FEW_POINTS).error(_near_level) / error
            count = int(np.clip(_FEW_POINTS * excess**2, _FEW_POINTS, _MOST_POINTS))
            self._many = _Points.of(self._proposal.pool(self._rng, count))
        return self._many

    def _scores(self, points: _Points, design: Floats) -> Floats:
        return self._fit.section(design).predict(points.u)[1]


def _as_bound(found: Estimate, level: float) -> Estimate:
    upper, pf = found.ci[1] if found.ci else 1.0, 0.0
    if found.sample is not None and len(found.sample):
        pf = found.sample.mean(found.sample.g <= -level)[0]
    diagnostics = {**found.diagnostics, "strategy": "fresh runs at a higher level of g, as a bound"}
    bound = Estimate(pf, upper / 1.96, (0.0, upper), found.converged, warnings=found.warnings)
    return replace(bound, diagnostics={**diagnostics, "bounding_probability": found.pf})
