"""Moves the tangent planes of limit states that must fail together to their joint design point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from relfw.plugin import ERROR_G, BudgetExhausted, Floats, Run
from relfw_plugins.estimators.form.approximation import Linearised
from relfw_plugins.estimators.form.modes import NO_CALLS, FailureMode
from relfw_plugins.estimators.form.planes import Planes
from relfw_plugins.estimators.form.sqp import CentralSurface, DesignPoint

_MOST_STEPS = 40
_AIM, _ACCEPTED = 1e-6, 0.01
# A joint design point this far inside a half-space does not depend on its plane.
_DEEP = 0.5
_APART = "it found no point at which it fails together with the others"


def at_joint_design_points(run: Run, modes: Sequence[FailureMode]) -> list[FailureMode]:
    """Each plane goes to the joint design point of the most probable cut set that it is in."""
    owners = [mode for mode in modes for _ in mode.points]
    points = [found for mode in modes for found in mode.points]
    side, flip = Linearised.of(run, modes).far_side()
    signs = flip * np.array([mode.sign for mode in owners])
    placed = {k for k, found in enumerate(points) if found.flaw}
    for cut_set in side.cut_sets(run.rng)[1]:
        free = {k: owners[k] for k in cut_set if k not in placed}
        placed.update(cut_set)
        if len(cut_set) > 1 and free:
            try:
                points, flaw = _iterate(points, signs, cut_set, free)
            except BudgetExhausted:
                flaw = NO_CALLS
            for k in free:
                points[k] = replace(points[k], flaw=flaw)
    moved = iter(points)
    return [replace(mode, points=[next(moved) for _ in mode.points]) for mode in modes]


def _iterate(
    start: list[DesignPoint], signs: Floats, cut_set: Sequence[int], free: Mapping[int, FailureMode]
) -> tuple[list[DesignPoint], str]:
    """Linearise where the planes meet until that point stays, with shorter steps if it swings."""
    points, u, last, damping = list(start), np.zeros_like(start[0].point), math.inf, 1.0
    jitter = max(3 * math.sqrt(len(u)) * start[k].noise / start[k].step for k in free)
    for _ in range(_MOST_STEPS):
        normals = signs[:, None] * [found.normal for found in points]
        distances = signs * [found.distance for found in points]
        joint = Planes(normals, distances).closest(cut_set)
        depths = normals @ joint - distances
        if depths[list(cut_set)].min() < -_ACCEPTED:
            return start, _APART
        move = float(norm(joint - u))
        if move <= _AIM + jitter:
            break
        damping /= 2 if move > 0.9 * last else 1
        u, last = u + damping * (joint - u), move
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
            points[k] = replace(start[k], point=u, normal=normal, distance=distance, is_joint=True)
    return (points, "") if move <= _ACCEPTED + jitter else (start, _APART)
