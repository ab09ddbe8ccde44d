"""The algorithm as printed (Chiron et al. 2023, algorithms 1 to 3), weak points and all.

It has the paper's ring, both cases of the search, bulges, cones, batches of 1000, the 10% rule for
each region, and one estimate from all batches under their common mixture. It departs from the paper
in three ways: the O(d) search replaces SLSQP, the first κ has a default, and with `target_cov` it
draws further batches until that is met. It needs a gradient that is not zero, or a `stand_in`. It
warns when it drops a region, but cannot tell when a cone swallows one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special
from scipy.linalg import norm

from relfw.plugin import (
    BudgetExhausted,
    Estimate,
    Floats,
    RadialLaw,
    Run,
    SampleBuilder,
    Sampler,
    StudentRadius,
    binomial_interval,
    weighted_interval,
)
from relfw_plugins.estimators.elliptical_mis.batch import Batch
from relfw_plugins.estimators.elliptical_mis.bulges import GAMMA, Bulge, BulgedSurface
from relfw_plugins.toolkit.sampling.multiple_importance import polar_pool
from relfw_plugins.toolkit.sampling.spherical import SphericalMixture, concentration
from relfw_plugins.toolkit.search.hlrf import STRAIGHT_TO, LocalSearch, Status, TangentPlane
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.search.surfaces import Surface

_STARTS = 10
_BATCH = 1000
_REGION_COV = 0.1
_MOST_ITERATIONS = 10
_EPSILON = 0.5


@dataclass(frozen=True)
class _Candidate:
    point: Floats
    tangent: TangentPlane
    on_inner_sphere: bool
    """Case 2 of the paper: the region starts before the ring."""

    @property
    def rank(self) -> float:
        return min(self.tangent.g, 0.0) if self.on_inner_sphere else float(norm(self.point))


def important_ring(radial: RadialLaw) -> LocalSearch:
    """The ring about √d that holds 1 − 1e-8; for Student inputs, that between tails of 0.5e-5."""
    if isinstance(radial, StudentRadius):
        inner, outer = radial.radius([special.ndtri(0.5e-5), -special.ndtri(0.5e-5)])
    else:
        centre = math.sqrt(radial.dimension)

        def excess(width: float) -> float:
            below, above = radial.score([max(centre - width, 0), centre + width])
            return float(special.ndtr(below) + special.ndtr(-above) - 1e-8)

        width = scipy.optimize.brentq(excess, 0, 10)
        inner, outer = max(centre - width, 0), centre + width
    return LocalSearch(float(inner), float(outer), radial.half_space_distance(STRAIGHT_TO))


class PublishedMIS:
    def __init__(self, run: Run, surface: Surface, sampler: Sampler, kappa: float | None) -> None:
        self._run = run
        self._radial = run.evaluator.space.radial
        self._surface = BulgedSurface(surface)
        self._sampler = sampler
        # The paper sets κ0 by hand, to values close to these.
        self._first_kappa = kappa or max(20.0, 5 * math.sqrt(self._radial.dimension))
        self._ring = important_ring(self._radial)
        self._regions = FailureRegions(self._radial)
        self._cones: list[tuple[Floats, float]] = []
        self._finals: list[SphericalMixture] = []
        self._batches: list[Batch] = []
        self._pool = polar_pool(self._radial.dimension)
        self._warnings: list[str] = []

    def estimate(self) -> Estimate:
        try:
            while candidates := self._identify():
                while candidates:
                    self._cover(candidates[0])
                    self._run.evaluator.report(self._pool.pf)
                    candidates = [c for c in candidates[1:] if not self._is_covered(c.point)]
            while self._pool.pf and self._pool.cov > (self._run.target_cov or math.inf):
                for density in self._finals:
                    self._draw(density)
                self._run.evaluator.report(self._pool.pf, self._pool.pf * self._pool.cov)
        except BudgetExhausted:
            self._warnings.append("max_calls ended the run early, so Pf may be too low; raise it.")
        return self._report()

    def _identify(self) -> list[_Candidate]:
        """Algorithm 1, on the bulged surface, from starts opposite the known regions."""
        starts = self._sampler.draw(self._run.rng, _STARTS, self._radial.dimension)
        if isinstance(self._radial, StudentRadius):
            starts = special.stdtrit(self._radial.df, special.ndtr(starts))
        starts = starts - _EPSILON * sum(bulge.centre for bulge in self._surface.bulges)
        outcomes = self._ring.run(self._surface, starts, self._surface.values(starts))
        candidates = [
            _Candidate(o.point, o.tangents[-1], o.tangents[-1].distance < self._ring.inner)
            for o in outcomes
            if o.status is Status.CONVERGED and o.point.any() and not self._is_covered(o.point)
        ]
        return sorted(candidates, key=lambda candidate: candidate.rank)

    def _is_covered(self, point: Floats) -> bool:
        in_cone = any(axis @ point >= cosine * norm(point) for axis, cosine in self._cones)
        return in_cone or any(bulge.covers(point) for bulge in self._surface.bulges)

    def _cover(self, candidate: _Candidate) -> None:
        """Algorithm 2 for one region: adapt κ by cross-entropy, then add its bulge and cone."""
        point, radius = candidate.point, float(norm(candidate.point))
        axis, own = point / radius, polar_pool(len(point))
        cut_off = -math.inf if candidate.on_inner_sphere else float(self._radial.score(radius))
        density = SphericalMixture.about(axis, self._first_kappa, cut_off)
        self._surface.bulges.append(Bulge(point, candidate.tangent.g, candidate.tangent.slope))
        self._draw(density).add_to(own)
        if not own.pf:
            self._warnings.append(
                "A region was dropped because none of its first points failed, so Pf may be too "
                "low; raise initial_concentration, or use the default variant."
            )
            return
        self._regions.add(point, candidate.tangent.distance)
        for _ in range(_MOST_ITERATIONS - 1):
            settled = own.cov < _REGION_COV
            kappa = concentration(own.shares @ own.points.directions @ axis, len(axis))
            density = replace(density, kappa=np.atleast_1d(kappa))
            self._draw(density).add_to(own)
            if settled:
                break
        self._finals.append(density)
        widest = math.acos(np.clip((own.points.directions @ axis).min(), -1, 1))
        self._cones.append((axis, math.cos(min(GAMMA * widest, math.pi))))

    def _draw(self, density: SphericalMixture) -> Batch:
        # With no call left, asking for one makes the evaluator end the run.
        batch = Batch.draw(self._run, density, min(_BATCH, self._run.evaluator.remaining) or 1)
        self._batches.append(batch)
        batch.add_to(self._pool)
        return batch

    def _report(self) -> Estimate:
        space, pool = self._run.evaluator.space, self._pool
        if not self._regions.points:
            self._warnings.append(
                "The search found no failure region in the ring, so the points come from the "
                "inputs' own distribution; give a stand_in if g is not smooth, or use the default "
                "variant."
            )
            self._batches, self._pool = [], (pool := polar_pool(space.dimension))
            if self._run.evaluator.remaining:
                self._draw(SphericalMixture.uniform(space.dimension))
        builder = SampleBuilder(space, self._run.rng)
        for batch in self._batches:
            builder.add(batch.u, batch.g, pool.log_weights_at(batch.polar) + math.log(pool.count))
        sample = builder.build()
        pf, std_error = min(pool.pf, 1.0), pool.pf * pool.cov if pool.pf else None
        ci, regions = binomial_interval(len(pool.g), pool.count), []
        if self._regions.points and std_error is not None:
            ci = weighted_interval(pool.pf, std_error, pool.log_weights)
            probabilities = self._regions.probabilities(sample, pf).tolist()
            regions = list(zip(probabilities, self._regions.points, strict=True))
            if pool.cov > _REGION_COV and not self._run.target_cov:
                self._warnings.append("The densities did not settle; use the default variant.")
        diagnostics = {
            "variant": "published",
            "ring": (self._ring.inner, self._ring.outer),
            "concentrations": [density.kappa[0] for density in self._finals],
            "n_estimate_points": pool.count,
        }
        converged = not self._warnings
        return Estimate(pf, std_error, ci, converged, sample, regions, self._warnings, diagnostics)
