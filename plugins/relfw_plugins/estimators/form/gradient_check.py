"""Holds a model's own gradient against its values, at the design points that it led to.

A search ends where the gradient points at the origin. If the gradient is off by an angle, that
point is too far out by the angle's secant, and nothing in the search shows it. But g then has a
slope within the tangent plane.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from relfw.plugin import ERROR_G, Evaluator, Floats
from relfw_plugins.estimators.form.sqp import DesignPoint
from relfw_plugins.toolkit.sampling.designs import reflected

_TANGENTS = 3
# The share of Pf that may be lost. It is small, as a few tangents may show little of the angle.
_HARMLESS = 0.01
_NOISE_ALLOWANCE = 4.0


def may_be_inexact(evaluator: Evaluator) -> bool:
    """Whether the gradient is the model's own, and not that of a formula."""
    formulas = () if evaluator.is_external else evaluator.provider.as_formulas()
    return evaluator.has_gradient and not (formulas and all(formulas))


def gradient_misleads(evaluator: Evaluator, points: Sequence[DesignPoint]) -> bool:
    points = [found for found in points if not found.flaw]
    if not (may_be_inexact(evaluator) and points and evaluator.space.dimension > 1):
        return False
    steps = [found.step * _axes(found.normal) for found in points]
    stencils = [
        found.point + np.vstack([0 * step[0], step])
        for found, step in zip(points, steps, strict=True)
    ]
    values = np.split(_values(evaluator, np.vstack(stencils)), len(points))
    for found, step, g in zip(points, steps, values, strict=True):
        # Curvature passes for slope in a forward difference, so the other side has the last word.
        if _is_tilted(found, g[1:] - g[0], 0.0):
            behind = _values(evaluator, found.point - step)
            if _is_tilted(found, (g[1:] - behind) / 2, found.noise):
                return True
    return False


def _axes(normal: Floats) -> Floats:
    """The normal, and a few directions at right angles to it and to each other."""
    # A generator of its own leaves the run's draws, and so a cache's replay, as they were.
    draws = np.random.default_rng(0).standard_normal((len(normal) - 1, _TANGENTS))
    within = linalg.qr(draws, mode="economic")[0].T
    return np.vstack([normal, reflected(np.insert(within, 0, 0.0, axis=1), normal)])


def _values(evaluator: Evaluator, u: Floats) -> Floats:
    g = evaluator.values(u)
    return np.where(np.abs(g) < ERROR_G, g, np.nan)


def _is_tilted(found: DesignPoint, changes: Floats, noise: float) -> bool:
    """Whether the changes in g along the normal and the tangents show an angle that matters."""
    if not (np.isfinite(changes).all() and changes[0]):
        return False
    slope = math.sqrt(np.mean((changes[1:] / changes[0]) ** 2))
    slope = max(slope - _NOISE_ALLOWANCE * noise / found.step, 0.0)
    tangent = slope * math.sqrt(len(found.point) - 1)
    return (1 + found.distance**2) * tangent**2 / 2 > _HARMLESS
