"""Radial importance sampling (Harbitz 1986), with the adaptive radius of Grooteman (2008).

It samples outside a sphere, which shrinks as closer failures turn up. The sphere stands a little
back from the closest, and a tenth of the points stay inside it, so too large a radius costs
variance and not bias. `diagnostics["radius"]` is the distance of the closest failure.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from relfw.plugin import ALL_INVARIANCES, BudgetExhausted, Capabilities, Estimate, Run
from relfw_plugins.toolkit.sampling.multiple_importance import empty_pool
from relfw_plugins.toolkit.sampling.proposals import OUTER_SCORE, SCORE_STEP, RadialStrata
from relfw_plugins.toolkit.sampling.rounds import (
    COMMON_PF,
    LEAST_POINTS,
    ImportanceSource,
    Rounds,
    SamplingEstimator,
)
from relfw_plugins.toolkit.search.roots import bisect_rays

_PILOT_POINTS, _PILOT_FAILURES = (100, 1000), 3
# Of the probability outside the sphere, this share lies further out than the closest failure.
_BEYOND_SHARE = 0.8
# Some points stay inside the sphere, in strata this far in, in case failure lies closer.
_INNER_DEPTHS, _SHARES = np.array([1.5, 0.5, 0.0]), (0.02, 0.03, 0.05, 0.9)


@dataclass(frozen=True)
class RadialIS(SamplingEstimator):
    """Samples outside a safe sphere, which shrinks to the closest failure. For a few inputs."""

    capabilities = Capabilities(
        categorical=True,
        discrete=True,
        elliptical=True,
        dimensions=(1, 6),
        invariances=ALL_INVARIANCES,
    )

    def default_max_calls(self, dimension: int) -> int:
        return 1_000_000

    def estimate(self, run: Run) -> Estimate:
        return _Sphere(run, Rounds(run, self.sampler)).estimate()


class _Sphere:
    def __init__(self, run: Run, rounds: Rounds) -> None:
        self._run, self._rounds = run, rounds
        self._radial = run.evaluator.space.radial
        self._pool = empty_pool(self._radial.dimension)
        self._closest = math.inf

    def estimate(self) -> Estimate:
        rounds = self._rounds
        scores = [-math.inf, *np.arange(SCORE_STEP, OUTER_SCORE, SCORE_STEP)]
        for count, score in product(_PILOT_POINTS, scores):
            if len(self._pool.g) < _PILOT_FAILURES:
                rounds.draw(self._outside(score), count, pilot=True)
        if len(self._pool.g):
            self._shrink()
            rounds.until_met(self._source, LEAST_POINTS, math.inf, self._review)
        found = rounds.estimate()
        return replace(found, diagnostics={**found.diagnostics, "radius": self._closest})

    def _source(self) -> ImportanceSource:
        outside = special.ndtr(-self._radial.score(self._closest)) / _BEYOND_SHARE
        common = outside > _SHARES[-1] or self._pool.pf > COMMON_PF
        return self._outside(-math.inf if common else -float(special.ndtri(outside)))

    def _outside(self, score: float) -> ImportanceSource:
        strata = RadialStrata.plain(self._radial)
        if score > -math.inf:
            strata = RadialStrata(self._radial, score - _INNER_DEPTHS, _SHARES)
        return ImportanceSource(self._run, strata, self._pool if self._pool.has_room else None)

    def _shrink(self) -> None:
        """Follow the rays of the closest failing points in, if they lie inside the sphere."""
        pool = self._pool
        radii = np.linalg.norm(pool.points, axis=1)
        rows = np.argsort(radii)[:_PILOT_FAILURES]
        rows = rows[radii[rows] < self._closest]
        self._closest = min(self._closest, float(radii.min()))
        try:
            inner = bisect_rays(self._run.evaluator.values, pool.points[rows], pool.g[rows])[0]
        except BudgetExhausted:
            return
        self._closest = float(np.linalg.norm(inner, axis=1).min(initial=self._closest))

    def _review(self) -> None:
        if self._pool.has_room:
            self._shrink()
            self._rounds.retire_poor_rounds(self._pool)
