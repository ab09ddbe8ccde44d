"""The default variant: find the regions, adapt one mixture to all of them, and estimate."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from relfw.plugin import Estimate, Estimator, Floats, Run, create
from relfw_plugins.estimators.elliptical_mis.explorer import Explorer
from relfw_plugins.estimators.elliptical_mis.pool import Batch, Pool
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.estimators.elliptical_mis.report import counted_estimate, weighted_estimate
from relfw_plugins.estimators.elliptical_mis.rings import OUTER_SCORE
from relfw_plugins.estimators.elliptical_mis.tally import Tally
from relfw_plugins.samplers.spherical import SphericalMixture

DEFAULT_COV = 0.03
_SURVEY_POINTS = 32
_SURVEY_STEP = 1.25
_SURVEY_FAILURES, _COMMON_FAILURES = 4, 12
# Radii suffice if the shell beyond the mean failing one holds at most this many times Pf.
_RADIAL_WASTE = 3.0
_PILOT_POINTS = 100
_LEAST_ROUND = 100
# Rounds aim past the target, since creeping up on it would stop runs on a lucky streak.
_MARGIN = 1.12
# A point this many times as heavy as the usual failing one may lie in an unknown region.
_OUTLIER = 8.0
# Past this many failing points or coordinates in the pool, the proposal stays as it is.
_POOL_POINTS, _POOL_COORDINATES = 20_000, 10_000_000
# With nothing found, probes go out to planes beside ever smaller probabilities.
_BLIND_SCALES = (1e-3, 1e-6, 1e-10, 1e-15)
_BLIND_POINTS = 4000


class Adaptive:
    def __init__(self, run: Run, explorer: Explorer) -> None:
        self._run = run
        self._evaluator = run.evaluator
        self._radial = run.evaluator.space.radial
        self._target = run.target_cov or DEFAULT_COV
        self._explorer = explorer
        self._regions = explorer.regions
        self._pool = Pool(self._radial.dimension)
        self._proposal = Proposal(self._radial)
        self._tally = Tally(run)
        self._probed_for = math.inf

    def estimate(self) -> Estimate:
        count = min(_SURVEY_POINTS, math.ceil(self._evaluator.remaining / 8))
        typical, _ = self._draw(SphericalMixture.uniform(self._radial.dimension), count, pilot=True)
        self._explorer.begin(typical.u, typical.g)
        if len(self._pool.g) >= _COMMON_FAILURES:
            return self._count()
        self._survey(count)
        self._probe()
        first = True
        while self._evaluator.remaining and not self._finished() and not self._hopeless():
            if self._adapting:
                self._proposal.fit(self._regions, self._pool)
            pilot = first or (self._adapting and self._proposal.trials > 0)
            if pilot:
                density, count = self._proposal.trial_density(_PILOT_POINTS)
            else:
                density = self._proposal.density()
                count = self._round_size(density)
            self._sample(density, count, pilot)
            self._probe()
            first = False
        return weighted_estimate(
            self._tally, self._explorer, self._proposal, self._target, self._finished()
        )

    def _count(self) -> Estimate:
        """Where failure is common, weights would only add noise, and could push Pf past one."""
        if not self._explorer.origin_fails:
            self._explorer.probe(self._pool.pf)
        counter: Estimator = create("method", "monte-carlo")
        found = counter.estimate(replace(self._run, target_cov=self._target))
        return counted_estimate(found, self._explorer)

    def _survey(self, count: int) -> None:
        """Try all directions at ever rarer radii, until several points fail."""
        dimension = self._radial.dimension
        side = -1 if self._explorer.origin_fails else 1
        for score in np.arange(_SURVEY_STEP, OUTER_SCORE, _SURVEY_STEP):
            negligible = special.ndtr(-score) < self._regions.first_order_pf() / 10
            if negligible or len(self._pool.g) >= _SURVEY_FAILURES:
                return
            if self._evaluator.remaining < 6 * count:
                return
            band = sorted([side * score, side * math.inf])
            self._draw(SphericalMixture.uniform(dimension, *band), count, pilot=True)

    def _probe(self) -> None:
        """Look for more regions, if Pf is now far below what the last look assumed."""
        explorer = self._explorer
        if self._pool.pf and not explorer.slopes_work and not self._worth_a_cloud_search():
            return
        pf = self._rough_pf()
        suffice = self._radii_suffice()
        if explorer.radii_suffice and not suffice:  # the last look skipped too much
            self._probed_for = math.inf
        explorer.radii_suffice = suffice
        for scale in (pf,) if pf else _BLIND_SCALES:
            if scale < self._probed_for / 10:
                explorer.probe(scale)
                self._probed_for = scale
            if self._regions.points:
                return

    def _radii_suffice(self) -> bool:
        """Whether most directions fail at the radii that make up Pf."""
        pool = self._pool
        if len(pool.g) < _SURVEY_FAILURES or pool.pf < self._regions.first_order_pf():
            return False
        return bool(special.ndtr(-(pool.shares @ pool.failing.scores)) < _RADIAL_WASTE * pool.pf)

    def _rough_pf(self) -> float:
        # Without its heaviest point, since one lucky hit would overstate it by far.
        sampled = self._pool.pf * (1 - float(self._pool.shares.max(initial=0)))
        if self._proposal.trials == 0 and self._tally.count and sampled:
            return sampled
        return max(sampled, self._regions.first_order_pf())

    def _worth_a_cloud_search(self) -> bool:
        """With no gradient and many inputs, sampling radii alone may be the cheaper way."""
        cost = self._explorer.cloud_search_cost
        if self._explorer.cloud_is_cheap or self._regions.points:
            return True
        if self._pool.count < cost / 4:
            return False
        density = self._proposal.density()
        moment = self._pool.second_moment(density)
        return min(moment / self._target**2, self._points_needed(density)) > 3 * cost

    @property
    def _adapting(self) -> bool:
        held = len(self._pool.g)
        return held < _POOL_POINTS and held * self._radial.dimension < _POOL_COORDINATES

    def _points_needed(self, density: SphericalMixture) -> float:
        if self._tally.pf:
            return self._tally.count * ((self._tally.cov / self._target) ** 2 - 1)
        if self._pool.pf:
            return self._pool.second_moment(density) / self._target**2 - self._tally.count
        return math.inf

    def _round_size(self, density: SphericalMixture) -> int:
        """What the target needs, but at most twice the points so far, as the fit may improve."""
        drawn = max(self._pool.count, self._tally.count)
        least = max(_LEAST_ROUND, self._tally.count // (20 if self._tally.is_sound else 4))
        return int(max(least, min(_MARGIN * self._points_needed(density), 2 * drawn)))

    def _sample(self, density: SphericalMixture, count: int, pilot: bool) -> None:
        count = min(count, self._evaluator.remaining)
        heavy: list[tuple[float, Floats, float]] = []
        for start in range(0, count, self._evaluator.batch_size):
            batch, log_weights = self._draw(
                density, min(self._evaluator.batch_size, count - start), pilot
            )
            self._proposal.record(batch)
            failing = np.flatnonzero(batch.g <= 0)
            top = failing[np.argsort(-log_weights[failing])[:10]]
            heavy += [(log_weights[i], batch.u[i].copy(), batch.g[i]) for i in top]
        if self._adapting:
            self._proposal.judge_trials()
            self._tally.retire_poor_rounds(self._pool)
            self._investigate(sorted(heavy, key=lambda point: -point[0]), density)

    def _draw(self, density: SphericalMixture, count: int, pilot: bool) -> tuple[Batch, Floats]:
        batch = Batch.draw(self._run, density, count)
        if self._adapting:
            self._pool.add(batch)
        return batch, self._tally.add(batch, pilot)

    def _investigate(
        self, heavy: list[tuple[float, Floats, float]], density: SphericalMixture
    ) -> None:
        """Search from the failing points that the density did not expect."""
        if not heavy or not (self._explorer.slopes_work or self._worth_a_cloud_search()):
            return
        # The usual weight: the median one, counting each point by its tempered share of Pf.
        log_weights = np.sort(density.log_weights(self._pool.failing))
        mass = np.minimum(np.exp(log_weights - log_weights[int(0.9 * len(log_weights))]), 1)
        usual = log_weights[np.searchsorted(mass.cumsum(), mass.sum() / 2)]
        limit = usual + math.log(_OUTLIER) if self._regions.points else -math.inf
        outliers = [(u, g) for log_weight, u, g in heavy if log_weight > limit]
        if outliers:
            u, g = map(np.array, zip(*outliers[:10], strict=True))
            self._explorer.investigate(u, g, self._rough_pf())

    def _finished(self) -> bool:
        behind = self._adapting and self._proposal.is_behind(self._regions)
        return self._tally.cov <= self._target and self._tally.is_sound and not behind

    def _hopeless(self) -> bool:
        return not len(self._pool.g) and self._pool.count >= _BLIND_POINTS
