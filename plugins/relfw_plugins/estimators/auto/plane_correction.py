"""Corrects rough planes: by differences of g, or by logistic regression on which points failed."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from relfw.plugin import ERROR_G, Floats, Mask

_STEP = 0.02  # long, as a model with an inexact gradient is seldom precise
_NEWTON_STEPS = 10
_SHARPNESS = 0.2  # the width of the logistic curve, as a share of the planes' present error


def remeasured_planes(
    values: Callable[[Floats], Floats], axes: Floats, distances: Floats
) -> tuple[Floats, Floats]:
    """Measure again, by differences of g, planes that came from an inexact gradient."""
    axes, distances = axes.copy(), distances.copy()
    steps = _STEP * np.vstack([np.zeros(axes.shape[1]), np.eye(axes.shape[1])])
    for k, point in enumerate(axes * distances[:, None]):
        g = values(point + steps)
        if (np.abs(g) < ERROR_G).all() and (slope := linalg.norm(g[1:] - g[0]) / _STEP):
            axis = (g[0] - g[1:]) / _STEP / slope
            if axis @ axes[k] > 0.5:
                axes[k], distances[k] = axis, axis @ point + g[0] / slope
    return axes, distances


def logistic_planes(
    axes: Floats, distances: Floats, u: Floats, failed: Mask, spread: float
) -> tuple[Floats, Floats]:
    """Fit planes to which points failed. `spread` is how far the surface strays from them."""
    depths = u @ axes.T - distances
    owners, near = depths.argmax(axis=1), np.abs(depths.max(axis=1)) < 4 * spread + 0.2
    near &= linalg.norm(u, axis=1) < 2 * (np.sqrt(u.shape[1]) + np.abs(distances).max())
    planes = np.column_stack([axes, distances])
    for k, plane in enumerate(planes):
        own = near & (owners == k)
        planes[k] = _logistic_plane(plane, u[own], failed[own], spread)
    return planes[:, :-1], planes[:, -1]


def _logistic_plane(plane: Floats, u: Floats, failed: Mask, spread: float) -> Floats:
    axis, distance = plane[:-1], plane[-1]
    depths = u @ axis - distance
    # In these units the prior on the tilt and the shift is standard normal.
    units = np.append(np.full(len(axis), 2 * spread / np.sqrt(len(axis))), spread)
    rows = np.column_stack([u - np.outer(u @ axis, axis), -np.ones(len(u))]) * units
    width, signs = _SHARPNESS * spread, np.where(failed, 1.0, -1.0)

    def loss(change: Floats) -> float:
        margins = signs * (depths + rows @ change) / width
        return float(change @ change / 2 - special.log_expit(margins).sum())

    change = np.zeros(len(plane))
    for _ in range(_NEWTON_STEPS):
        chances = special.expit((depths + rows @ change) / width)
        curvature = rows.T * (chances * (1 - chances)) @ rows / width**2 + np.eye(len(plane))
        slope = rows.T @ (chances - failed) / width + change
        step = linalg.cho_solve(linalg.cho_factor(curvature), slope)
        change = min((change - step / 2**halving for halving in range(5)), key=loss)
    turned = plane + units * change
    return np.asarray(turned / linalg.norm(turned[:-1]))
