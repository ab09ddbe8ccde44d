"""The failure regions found so far, each described by one or more tangent half-spaces."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, RadialLaw, WeightedSample


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """Failure is expected where axis · u >= distance."""

    axis: Floats
    distance: float
    region: int
    design_point: Floats | None = None
    """Where the plane touches the limit-state surface; None if that is no design point."""

    @property
    def at_design_point(self) -> bool:
        return self.design_point is not None


@dataclass
class FailureRegions:
    """`points` has one design point a region. A curved region may have several half-spaces."""

    radial: RadialLaw
    points: list[Floats] = field(default_factory=list)
    half_spaces: list[HalfSpace] = field(default_factory=list)

    def add(self, point: Floats, distance: float) -> None:
        self.half_spaces.append(HalfSpace(point / norm(point), distance, len(self.points), point))
        self.points.append(point)

    def first_order_pf(self) -> float:
        distances = [each.distance for each in self.half_spaces if each.at_design_point]
        return sum(map(self.radial.half_space_probability, distances))

    def planes(self) -> tuple[Floats, Floats]:
        """The (k, d) axes and (k,) distances of the half-spaces."""
        axes = np.array([h.axis for h in self.half_spaces]).reshape(-1, self.radial.dimension)
        return axes, np.array([half_space.distance for half_space in self.half_spaces])

    def shares(self) -> Floats:
        """Each half-space's share of the draws: mostly by its probability, but never tiny."""
        chances = np.array([*map(self.radial.half_space_probability, self.planes()[1].tolist())])
        return np.asarray(0.9 * chances / chances.sum() + 0.1 / len(chances))

    def depth(self, u: Floats) -> Floats:
        """How far each point is towards the nearest half-space: 0 at the origin, 1 on its plane."""
        axes, distances = self.planes()
        return np.asarray((u @ axes.T / np.maximum(distances, 1e-9)).max(axis=1, initial=0.0))

    def nearest(self, point: Floats, any_plane: bool = False) -> tuple[HalfSpace | None, float]:
        """The half-space closest in direction, and the angle to it in degrees."""
        half_spaces = [each for each in self.half_spaces if each.at_design_point or any_plane]
        if not half_spaces or not point.any():
            return None, math.inf
        cosines = np.array([half_space.axis for half_space in half_spaces]) @ point / norm(point)
        best = int(cosines.argmax())
        return half_spaces[best], math.degrees(math.acos(np.clip(cosines[best], -1, 1)))

    def has_near(self, point: Floats, degrees: float) -> bool:
        """Whether a design point lies within this angle, and about as far from the origin."""
        half_space, angle = self.nearest(point)
        if half_space is None or angle >= degrees:
            return False
        ratio = norm(point) / norm(self.points[half_space.region])
        return bool(abs(ratio - 1) < math.radians(degrees))

    def assign(self, u: Floats) -> Integers:
        """The region of each failing point, by the half-space that it lies deepest in."""
        axes, distances = self.planes()
        owners = np.array([half_space.region for half_space in self.half_spaces])
        return np.asarray(owners[(u @ axes.T - distances).argmax(axis=1)])

    def probabilities(self, sample: WeightedSample, pf: float) -> Floats:
        """Split Pf among the regions."""
        u, log_weights = sample.standard_points[sample.failed], sample.log_weights[sample.failed]
        weights = np.exp(log_weights - log_weights.max())
        sums = np.bincount(self.assign(u), weights, len(self.points))
        return np.asarray(pf * sums / sums.sum())
