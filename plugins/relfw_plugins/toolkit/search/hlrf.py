"""Local searches for a design point within the important ring, a range of radii.

Each step solves the linearised problem exactly, as Hasofer–Lind–Rackwitz–Fiessler does, in O(d).
Where g is convex, earlier tangent planes are kept as cuts, which settles corners and strong
curvature. Elsewhere a step that turns back is damped. No merit function is used, so an inexact
gradient shifts the end point but cannot stall the search.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.linalg import norm

from relfw.plugin import ERROR_G, Floats, RadialLaw
from relfw_plugins.toolkit.sampling.proposals import OUTER_SCORE
from relfw_plugins.toolkit.search.surfaces import Surface

# A search goes straight to planes more probable than this, and to the others in stages.
STRAIGHT_TO = 1e-7
_INNER_SCORE = -5.7
_MOST_CUTS = 12
_MOST_RETREATS = 3
_OUTWARD_GROWTH = 1.5
_NEAR_SURFACE, _LOCAL_STEP = 0.1, 0.15  # as shares of the distance from the origin

T = TypeVar("T")
# A search yields (point, None) for a value and (point, value) for a linearisation.
Steps = Generator[tuple[Floats, float | None], Any, T]


def advance(surface: Surface, searches: Sequence[Steps[T]]) -> list[T]:
    """Run searches all together, so that their calls come in batches."""
    requests = {i: next(search) for i, search in enumerate(searches)}
    outcomes: dict[int, T] = {}
    while requests:
        served = [i for i, (_, value) in requests.items() if value is None]
        answers: list[Any]
        if served:
            answers = surface.values(np.array([requests[i][0] for i in served])).tolist()
        else:
            served = list(requests)
            points, values = map(np.array, zip(*requests.values(), strict=True))
            answers = list(zip(*surface.linearise(points, values), strict=True))
        for i, answer in zip(served, answers, strict=True):
            try:
                requests[i] = searches[i].send(answer)
            except StopIteration as stop:
                outcomes[i] = stop.value
                del requests[i]
    return [outcomes[i] for i in range(len(searches))]


@dataclass(frozen=True)
class TangentPlane:
    """The plane that fits g at `anchor`; it predicts failure where normal · u >= distance."""

    anchor: Floats
    g: float
    slope: float
    normal: Floats

    @property
    def gap(self) -> float:
        """How far the anchor is on the safe side of the plane."""
        return self.g / self.slope

    @property
    def distance(self) -> float:
        return float(self.normal @ self.anchor) + self.gap

    def is_below(self, other: "TangentPlane") -> bool:
        predicted = self.slope * (self.distance - float(self.normal @ other.anchor))
        return predicted <= other.g + 1e-9 * other.slope


class Status(Enum):
    CONVERGED = auto()
    KNOWN = auto()
    """The search was heading for a region that the caller already has."""
    NOT_CONVERGED = auto()
    NOT_FOUND = auto()
    """The search had no gradient to follow, or met no failure inside the ring."""


@dataclass(frozen=True)
class SearchResult:
    status: Status
    point: Floats
    tangents: list[TangentPlane]


@dataclass(frozen=True)
class LocalSearch:
    """A search between the radii `inner` and `outer`.

    Where failure starts inside the radius `inner`, it minimises g on that sphere instead.
    """

    inner: float
    outer: float
    reach: float
    """Beyond this radius it moves out in stages, since models break far from their range."""
    tolerance: float = 0.01
    max_steps: int = 25
    is_known: Callable[[Floats], bool] = lambda point: False

    def run(self, surface: Surface, starts: Floats, g: Floats) -> list[SearchResult]:
        searches = [self._descend(u, float(value)) for u, value in zip(starts, g, strict=True)]
        return advance(surface, searches)

    def _descend(self, u: Floats, g: float) -> Steps[SearchResult]:
        tangents: list[TangentPlane] = []
        cuts: list[TangentPlane] = []
        last_step, damping, retreats = np.zeros_like(u), 1.0, 0
        for _ in range(self.max_steps):
            value, gradient = yield u, g
            slope = float(norm(gradient, check_finite=False))
            if not (0 < slope < ERROR_G and abs(value) / ERROR_G < slope * 1e-10):
                retreats += 1
                if not tangents or retreats > _MOST_RETREATS:
                    return SearchResult(Status.NOT_FOUND, u, tangents)
                u = (u + tangents[-1].anchor) / 2
                g = yield u, None
                continue
            here = TangentPlane(u, float(value), slope, -gradient / slope)
            tangents.append(here)
            cuts = [cut for cut in cuts[-_MOST_CUTS:] if cut.is_below(here) and here.is_below(cut)]
            cuts.append(here)
            target, cornered = self._target(cuts)
            if self.is_known(target):
                return SearchResult(Status.KNOWN, target, tangents)
            step = target - u
            if norm(step) <= self.tolerance * max(norm(u), 1.0):
                status = Status.NOT_FOUND if here.distance > self.outer else Status.CONVERGED
                return SearchResult(status, target, tangents)
            turned_back = len(tangents) > 2 and not cornered and step @ last_step < 0
            damping = damping / 2 if turned_back else min(1.0, damping * 1.3)
            last_step = step
            if abs(here.gap) < _NEAR_SURFACE * norm(u) and norm(u) < self.reach:
                # Beside a design point, a long step would leap to another region.
                step = step * min(1.0, _LOCAL_STEP * norm(u) / norm(step))
            settled = float(norm(u)) if len(tangents) > 1 else 0.0
            u, g = yield from self._move(u + damping * step, settled)
        return SearchResult(Status.NOT_CONVERGED, u, tangents)

    def _target(self, cuts: list[TangentPlane]) -> tuple[Floats, bool]:
        """The closest point of the ring that fails by all cuts, and whether several are active."""
        latest = cuts[-1]
        if len(cuts) > 1 and self.inner < latest.distance < self.outer:
            # Distances are in units of the latest one.
            distances = [min(cut.distance, 2 * self.outer) / latest.distance for cut in cuts]
            multipliers, residual = least_distance(np.array([c.normal for c in cuts]), distances)
            # The last residual is −1 / (1 + ‖target‖²), and vanishes if the cuts share no point.
            if np.count_nonzero(multipliers) > 1 and residual[-1] < -1e-6:
                target = -latest.distance * residual[:-1] / residual[-1]
                if norm(target) < self.outer:
                    return target, True
        return latest.normal * min(max(latest.distance, self.inner), self.outer), False

    def _move(self, point: Floats, settled: float) -> Steps[tuple[Floats, float]]:
        """Go to `point`, or stop short on its ray where failure is met on the way out."""
        radius = float(norm(point))
        if 0 < radius < self.inner:
            point, radius = point * self.inner / radius, self.inner
        stage = max(self.reach, self.inner, _OUTWARD_GROWTH * settled)
        while stage < 0.99 * radius:
            g = yield point * stage / radius, None
            if g <= 0:
                return point * stage / radius, g
            stage *= _OUTWARD_GROWTH
        return point, (yield point, None)


def wide_search(radial: RadialLaw, from_origin: bool) -> LocalSearch:
    """A search over all radii of use, which keeps off the origin unless `from_origin`."""
    inner = 0.0 if from_origin else float(radial.radius(_INNER_SCORE))
    outer = float(radial.radius(OUTER_SCORE))
    return LocalSearch(inner, outer, radial.half_space_distance(STRAIGHT_TO))


def least_distance(normals: Floats, distances: ArrayLike) -> tuple[Floats, Floats]:
    """The multipliers and residual r of least-distance programming (Lawson and Hanson).

    The point closest to the origin with normals @ u >= distances is −r[:-1] / r[-1].
    """
    system = np.vstack([normals.T, distances])
    goal = np.eye(1, len(system), len(system) - 1)[0]
    multipliers = scipy.optimize.lsq_linear(system, goal, (0, np.inf), method="bvls").x
    return multipliers, system @ multipliers - goal
