"""Finds the failure regions.

Local searches find regions that the slope of g leads to. Probes, which are single calls far out
in directions that no known region explains, find those that it does not.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, BudgetExhausted, Evaluator, Floats, Run, Sampler
from relfw_plugins.toolkit.search import gradient_free
from relfw_plugins.toolkit.search.design_points import Ending, Outcome, Search
from relfw_plugins.toolkit.search.facets import Facet, Regions
from relfw_plugins.toolkit.search.probes import (
    aligned_probes,
    draw_probes,
    first_distinct,
)
from relfw_plugins.toolkit.search.rays import arc_fails, pull_in, typical_distance
from relfw_plugins.toolkit.search.recall import Recall
from relfw_plugins.toolkit.search.rings import wide_ring
from relfw_plugins.toolkit.search.surfaces import CloudSurface, ModelSurface

MAX_FACETS = 300
TYPICAL_POINTS = 32
# With nothing found, probes go out to planes beside ever smaller probabilities.
BLIND_SCALES = (1e-3, 1e-6, 1e-10, 1e-15)
_PROBES = 64
_CHEAP_GRADIENT, _CHEAP_SEARCH = 12, 400  # calls
_MANY_INPUTS = 8
# A point is off the boundary if its tangent is further away than this share of its radius.
_ASTRAY = 0.1
# Searches that end within this angle of a facet have found it again. Sampling about the facet
# reaches well past it, so the cone cannot hide a neighbour.
_CONE = 12.0
# Shares of Pf: probes reach planes that hold the first; a search keeps those above the second.
_PROBED_SHARE, _KEPT_SHARE = 1e-2, 1e-4
# A failing probe this far towards a facet is put down to it; a heavy point must be on its plane.
_PROBE_EXPLAINED, _OUTLIER_EXPLAINED = 0.9, 0.99


class Explorer:
    def __init__(self, run: Run, guide: Evaluator, sampler: Sampler, step: float) -> None:
        """`guide` evaluates the function that searches follow: g itself, or its stand-in."""
        self._run = run
        self._sampler = sampler
        self._radial = run.evaluator.space.radial
        self._has_stand_in = guide is not run.evaluator
        self._budget = run.evaluator.remaining // 2
        self._slopes = ModelSurface(guide, run.rng, step)
        self._recall = Recall(run.evaluator) if self._has_stand_in else self._slopes.recall
        self._cloud = CloudSurface(run.evaluator, run.rng)
        self._cloud_cone = gradient_free.cone(self._radial.dimension)
        self._cheap = self._slopes.cost <= _CHEAP_GRADIENT
        self._typical_g = 1.0
        self.regions = Regions(self._radial)
        self.calls = 0
        self.typical_pf = 0.0
        """The share of the first typical points that failed."""
        self.origin_fails = False
        self.cut_short = False
        self.slopes_work = False
        self.used_cloud = False
        self.radii_suffice = False
        """Sampling radii alone meets failure often, so minor regions are not worth a search."""

    @property
    def cloud_search_cost(self) -> int:
        return self._cloud.cost * gradient_free.STEPS

    @property
    def cloud_is_cheap(self) -> bool:
        return self.cloud_search_cost < _CHEAP_SEARCH

    def begin(self, u: Floats, g: Floats) -> None:
        """Follow the slope from the lowest of some typical points, and from fresh ones."""
        self._recall.note(u, g)
        self.typical_pf = float(np.mean(g <= 0))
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
                self._chase(u, self._values(u), pf)
            dry_rounds = 0
            while dry_rounds < 2:
                before = len(self.regions.points)
                self._probe_once(max(pf, min(self.regions.first_order_pf(), 30 * pf)))
                dry_rounds = dry_rounds + 1 if len(self.regions.points) == before else 0

    def investigate(self, u: Floats, g: Floats, pf: float) -> None:
        """Search from failing points that no facet explains, taking them in order."""
        with self._spending():
            self._from_failing(u, g, pf, _OUTLIER_EXPLAINED)

    def descend(self, u: Floats, g: Floats, pf: float) -> None:
        """Follow the slope from points at which g is low."""
        self._recall.note(u, g)
        with self._spending():
            self._from_safe(u, pf)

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

    def _values(self, u: Floats) -> Floats:
        return self._recall.values(u)

    def _probe_once(self, pf: float) -> None:
        normal = self._sampler.draw(self._run.rng, _PROBES, self._radial.dimension)
        if self.origin_fails:  # rays from the origin then tell nothing
            self._from_safe(np.array([self._opposite(normal[0]), *normal[1:3]]), pf)
            return
        u = draw_probes(normal, self.regions, pf * _PROBED_SHARE, self._run.rng)
        g = self._values(u)
        self._chase(u, g, pf)
        # Where g dips below what the known regions predict, a narrow one may lie near.
        surprise = g - self._typical_g * (1 - self.regions.progress(u))
        safe = [i for i in np.argsort(surprise) if g[i] > 0]
        dips = first_distinct(u, safe, 3 if self._cheap else 1)
        self._from_safe(np.array([*u[dips], self._opposite(normal[0])]), pf)
        if dips and not self.regions.points and g[dips[0]] < g.max():
            self._accept(self._by_cloud(u[dips[0]], g[dips[0]]), pf, cloud=True)

    def _chase(self, u: Floats, g: Floats, pf: float) -> None:
        """Search from the probes that fail, the nearest first."""
        failing = np.flatnonzero(g <= 0)
        failing = failing[np.argsort(norm(u[failing], axis=1), kind="stable")]
        self._from_failing(u[failing], g[failing], pf, _PROBE_EXPLAINED)

    def _opposite(self, noise: Floats) -> Floats:
        """A start on the far side from the known regions."""
        return noise - 0.5 * sum(self.regions.points, np.zeros_like(noise))

    def _from_safe(self, u: Floats, pf: float) -> None:
        if not self._run.evaluator.categorical or self._has_stand_in:
            for outcome in self._by_slope(u, self._slopes.values(u)):
                self._accept(outcome, pf)

    def _from_failing(self, u: Floats, g: Floats, pf: float, explained: float) -> None:
        patience, together = (6, 3) if self._cheap else (3, 1)
        fruitless = 0
        while fruitless < patience:
            unexplained = self.regions.progress(u) < explained
            u, g = u[unexplained], g[unexplained]
            if not len(u):
                return
            starts, values, u, g = u[:together], g[:together], u[together:], g[together:]
            if not self.origin_fails:
                starts, values = pull_in(self._values, starts, values)
            before = len(self.regions.points)
            guided = self._slopes.values(starts) if self._has_stand_in else values
            outcomes = self._by_slope(starts, guided)
            for start, value, outcome in zip(starts, values, outcomes, strict=True):
                self._explain(start, value, outcome, pf, explained)
            fruitless = fruitless + len(starts) if len(self.regions.points) == before else 0

    def _explain(
        self, start: Floats, g: float, outcome: Outcome, pf: float, explained: float
    ) -> None:
        """See that some facet stands for a failing point, whatever its search came to."""
        region = self._accept(outcome, pf)
        if self.regions.progress(start[None])[0] >= explained:
            return
        radius, least = float(norm(start)), pf * _PROBED_SHARE
        if self.radii_suffice and not self.cloud_is_cheap:
            return
        if not self._followed_boundary(start, outcome):
            outcome = self._by_cloud(start, g)
            region = self._accept(outcome, pf, cloud=True)
            if self.regions.progress(start[None])[0] >= explained:
                return
        # With few inputs the point's own direction is telling; with many it is mostly noise.
        axis = start / radius
        if outcome.tangents and not self._matters(radius, least):
            axis = outcome.tangents[0].normal
        distance = float(axis @ start)
        if distance <= 0 or not self._matters(distance, least):
            return
        if region is None:
            self._place(distance * axis, pf, _CONE)
        elif self.regions.nearest(axis, optimal=False)[1] > _CONE / 2:
            self._add_facet(Facet(axis, distance, region))

    def _followed_boundary(self, start: Floats, outcome: Outcome) -> bool:
        """Whether a search from a boundary point stayed with the mode that fails there."""
        if outcome.ending not in (Ending.CONVERGED, Ending.KNOWN):
            return False
        first, *later = outcome.tangents
        jumps = abs(first.gap) > _ASTRAY * norm(start)
        # Well outside failure, the slope may be that of another mode, which hides this one.
        strayed = any(tangent.gap > _ASTRAY * norm(tangent.anchor) for tangent in later)
        return not (jumps or strayed) and self._joined(start, outcome.point)

    def _ring(self, cone: float) -> Search:
        ring = wide_ring(self._radial, from_origin=not self.origin_fails)
        return replace(ring, is_known=lambda point: self.regions.has_near(point, cone))

    def _by_slope(self, u: Floats, g: Floats) -> list[Outcome]:
        outcomes = self._ring(_CONE / 2).run(self._slopes, u, g)
        self.slopes_work |= any(outcome.ending is Ending.CONVERGED for outcome in outcomes)
        return outcomes

    def _by_cloud(self, start: Floats, g: float) -> Outcome:
        self.used_cloud = True
        ring = self._ring(0.8 * self._cloud_cone)
        return gradient_free.search_without_gradient(ring, self._cloud, start, g)

    def _accept(self, outcome: Outcome, pf: float, cloud: bool = False) -> int | None:
        """The region that a search ended in, which is recorded if it is new."""
        if outcome.ending is Ending.KNOWN:
            facet = self.regions.nearest(outcome.point)[0]
            return facet.region if facet else None
        if outcome.ending is Ending.CONVERGED and outcome.point.any():
            return self._place(outcome.point, pf, self._cloud_cone if cloud else _CONE)
        return None

    def _place(self, point: Floats, pf: float, cone: float) -> int | None:
        facet, angle = self.regions.nearest(point)
        if facet and angle < cone:
            return facet.region
        distance = radius = float(norm(point))
        if self.origin_fails:  # on the ring's inner sphere the radius says nothing of Pf
            distance = self._radial.half_space_distance(0.02)
        elif len(point) >= _MANY_INPUTS:
            distance = typical_distance(self._values, point, self._radial.draw(self._run.rng, 4))
        if not self._matters(distance, pf * (_PROBED_SHARE if self.radii_suffice else _KEPT_SHARE)):
            return None
        if facet and self._joined(point, facet.axis * norm(self.regions.points[facet.region])):
            self._add_facet(Facet(point / radius, distance, facet.region, point))
            return facet.region
        self._check_room()
        self.regions.add(point, distance)
        return len(self.regions.points) - 1

    def _joined(self, point: Floats, other: Floats) -> bool:
        """Whether failure goes on between two points: along a ridge, or through the origin."""
        return self.origin_fails or not other.any() or arc_fails(self._values, point, other)

    def _matters(self, distance: float, probability: float) -> bool:
        return self._radial.half_space_probability(distance) >= probability

    def _add_facet(self, facet: Facet) -> None:
        self._check_room()
        self.regions.facets.append(facet)

    def _check_room(self) -> None:
        if len(self.regions.facets) >= MAX_FACETS:
            raise BudgetExhausted("There are too many regions.")
