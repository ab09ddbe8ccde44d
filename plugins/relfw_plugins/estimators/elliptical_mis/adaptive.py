"""The default variant: find the regions, adapt one mixture to all of them, and estimate."""

import math
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Estimate, Estimator, Floats, Run, create
from relfw_plugins.estimators.elliptical_mis.batch import Batch
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.toolkit.sampling.multiple_importance import polar_pool
from relfw_plugins.toolkit.sampling.proposals import OUTER_SCORE, SCORE_STEP
from relfw_plugins.toolkit.sampling.rounds import DEFAULT_COV, MARGIN, out_of_calls
from relfw_plugins.toolkit.sampling.running_estimate import Draws, RunningEstimate
from relfw_plugins.toolkit.sampling.spherical import SphericalMixture
from relfw_plugins.toolkit.search.design_points import listed_regions, with_regions
from relfw_plugins.toolkit.search.region_finder import ASSUMED_PFS, CRUDE_POINTS, RegionFinder

_ENOUGH_FAILURES, _COMMON_FAILURES = 4, 12
# Sampling radii alone suffices if at most this many times Pf lies past the mean failing radius.
_RADIAL_WASTE = 3.0
_PILOT_POINTS = 100
_LEAST_ROUND = 100
# A point with this many times the usual failing point's weight may lie in an unknown region.
_OUTLIER = 8.0
_MOST_WITHOUT_FAILURE = 4000
_NO_FAILURE_THERE = (
    "The search found a likely point on the limit state, but no point drawn about it "
    "failed; that region is thin, or the gradient or stand-in misleads. Check with 'auto'."
)


