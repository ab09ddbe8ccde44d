"""L-BFGS. SciPy's works in double precision, and its own time exceeds that of a network's loss."""

from collections.abc import Callable

import numpy as np

from relfw.plugin import Floats

_MEMORY, _RENEWAL = 8, 50  # in steps

Preconditioner = Callable[[Floats], Floats]
"""Multiplies a gradient by a guess at the inverse Hessian."""


def single(values: Floats) -> Floats:
    return np.asarray(np.ascontiguousarray(values, np.float32))


def minimised(
    loss: Callable[[Floats], tuple[float, Floats]],
    x: Floats,
    steps: int,
    preconditioner_at: Callable[[Floats], Preconditioner] | None = None,
) -> Floats:
    value, gradient = loss(x)
    precondition: Preconditioner = preconditioner_at(x) if preconditioner_at else np.asarray
    history: list[tuple[Floats, Floats, float]] = []
    scale = 0.1 / (float(np.linalg.norm(precondition(gradient))) + 1e-12)
    for count in range(1, steps + 1):
        step, shares = gradient.copy(), []
        for move, change, curvature in reversed(history):
            shares.append(float(move @ step) / curvature)
            step -= shares[-1] * change
        step = scale * precondition(step)
        for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
            step += (share - float(change @ step) / curvature) * move
        for _ in range(10):
            with np.errstate(over="ignore", invalid="ignore"):
                new_value, new_gradient = loss(x - step)
            if new_value < value:
                break
            step *= 0.3
        else:
            break
        if preconditioner_at and count % _RENEWAL == 0:
            precondition = preconditioner_at(x)
        change = new_gradient - gradient
        if (curvature := -float(step @ change)) > 1e-12:
            history = [*history[1 - _MEMORY :], (-step, change, curvature)]
            scale = curvature / float(change @ precondition(change))
        x, value, gradient = x - step, new_value, new_gradient
    return x
