"""The curvatures at a design point, and the second-order formulas."""

import math

import numpy as np
from scipy import linalg, special

from relfw.plugin import ERROR_G, BudgetExhausted, Evaluator, Floats
from relfw_plugins.estimators.form.sqp import DesignPoint
from relfw_plugins.toolkit.sampling.designs import reflected

# Second differences need a wider step than first ones.
_WIDER = 5.0
# Noise in g may move Pf by this share, which takes a wider step still, up to a limit.
_NOISE_EFFECT, _WIDEST = 0.01, 1.5
# The formulas divide by the roots of factors, which must stay clear of zero.
_LEAST_FACTOR = 0.01


def curvatures(evaluator: Evaluator, found: DesignPoint) -> Floats | None:
    """The principal curvatures, rising, positive away from the origin; None if g is too rough."""
    count, step = len(found.point) - 1, _WIDER * found.step
    has_gradient = evaluator.has_gradient
    if (4 * count if has_gradient else count * (count + 1) + 1) > evaluator.remaining:
        raise BudgetExhausted("The curvatures need more calls than are left.")
    if not count:
        return np.empty(0)
    if not has_gradient:
        step = max(step, math.sqrt(count * max(found.distance, 1) * found.noise / _NOISE_EFFECT))
    if step > max(_WIDEST, _WIDER * found.step):
        return None
    tangents = reflected(np.eye(count + 1)[1:], found.normal)

    def around(directions: Floats) -> tuple[Floats, Floats]:
        u = found.point + step * np.vstack([directions, -directions])
        return u, evaluator.values(u)

    def second_differences(directions: Floats) -> Floats:
        g = around(directions)[1]
        g = np.where(np.abs(g) < ERROR_G, g, np.nan) - centre
        return np.asarray(g.reshape(2, -1).sum(axis=0) / step**2)

    if has_gradient:
        ahead, behind = np.split(evaluator.gradients(*around(tangents)), 2)
        hessian = (ahead - behind) @ tangents.T / (2 * step)
    else:
        centre = evaluator.values(found.point[None])[0]
        hessian = np.diag(own := second_differences(tangents))
        pairs = np.column_stack(np.triu_indices(count, 1))
        for start in range(0, len(pairs), evaluator.batch_size):
            i, j = pairs[start : start + evaluator.batch_size].T
            hessian[i, j] = second_differences(tangents[i] + tangents[j]) - own[i] - own[j]
    if not np.isfinite(hessian).all():
        return None
    return np.asarray(linalg.eigvalsh((hessian + hessian.T) / 2 / found.slope))


def second_order(beta: float, kappa: Floats) -> dict[str, float | None]:
    """The probability beyond the surface by each formula; None where it is ruled out."""
    tail, density = float(special.ndtr(-beta)), math.exp(-(beta**2) / 2) / math.sqrt(2 * math.pi)

    def product(rate: complex) -> float:
        factors = 1 + complex(rate) * kappa
        if (factors.real < _LEAST_FACTOR).any():
            return math.nan
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.exp(-np.log(factors).sum() / 2).real)

    first = product(beta)
    corrections = first - product(beta + 1) + (beta + 1) * (first - product(beta + 1j))
    found = {
        "tvedt": tail * first + (beta * tail - density) * corrections,
        "hohenbichler": tail * product(density / tail) if tail else math.nan,
        "breitung": tail * first,
    }
    return {name: value if 0 < value < 1 else None for name, value in found.items()}