class AdaptiveMIS:
    def __init__(self, run: Run, finder: RegionFinder) -> None:
        self._run = run
        self._evaluator = run.evaluator
        self._radial = run.evaluator.space.radial
        self._target = run.target_cov or DEFAULT_COV
        self._finder = finder
        self._regions = finder.regions
        self._pool = polar_pool(self._radial.dimension)
        self._proposal = Proposal(self._radial)
        self._running = RunningEstimate(run)
        self._probed_for = math.inf

    def estimate(self) -> Estimate:
        """Find the regions, and sample until the target is met."""
        count = min(CRUDE_POINTS, math.ceil(self._evaluator.remaining / 8))
        crude = self._pilot(SphericalMixture.uniform(self._radial.dimension), count)
        self._finder.begin(crude.u, crude.g)
        if len(self._pool.g) >= _COMMON_FAILURES:
            return self._count()
        self._sample_outwards(count)
        self._probe()
        first = True
        while self._evaluator.remaining and not self._finished():
            if not len(self._pool.g) and self._pool.count >= _MOST_WITHOUT_FAILURE:
                break
            if self._pool.has_room:
                self._proposal.fit(self._regions, self._pool)
            pilot = first or (self._pool.has_room and self._proposal.pilots_needed > 0)
            if pilot:
                density, count = self._proposal.pilot_density(_PILOT_POINTS)
            else:
                density = self._proposal.density()
                count = self._round_size(density)
            self._sample(density, count, pilot)
            self._probe()
            first = False
        shortfall = out_of_calls(self._target) if self._running.pf else ""
        found = self._running.estimate(self._finished(), shortfall)
        diagnostics = {**self._diagnostics(), **found.diagnostics}
        regions = listed_regions(self._finder, found)
        if regions and self._regions.points:
            diagnostics["points_per_region"] = [self._proposal.points_drawn(k) for k in regions]
        warnings = [*[_NO_FAILURE_THERE] * self._missed_a_region(found.pf), *found.warnings]
        found = replace(found, warnings=warnings, diagnostics=diagnostics)
        return with_regions(found, self._finder)

    def _count(self) -> Estimate:
        """Where failure is common, weights would only add noise, and could push Pf past one."""
        if not self._finder.origin_fails:
            self._finder.probe(self._pool.pf)
        counter: Estimator = create("method", "monte-carlo")
        found = counter.estimate(replace(self._run, target_cov=self._target))
        regions = list(listed_regions(self._finder, found).values())
        return replace(found, regions=regions, diagnostics=self._diagnostics())

    def _diagnostics(self) -> dict[str, object]:
        finder = self._finder
        used = {"gradient": finder.gradient_works, "gradient-free": finder.used_regression}
        return {
            "variant": "default",
            "search": " and ".join(name for name, was in used.items() if was) or "radial",
            "n_search_calls": finder.calls,
        }

    def _missed_a_region(self, pf: float) -> bool:
        """Whether no point has failed about a design point that is close enough to matter."""
        radii = [norm(self._regions.points[k]) for k in self._proposal.regions_without_failure()]
        if not (pf and radii) or self._finder.origin_fails:
            return False
        return bool(self._radial.half_space_probability(min(radii)) > pf / 10)

    def _sample_outwards(self, count: int) -> None:
        """Try all directions at ever rarer radii, until several points fail."""
        dimension = self._radial.dimension
        side = -1 if self._finder.origin_fails else 1
        for score in np.arange(SCORE_STEP, OUTER_SCORE, SCORE_STEP):
            negligible = special.ndtr(-score) < self._regions.first_order_pf() / 10
            if negligible or len(self._pool.g) >= _ENOUGH_FAILURES:
                return
            if self._evaluator.remaining < 6 * count:
                return
            stratum = sorted([side * score, side * math.inf])
            self._pilot(SphericalMixture.uniform(dimension, *stratum), count)

    def _probe(self) -> None:
        """Look for more regions, if Pf is now far below what the last look assumed."""
        finder = self._finder
        if self._pool.pf and not finder.gradient_works and not self._regression_pays():
            return
        pf, suffice = self._rough_pf(), self._radii_suffice()
        if finder.radii_suffice and not suffice:  # the last look skipped too much
            self._probed_for = math.inf
        finder.radii_suffice = suffice
        for scale in (pf,) if pf else ASSUMED_PFS:
            if scale < self._probed_for / 10:
                finder.probe(scale)
                self._probed_for = scale
            if self._regions.points:
                return

    def _radii_suffice(self) -> bool:
        """Whether most directions fail at the radii that make up Pf."""
        pool = self._pool
        if len(pool.g) < _ENOUGH_FAILURES or pool.pf < self._regions.first_order_pf():
            return False
        return bool(special.ndtr(-(pool.shares @ pool.points.scores)) < _RADIAL_WASTE * pool.pf)

    def _rough_pf(self) -> float:
        # The heaviest point is left out, since one lucky hit would overstate Pf by far.
        sampled = self._pool.pf * (1 - float(self._pool.shares.max(initial=0)))
        if self._proposal.pilots_needed == 0 and self._running.count and sampled:
            return sampled
        return max(sampled, self._regions.first_order_pf())

    def _regression_pays(self) -> bool:
        """With no gradient and many inputs, sampling radii alone may be the cheaper way."""
        cost = self._finder.regression_cost
        if self._finder.regression_is_cheap or self._regions.points:
            return True
        if self._pool.count < cost / 4:
            return False
        density = self._proposal.density()
        moment = self._pool.second_moment(density)
        return min(moment / self._target**2, self._points_needed(density)) > 3 * cost

    def _points_needed(self, density: SphericalMixture) -> float:
        if self._running.pf:
            return self._running.draws_needed(self._target)
        if self._pool.pf:
            return self._pool.second_moment(density) / self._target**2 - self._running.count
        return math.inf

    def _round_size(self, density: SphericalMixture) -> int:
        """What the target needs, but at most twice the points so far, as the fit may improve."""
        drawn = max(self._pool.count, self._running.count)
        least = max(_LEAST_ROUND, self._running.count // (20 if self._running.is_sound else 4))
        return int(max(least, min(MARGIN * self._points_needed(density), 2 * drawn)))

    def _sample(self, density: SphericalMixture, count: int, pilot: bool) -> None:
        count = min(count, self._evaluator.remaining)
        heavy: list[tuple[float, Floats, float]] = []
        self._running.begin(density, pilot)
        for start in range(0, count, self._evaluator.batch_size):
            batch, log_weights = self._draw(density, min(self._evaluator.batch_size, count - start))
            self._proposal.record(batch)
            failing = np.flatnonzero(batch.g <= 0)
            top = failing[np.argsort(-log_weights[failing])[:10]]
            heavy += [(log_weights[i], batch.u[i].copy(), batch.g[i]) for i in top]
        if self._pool.has_room:
            self._proposal.tighten()
            self._running.retire_poor_rounds(self._pool.second_moment)
            self._investigate(sorted(heavy, key=lambda point: -point[0]), density)
        self._running.report(self._target, 1.0)

    def _pilot(self, density: SphericalMixture, count: int) -> Batch:
        self._running.begin(density, pilot=True)
        return self._draw(density, count)[0]

    def _draw(self, density: SphericalMixture, count: int) -> tuple[Batch, Floats]:
        batch = Batch.draw(self._run, density, count)
        if self._pool.has_room:
            batch.add_to(self._pool)
        log_weights = density.log_weights(batch.polar)
        self._running.add(Draws(batch.u, batch.g, log_weights, count))
        return batch, log_weights

    def _investigate(
        self, heavy: list[tuple[float, Floats, float]], density: SphericalMixture
    ) -> None:
        """Search from the failing points that the proposal did not expect."""
        if not heavy or not (self._finder.gradient_works or self._regression_pays()):
            return
        # The usual weight is the median, with each point counted by its truncated share of Pf.
        log_weights = np.sort(density.log_weights(self._pool.points))
        mass = np.minimum(np.exp(log_weights - log_weights[int(0.9 * len(log_weights))]), 1)
        usual = log_weights[np.searchsorted(mass.cumsum(), mass.sum() / 2)]
        limit = usual + math.log(_OUTLIER) if self._regions.points else -math.inf
        outliers = [(u, g) for log_weight, u, g in heavy if log_weight > limit]
        if outliers:
            u, g = map(np.array, zip(*outliers[:10], strict=True))
            self._finder.investigate(u, g, self._rough_pf())

    def _finished(self) -> bool:
        incomplete = self._pool.has_room and self._proposal.lacks_a_region(self._regions)
        return self._running.meets(self._target) and not incomplete
