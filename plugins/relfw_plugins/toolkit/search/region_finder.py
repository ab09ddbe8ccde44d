"""Finds the failure regions.

Local searches find regions that the slope of g leads to. Probes, which are single calls far out
in directions that no known region explains, find those that it does not.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, BudgetExhausted, Evaluator, Floats, Run, Sampler
from relfw_plugins.toolkit.sampling.designs import LatinHypercube
from relfw_plugins.toolkit.search import gradient_free
from relfw_plugins.toolkit.search.hlrf import LocalSearch, SearchResult, Status, wide_search
from relfw_plugins.toolkit.search.probes import (
    aligned_probes,
    arc_fails,
    draw_probes,
    effective_distance,
    first_distinct,
)
from relfw_plugins.toolkit.search.regions import FailureRegions, HalfSpace
from relfw_plugins.toolkit.search.roots import bisect_rays
from relfw_plugins.toolkit.search.surfaces import DIFFERENCE_STEP, ModelSurface, RegressionSurface

_MOST_HALF_SPACES = 300
CRUDE_POINTS = 32  # in the first, crude Monte Carlo sample
# While no failure is known, probes are placed as if Pf had each of these values in turn.
ASSUMED_PFS = (1e-3, 1e-6, 1e-10, 1e-15)
_PROBES = 64
_CHEAP_GRADIENT, _CHEAP_SEARCH = 12, 400  # calls
_MANY_INPUTS = 8
# A point is off the limit-state surface if it is this share of its radius from its tangent plane.
_OFF_SURFACE = 0.1
# A search that ends within this many degrees of a known design point has found it again. Sampling
# about that point reaches well past this angle, so the cone cannot hide a neighbour.
_CONE = 12.0
# Probes reach planes that hold the first share of Pf; a design point is kept from the second on.
_PROBED_SHARE, _KEPT_SHARE = 1e-2, 1e-4
# A known half-space explains a failing probe, or a heavily weighted point, from this depth on.
_PROBE_EXPLAINED, _OUTLIER_EXPLAINED = 0.9, 0.99


class RegionFinder:
    """Collects failure regions in `regions`, with at most half of the calls that were left."""

    def __init__(
        self,
        run: Run,
        step: float = DIFFERENCE_STEP,
        guide: Evaluator | None = None,
        sampler: Sampler | None = None,
    ) -> None:
        """`guide` evaluates the function that searches follow: g by default, or its stand-in."""
        self._run = run
        self._sampler = LatinHypercube() if sampler is None else sampler
        self._radial = run.evaluator.space.radial
        self._budget = run.evaluator.remaining // 2
        self._model = self._guide = ModelSurface(run.evaluator, run.rng, step)
        if guide is not None and guide is not run.evaluator:
            self._guide = ModelSurface(guide, run.rng, step)
        self._values = self._model.values
        self._regression = RegressionSurface(run.evaluator, run.rng)
        # Fitted slopes are noisy, so gradient-free searches of one region end further apart.
        self._regression_cone = min(45.0, 14 * math.sqrt(self._radial.dimension))
        self._cheap = self._guide.cost <= _CHEAP_GRADIENT
        self._typical_g = 1.0
        self.regression_cost = self._regression.cost * gradient_free.STEPS
        self.regression_is_cheap = self.regression_cost < _CHEAP_SEARCH
        self.regions = FailureRegions(self._radial)
        self.calls = 0
        self.crude_pf = 0.0
        """The share of the first, crude Monte Carlo points that failed."""
        self.origin_fails = self.cut_short = self.gradient_works = self.used_regression = False
        self.radii_suffice = False
        """Sampling radii alone meets failure often, so minor regions are not worth a search."""

    def begin(self, u: Floats, g: Floats) -> None:
        """Search from the lowest point of a crude Monte Carlo sample, and from fresh points."""
        self._model.remember(u, g)
        self.crude_pf = float(np.mean(g <= 0))
        finite = g[np.abs(g) < ERROR_G]
        self._typical_g = float(np.median(np.abs(finite))) if finite.any() else 1.0
        with self._spending():
            self.origin_fails = bool(self._values(np.zeros((1, u.shape[1])))[0] <= 0)
            self._from_safe(u[[g.argmin()]], 0.0)
            if self._cheap:
                self._from_safe(self._sampler.draw(self._run.rng, 3, u.shape[1]), 0.0)

    def probe(self, pf: float) -> None:
        """Look for every region that could matter beside `pf`, until two rounds find none."""
        with self._spending():
            if not self.origin_fails:
                u = aligned_probes(self.regions, pf * _PROBED_SHARE)
                self._from_probes(u, self._values(u), pf)
            empty_rounds = 0
            while empty_rounds < 2:
                before = len(self.regions.points)
                self._probe_once(max(pf, min(self.regions.first_order_pf(), 30 * pf)))
                empty_rounds = empty_rounds + 1 if len(self.regions.points) == before else 0

    def investigate(self, u: Floats, g: Floats, pf: float) -> None:
        """Search from failing points that no known half-space explains, in the order given."""
        with self._spending():
            self._from_failing(u, g, pf, _OUTLIER_EXPLAINED)

    @contextmanager
    def _spending(self) -> Iterator[None]:
        """Hold the search to its share of the calls, and note when that ends it."""
        evaluator = self._run.evaluator
        before = evaluator.spent
        try:
            with evaluator.limited(self._budget - self.calls), evaluator.stage("searching"):
                yield
        except BudgetExhausted:
            self.cut_short = True
        finally:
            self.calls += evaluator.spent - before

    def _probe_once(self, pf: float) -> None:
        normal = self._sampler.draw(self._run.rng, _PROBES, self._radial.dimension)
        if self.origin_fails:  # rays from the origin then tell nothing
            self._from_safe(np.array([self._opposite(normal[0]), *normal[1:3]]), pf)
            return
        u = draw_probes(normal, self.regions, pf * _PROBED_SHARE, self._run.rng)
        g = self._values(u)
        self._from_probes(u, g, pf)
        # Where g dips below what the known regions predict, a narrow one may lie near.
        residuals = g - self._typical_g * (1 - self.regions.depth(u))
        safe = [i for i in np.argsort(residuals) if g[i] > 0]
        dips = first_distinct(u, safe, 3 if self._cheap else 1)
        self._from_safe(np.array([*u[dips], self._opposite(normal[0])]), pf)
        if dips and not self.regions.points and g[dips[0]] < g.max():
            self._accept(self._by_regression(u[dips[0]], g[dips[0]]), pf, regression=True)

    def _from_probes(self, u: Floats, g: Floats, pf: float) -> None:
        """Search from the probes that fail, the nearest first."""
        failing = np.flatnonzero(g <= 0)
        failing = failing[np.argsort(norm(u[failing], axis=1), kind="stable")]
        self._from_failing(u[failing], g[failing], pf, _PROBE_EXPLAINED)

    def _opposite(self, noise: Floats) -> Floats:
        """A start on the far side from the known regions."""
        return noise - 0.5 * sum(self.regions.points, np.zeros_like(noise))

    def _from_safe(self, u: Floats, pf: float) -> None:
        if not self._run.evaluator.categorical or self._guide is not self._model:
            for outcome in self._by_gradient(u, self._guide.values(u)):
                self._accept(outcome, pf)

    def _from_failing(self, u: Floats, g: Floats, pf: float, explained: float) -> None:
        patience, together = (6, 3) if self._cheap else (3, 1)
        fruitless = 0
        while fruitless < patience:
            unexplained = self.regions.depth(u) < explained
            u, g = u[unexplained], g[unexplained]
            if not len(u):
                return
            starts, values, u, g = u[:together], g[:together], u[together:], g[together:]
            if not self.origin_fails:
                starts, values = bisect_rays(self._values, starts, values)
            before = len(self.regions.points)
            guided = values if self._guide is self._model else self._guide.values(starts)
            outcomes = self._by_gradient(starts, guided)
            for start, value, outcome in zip(starts, values, outcomes, strict=True):
                self._cover(start, value, outcome, pf, explained)
            fruitless = fruitless + len(starts) if len(self.regions.points) == before else 0

    def _cover(
        self, start: Floats, g: float, outcome: SearchResult, pf: float, explained: float
    ) -> None:
        """Make sure that a half-space covers a failing point, however its search ended."""
        region = self._accept(outcome, pf)
        if self.regions.depth(start[None])[0] >= explained:
            return
        radius, least = float(norm(start)), pf * _PROBED_SHARE
        if self.radii_suffice and not self.regression_is_cheap:
            return
        if not self._followed_surface(start, outcome):
            outcome = self._by_regression(start, g)
            region = self._accept(outcome, pf, regression=True)
            if self.regions.depth(start[None])[0] >= explained:
                return
        # With few inputs the point's own direction is telling; with many it is mostly noise.
        axis = start / radius
        if outcome.tangents and not self._matters(radius, least):
            axis = outcome.tangents[0].normal
        distance = float(axis @ start)
        if distance <= 0 or not self._matters(distance, least):
            return
        if region is None:
            self._record(distance * axis, pf, _CONE)
        elif self.regions.nearest(axis, any_plane=True)[1] > _CONE / 2:
            self._add_half_space(HalfSpace(axis, distance, region))

    def _followed_surface(self, start: Floats, outcome: SearchResult) -> bool:
        """Whether a search from a point of the surface stayed with the mode that fails there."""
        if outcome.status not in (Status.CONVERGED, Status.KNOWN):
            return False
        first, *later = outcome.tangents
        jumps = abs(first.gap) > _OFF_SURFACE * norm(start)
        # Well outside failure, the slope may be that of another mode, which hides this one.
        strayed = any(tangent.gap > _OFF_SURFACE * norm(tangent.anchor) for tangent in later)
        return not (jumps or strayed) and self._connected(start, outcome.point)

    def _search(self, cone: float) -> LocalSearch:
        search = wide_search(self._radial, from_origin=not self.origin_fails)
        return replace(search, is_known=lambda point: self.regions.has_near(point, cone))

    def _by_gradient(self, u: Floats, g: Floats) -> list[SearchResult]:
        outcomes = self._search(_CONE / 2).run(self._guide, u, g)
        self.gradient_works |= any(outcome.status is Status.CONVERGED for outcome in outcomes)
        return outcomes

    def _by_regression(self, start: Floats, g: float) -> SearchResult:
        self.used_regression = True
        search = self._search(0.8 * self._regression_cone)
        return gradient_free.search_without_gradient(search, self._regression, start, g)

    def _accept(self, outcome: SearchResult, pf: float, regression: bool = False) -> int | None:
        """Return the region that a search ended in, and record it if it is new."""
        if outcome.status is Status.KNOWN:
            half_space = self.regions.nearest(outcome.point)[0]
            return half_space.region if half_space else None
        if outcome.status is Status.CONVERGED and outcome.point.any():
            return self._record(outcome.point, pf, self._regression_cone if regression else _CONE)
        return None

    def _record(self, point: Floats, pf: float, cone: float) -> int | None:
        near, angle = self.regions.nearest(point)
        if near and angle < cone:
            return near.region
        distance = radius = float(norm(point))
        if self.origin_fails:  # on the ring's inner sphere the radius says nothing of Pf
            distance = self._radial.half_space_distance(0.02)
        elif len(point) >= _MANY_INPUTS:
            distance = effective_distance(self._values, point, self._radial.draw(self._run.rng, 4))
        if not self._matters(distance, pf * (_PROBED_SHARE if self.radii_suffice else _KEPT_SHARE)):
            return None
        points = self.regions.points
        joins = near and self._connected(point, near.axis * norm(points[near.region]))
        region = near.region if near and joins else len(points)
        self._add_half_space(HalfSpace(point / radius, distance, region, point))
        if not joins:
            points.append(point)
        return region

    def _connected(self, point: Floats, other: Floats) -> bool:
        """Whether failure goes on between two points: along a ridge, or through the origin."""
        return self.origin_fails or not other.any() or arc_fails(self._values, point, other)

    def _matters(self, distance: float, probability: float) -> bool:
        return self._radial.half_space_probability(distance) >= probability

    def _add_half_space(self, half_space: HalfSpace) -> None:
        if len(self.regions.half_spaces) >= _MOST_HALF_SPACES:
            raise BudgetExhausted("There are too many regions.")
        self.regions.half_spaces.append(half_space)
