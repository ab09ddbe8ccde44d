"""The failure regions found so far, each described by one or more tangent half-spaces."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, RadialLaw, WeightedSample


@dataclass(frozen=True, eq=False)
class Facet:
    """Failure is expected where axis · u >= distance."""

    axis: Floats
    distance: float
    region: int
    design_point: Floats | None = None
    """None if it touches failure just somewhere on the boundary."""

    @property
    def optimal(self) -> bool:
        return self.design_point is not None


@dataclass
class Regions:
    """Each region's representative point. A curved region may have several facets."""

    radial: RadialLaw
    points: list[Floats] = field(default_factory=list)
    facets: list[Facet] = field(default_factory=list)

    def add(self, point: Floats, distance: float) -> None:
        self.facets.append(Facet(point / norm(point), distance, len(self.points), point))
        self.points.append(point)

    def first_order_pf(self) -> float:
        return sum(
            self.radial.half_space_probability(facet.distance)
            for facet in self.facets
            if facet.optimal
        )

    def planes(self) -> tuple[Floats, Floats]:
        """The facets' (k, d) axes and (k,) distances."""
        axes = np.array([facet.axis for facet in self.facets]).reshape(-1, self.radial.dimension)
        return axes, np.array([facet.distance for facet in self.facets])

    def shares(self) -> Floats:
        """Of the draws, by facet: mostly by its probability, but enough for each to be judged."""
        chances = np.array([self.radial.half_space_probability(f.distance) for f in self.facets])
        return np.asarray(0.9 * chances / chances.sum() + 0.1 / len(chances))

    def progress(self, u: Floats) -> Floats:
        """How far each point is towards the nearest facet: 0 at the origin, 1 on the plane."""
        axes, distances = self.planes()
        return np.asarray((u @ axes.T / np.maximum(distances, 1e-9)).max(axis=1, initial=0.0))

    def nearest(self, point: Floats, optimal: bool = True) -> tuple[Facet | None, float]:
        """The facet closest in direction, and the angle to it in degrees."""
        facets = [facet for facet in self.facets if facet.optimal or not optimal]
        if not facets or not point.any():
            return None, math.inf
        cosines = np.array([facet.axis for facet in facets]) @ point / norm(point)
        best = int(cosines.argmax())
        return facets[best], math.degrees(math.acos(np.clip(cosines[best], -1, 1)))

    def has_near(self, point: Floats, degrees: float) -> bool:
        """Whether a design point lies within this angle, and about as far from the origin."""
        facet, angle = self.nearest(point)
        if facet is None or angle >= degrees:
            return False
        return bool(abs(norm(point) / norm(self.points[facet.region]) - 1) < math.radians(degrees))

    def assign(self, u: Floats) -> Integers:
        """The region of each failing point: that of the facet it lies deepest in."""
        axes, distances = self.planes()
        owners = np.array([facet.region for facet in self.facets])
        return np.asarray(owners[(u @ axes.T - distances).argmax(axis=1)])

    def probabilities(self, sample: WeightedSample, pf: float) -> Floats:
        """Pf split among the regions."""
        u, log_weights = sample.standard_points[sample.failed], sample.log_weights[sample.failed]
        sums = np.bincount(
            self.assign(u), np.exp(log_weights - log_weights.max()), len(self.points)
        )
        return np.asarray(pf * sums / sums.sum())
