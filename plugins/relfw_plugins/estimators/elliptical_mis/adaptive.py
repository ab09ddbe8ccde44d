"""The default variant: find the regions, adapt one mixture to all of them, and estimate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from relfw.plugin import Estimate, Estimator, Floats, Run, create
from relfw_plugins.estimators.elliptical_mis.batch import Batch, polar_pool
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.estimators.elliptical_mis.report import counted_estimate, weighted_estimate
from relfw_plugins.toolkit.sampling.rounds import DEFAULT_COV, MARGIN
from relfw_plugins.toolkit.sampling.spherical import SphericalMixture
from relfw_plugins.toolkit.sampling.tally import Draws, Tally
from relfw_plugins.toolkit.search.explorer import BLIND_SCALES, TYPICAL_POINTS, Explorer
from relfw_plugins.toolkit.search.rings import OUTER_SCORE, SURVEY_STEP

_SURVEY_FAILURES, _COMMON_FAILURES = 4, 12
# Radii suffice if the shell beyond the mean failing one holds at most this many times Pf.
_RADIAL_WASTE = 3.0
_PILOT_POINTS = 100
_LEAST_ROUND = 100
# A point this many times as heavy as the usual failing one may lie in an unknown region.
_OUTLIER = 8.0
_BLIND_POINTS = 4000


class Adaptive:
    def __init__(self, run: Run, explorer: Explorer) -> None:
        self._run = run
        self._evaluator = run.evaluator
        self._radial = run.evaluator.space.radial
        self._target = run.target_cov or DEFAULT_COV
        self._explorer = explorer
        self._regions = explorer.regions
        self._pool = polar_pool(self._radial.dimension)
        self._proposal = Proposal(self._radial)
        self._tally = Tally(run)
        self._probed_for = math.inf
        self.failure_is_common = False

    def explore(self, leads: Callable[[], None] = lambda: None) -> None:
        """Find the regions. `leads` follows up what is known already, before any probe."""
        count = min(TYPICAL_POINTS, math.ceil(self._evaluator.remaining / 8))
        typical = self._pilot(SphericalMixture.uniform(self._radial.dimension), count)
        self._explorer.begin(typical.u, typical.g)
        self.failure_is_common = len(self._pool.g) >= _COMMON_FAILURES
        if not self.failure_is_common:
            leads()
            self._survey(count)
            self.probe()

    def estimate(self) -> Estimate:
        """After `explore`."""
        if self.failure_is_common:
            return self._count()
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
            self.probe()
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
        for score in np.arange(SURVEY_STEP, OUTER_SCORE, SURVEY_STEP):
            negligible = special.ndtr(-score) < self._regions.first_order_pf() / 10
            if negligible or len(self._pool.g) >= _SURVEY_FAILURES:
                return
            if self._evaluator.remaining < 6 * count:
                return
            band = sorted([side * score, side * math.inf])
            self._pilot(SphericalMixture.uniform(dimension, *band), count)

    def probe(self, measured: float = 0.0, directed: bool = False) -> None:
        """Look for more regions, if Pf is now far below what the last look assumed.

        Another sampler may have `measured` it, and found that failure is `directed`, not radial.
        """
        explorer = self._explorer
        if self._pool.pf and not explorer.slopes_work and not self._worth_a_cloud_search():
            return
        pf = measured or self.rough_pf()
        suffice = not directed and self._radii_suffice(measured or self._pool.pf)
        if explorer.radii_suffice and not suffice:  # the last look skipped too much
            self._probed_for = math.inf
        explorer.radii_suffice = suffice
        for scale in (pf,) if pf else BLIND_SCALES:
            if scale < self._probed_for / 10:
                explorer.probe(scale)
                self._probed_for = scale
            if self._regions.points:
                return

    def _radii_suffice(self, pf: float) -> bool:
        """Whether most directions fail at the radii that make up Pf."""
        pool = self._pool
        if len(pool.g) < _SURVEY_FAILURES or pool.pf < self._regions.first_order_pf():
            return False
        return bool(special.ndtr(-(pool.shares @ pool.points.scores)) < _RADIAL_WASTE * pf)

    def rough_pf(self) -> float:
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
        return self._pool.has_room(self._radial.dimension)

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
        return int(max(least, min(MARGIN * self._points_needed(density), 2 * drawn)))

    def _sample(self, density: SphericalMixture, count: int, pilot: bool) -> None:
        count = min(count, self._evaluator.remaining)
        heavy: list[tuple[float, Floats, float]] = []
        self._tally.begin(density, pilot)
        for start in range(0, count, self._evaluator.batch_size):
            batch, log_weights = self._draw(density, min(self._evaluator.batch_size, count - start))
            self._proposal.record(batch)
            failing = np.flatnonzero(batch.g <= 0)
            top = failing[np.argsort(-log_weights[failing])[:10]]
            heavy += [(log_weights[i], batch.u[i].copy(), batch.g[i]) for i in top]
        if self._adapting:
            self._proposal.judge_trials()
            self._tally.retire_poor_rounds(self._pool.second_moment)
            self._investigate(sorted(heavy, key=lambda point: -point[0]), density)
        self._tally.report(self._target, 1.0)

    def _pilot(self, density: SphericalMixture, count: int) -> Batch:
        self._tally.begin(density, pilot=True)
        return self._draw(density, count)[0]

    def _draw(self, density: SphericalMixture, count: int) -> tuple[Batch, Floats]:
        batch = Batch.draw(self._run, density, count)
        if self._adapting:
            batch.add_to(self._pool)
        log_weights = density.log_weights(batch.polar)
        self._tally.add(Draws(batch.u, batch.g, log_weights, count))
        return batch, log_weights

    def _investigate(
        self, heavy: list[tuple[float, Floats, float]], density: SphericalMixture
    ) -> None:
        """Search from the failing points that the density did not expect."""
        if not heavy or not (self._explorer.slopes_work or self._worth_a_cloud_search()):
            return
        # The usual weight: the median one, counting each point by its tempered share of Pf.
        log_weights = np.sort(density.log_weights(self._pool.points))
        mass = np.minimum(np.exp(log_weights - log_weights[int(0.9 * len(log_weights))]), 1)
        usual = log_weights[np.searchsorted(mass.cumsum(), mass.sum() / 2)]
        limit = usual + math.log(_OUTLIER) if self._regions.points else -math.inf
        outliers = [(u, g) for log_weight, u, g in heavy if log_weight > limit]
        if outliers:
            u, g = map(np.array, zip(*outliers[:10], strict=True))
            self._explorer.investigate(u, g, self.rough_pf())

    def _finished(self) -> bool:
        behind = self._adapting and self._proposal.is_behind(self._regions)
        return self._tally.meets(self._target) and not behind

    def _hopeless(self) -> bool:
        return not len(self._pool.g) and self._pool.count >= _BLIND_POINTS
