"""Takes rough design points to full precision, and checks them.

It is sequential quadratic programming with a limited-memory BFGS matrix, so a step is O(d). A line
search on a merit function makes every step an improvement, and steps back from invalid points.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, Evaluator, Floats
from relfw_plugins.toolkit.search.hlrf import Steps, advance

_MOST_STEPS, _MOST_HALVINGS, _MEMORY = 60, 8, 20
# The search aims at the first distance from the surface; it accepts the second, and that angle.
_AIM, _ACCEPTED_GAP, _ACCEPTED_ANGLE = 1e-7, 2e-3, 0.02
_MOST_NOISE = 0.01
# A start is perturbed by this much, so that the search cannot rest on a saddle.
_PERTURBATION = 0.02
_LEAST_CURVATURE = 0.05
_NOISE_POINTS, _NOISE_DEGREE, _NOISE_SPAN = 14, 5, 0.1


@dataclass(frozen=True)
class DesignPoint:
    """Failure is expected where normal · u >= distance."""

    point: Floats
    normal: Floats
    distance: float
    slope: float
    step: float
    """A step that suits finite differences at the point."""
    flaw: str = ""
    """Why the point cannot be trusted, as a clause of a warning; empty if it can."""
    noise: float = 0.0
    """The noise in g at the point, as a distance in standard space."""
    is_joint: bool = False
    """The plane touches the surface where it meets that of another limit state."""

    @classmethod
    def rough(cls, point: Floats, flaw: str) -> "DesignPoint":
        distance = float(norm(point))
        normal = point / distance if distance else np.eye(1, len(point))[0]
        return cls(point, normal, distance, math.nan, math.nan, flaw)


def refine(
    evaluator: Evaluator, rng: np.random.Generator, starts: Floats, step: float
) -> list[DesignPoint]:
    """`starts` lie near the limit-state surface, and the origin must be safe."""
    noise = _noise(evaluator, rng, starts[np.argmin(norm(starts, axis=1))])
    if noise > _MOST_NOISE:
        return [DesignPoint.rough(u, "g is too noisy, or has steps") for u in starts]
    surface = CentralSurface(evaluator, max(step, math.cbrt(noise)), noise)
    perturbations = _PERTURBATION * _directions(rng, *starts.shape)
    pairs = zip(starts, perturbations, strict=True)
    return advance(surface, [_search_beside(u, offset, surface) for u, offset in pairs])


@dataclass(frozen=True)
class CentralSurface:
    """The limit state, with central differences where the model has no gradient."""

    evaluator: Evaluator
    step: float
    noise: float
    """The noise in g, as a distance in standard space."""

    def values(self, u: Floats) -> Floats:
        return self.evaluator.values(u)

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        ahead = self.evaluator.gradients(u, g, self.step)
        if self.evaluator.has_gradient:
            return g, ahead
        return g, (ahead + self.evaluator.gradients(u, g, -self.step)) / 2


def _directions(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    normal = rng.standard_normal((count, dimension))
    return np.asarray(normal / norm(normal, axis=1, keepdims=True))


def _noise(evaluator: Evaluator, rng: np.random.Generator, point: Floats) -> float:
    """The scatter of g about a polynomial beside a point, divided by the slope of g."""
    aside, along = _directions(rng, 2, len(point))
    outward = point / norm(point) if point.any() else along
    # At even spacing, rounding and other periodic noise can pass for a smooth curve.
    positions = 2 * (np.arange(_NOISE_POINTS) + rng.random(_NOISE_POINTS)) / _NOISE_POINTS - 1
    inner, outer = evaluator.values(point + np.outer([-1, 1], _NOISE_SPAN * outward))
    if max(abs(inner), abs(outer)) >= ERROR_G or inner == outer:
        return 0.0
    # The failing side is tried first: on the safe one, a kink to another mode looks like noise.
    for side in (1, -1):
        line = point + _NOISE_SPAN * (2 * side * outward + aside / 2 + np.outer(positions, along))
        g = evaluator.values(line)
        if (np.abs(g) < ERROR_G).all() and g.min() < g.max():
            distances = g / abs(outer - inner) * 2 * _NOISE_SPAN
            [squares] = np.linalg.lstsq(np.vander(positions, _NOISE_DEGREE + 1), distances)[1]
            return math.sqrt(squares / (_NOISE_POINTS - _NOISE_DEGREE - 1))
    return 0.0


def _search_beside(start: Floats, offset: Floats, surface: CentralSurface) -> Steps[DesignPoint]:
    """Begin on the failing side, as on the safe one the slope may be that of another mode."""
    outward = 1.5 * _PERTURBATION * start / max(float(norm(start)), 1.0)
    u = start + offset + outward
    g = yield u, None
    failure_within = float(norm(u)) if g <= 0 else math.inf
    if g == 0 or abs(g) >= ERROR_G:
        u = start + offset - outward
        g = yield u, None
    found = yield from _search(u, g, start, surface)
    if norm(found.point) > failure_within + 5 * _PERTURBATION:
        return DesignPoint.rough(start, "the slope of g leads away from a closer failing point")
    return found


def _search(u: Floats, g: float, start: Floats, surface: CentralSurface) -> Steps[DesignPoint]:
    found = DesignPoint.rough(start, "g is flat, jumps or is not finite there")
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    slack = 3 * surface.noise
    differenced = not surface.evaluator.has_gradient
    jitter = slack * math.sqrt(len(u)) / surface.step * differenced
    unit, last = 0.0, None
    for _ in range(_MOST_STEPS):
        gradient = (yield u, g)[1]
        slope = float(norm(gradient, check_finite=False))
        if not (0 < slope < ERROR_G and abs(g) / slope < 1e3):
            break
        normal, gap = -gradient / slope, g / slope
        angle = float(norm(u - (u @ normal) * normal)) / max(float(norm(u)), 1.0)
        distance = float(normal @ u) + gap
        flaw = _flaw(abs(gap) - slack, angle - min(jitter, 0.1), distance + slack)
        point = u + gap * normal
        found = DesignPoint(point, normal, distance, slope, surface.step, flaw, surface.noise)
        if abs(gap) <= _AIM + slack and angle <= 10 * _AIM + jitter / 3:
            break
        unit = unit or slope
        scaled = gradient / unit
        if last is not None:
            _update_bfgs(pairs, u - last[0], last[2] * (scaled - last[1]))
        inward, across = _inverse(pairs, u), _inverse(pairs, scaled)
        multiplier = (g / unit - scaled @ inward) / (scaled @ across)
        last = u, scaled, multiplier
        step = -inward - multiplier * across
        better = yield from _line_search(u, gap, step / max(1.0, norm(step)), found, slack)
        if better is None:
            break
        u, g = better
    return found


def _flaw(gap: float, angle: float, distance: float) -> str:
    if gap > _ACCEPTED_GAP:
        return "its point is not on the limit state, which may jump there"
    if angle > _ACCEPTED_ANGLE or distance < -_ACCEPTED_GAP:
        return "its point is not the closest, as at a corner or with a wrong gradient"
    return ""


def _line_search(
    u: Floats, gap: float, step: Floats, tangent: DesignPoint, slack: float
) -> Steps[tuple[Floats, float] | None]:
    penalty = 2 * float(norm(u)) + 1
    merit = u @ u / 2 + penalty * (abs(gap) + slack)
    for halving in range(_MOST_HALVINGS):
        trial = u + step / 2**halving
        # A second try goes back onto the surface, or its curvature would rule out good steps.
        for _ in range(2):
            g = yield trial, None
            if abs(g) >= ERROR_G:
                break
            if trial @ trial / 2 + penalty * abs(g / tangent.slope) < merit:
                return trial, g
            trial = trial + min(max(g / tangent.slope, -1), 1) * tangent.normal
    return None


def _update_bfgs(pairs: deque[tuple[Floats, Floats]], step: Floats, change: Floats) -> None:
    """Keep the change in the Lagrangian's gradient, damped so that the matrix stays positive."""
    square, along = step @ step, step @ change
    if along < (_LEAST_CURVATURE - 1) * square:
        change = change * ((_LEAST_CURVATURE - 1) * square / along)
    if square > 0:
        pairs.append((step, step + change))


def _inverse(pairs: deque[tuple[Floats, Floats]], vector: Floats) -> Floats:
    """The inverse of the BFGS matrix times a vector, by Nocedal's two loops."""
    factors = []
    for step, change in reversed(pairs):
        factors.append(step @ vector / (step @ change))
        vector = vector - factors[-1] * change
    for (step, change), factor in zip(pairs, reversed(factors), strict=True):
        vector = vector + (factor - change @ vector / (step @ change)) * step
    return vector
