"""Moves the tangent planes of limit states that must fail together to where they do so."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, BudgetExhausted, Floats, Run
from relfw_plugins.estimators.form.approximation import Linearised
from relfw_plugins.estimators.form.modes import NO_CALLS, Mode
from relfw_plugins.estimators.form.planes import Planes
from relfw_plugins.toolkit.search.refine import CentralSurface, DesignPoint

_MOST_STEPS = 40
_AIM, _ACCEPTED = 1e-6, 0.01
# A corner this far inside a half-space does not depend on its plane.
_DEEP = 0.5
_APART = "it found no point at which it fails together with the others"


def at_corners(run: Run, modes: Sequence[Mode]) -> list[Mode]:
    """Each plane goes to the corner of the most probable way to fail that it takes part in."""
    owners = [mode for mode in modes for _ in mode.points]
    points = [found for mode in modes for found in mode.points]
    side, flip = Linearised.of(run, modes).far_side()
    signs = flip * np.array([-1.0 if mode.origin_fails else 1.0 for mode in owners])
    placed = {k for k, found in enumerate(points) if found.doubt}
    for way in side.ways(run.rng)[1]:
        free = {k: owners[k] for k in way if k not in placed}
        placed.update(way)
        if len(way) > 1 and free:
            try:
                points, doubt = _settle(points, signs, way, free)
            except BudgetExhausted:
                doubt = NO_CALLS
            for k in free:
                points[k] = replace(points[k], doubt=doubt)
    moved = iter(points)
    return [replace(mode, points=[next(moved) for _ in mode.points]) for mode in modes]


def _settle(
    start: list[DesignPoint], signs: Floats, way: Sequence[int], free: Mapping[int, Mode]
) -> tuple[list[DesignPoint], str]:
    """Linearise at the corner of the planes until it stays, with shorter steps if it swings."""
    points, u, last, damping = list(start), np.zeros_like(start[0].point), math.inf, 1.0
    wobble = max(3 * math.sqrt(len(u)) * start[k].noise / start[k].step for k in free)
    for _ in range(_MOST_STEPS):
        normals = signs[:, None] * [found.normal for found in points]
        distances = signs * [found.distance for found in points]
        corner = Planes(normals, distances).closest(way)
        depths = normals @ corner - distances
        if depths[list(way)].min() < -_ACCEPTED:
            return start, _APART
        move = float(norm(corner - u))
        if move <= _AIM + wobble:
            break
        damping /= 2 if move > 0.9 * last else 1
        u, last = u + damping * (corner - u), move
        for k, mode in free.items():
            g = mode.evaluator.values(u[None])
            if depths[k] > _DEEP and signs[k] * g[0] <= 0:
                continue
            surface = CentralSurface(mode.evaluator, start[k].step, start[k].noise)
            gradient = surface.linearise(u[None], g)[1][0]
            slope = float(norm(gradient, check_finite=False))
            if not (0 < slope < ERROR_G and abs(g[0]) / slope < 1e3):
                return start, _APART
            normal = -gradient / slope
            distance = float(normal @ u + g[0] / slope)
            points[k] = replace(start[k], point=u, normal=normal, distance=distance, at_corner=True)
    return (points, "") if move <= _ACCEPTED + wobble else (start, _APART)
