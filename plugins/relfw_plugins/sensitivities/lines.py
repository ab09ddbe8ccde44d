"""The derivatives of line and directional sampling (Chiron's thesis, equations 4.12 and 4.14).

A root moves along its line by −(∂g/∂s) / (∂g/∂t), and the root finder has already measured ∂g/∂t.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relfw.plugin import (
    ERROR_G,
    InputError,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
    Slopes,
    WeightedSample,
)
from relfw_plugins.sensitivities.border import TOO_FEW_CALLS, Border
from relfw_plugins.sensitivities.depths import Depths
from relfw_plugins.sensitivities.score import by_score
from relfw_plugins.sensitivities.supply import DEFAULT_COV, Points, own_points

# Without a gradient, the parameters of more laws than this go by the score.
_MOST_DIFFERENCED = 20
_NOTABLE_JUMPS = 0.02  # a share of Pf
# ∂g/∂t is a secant, whose relative error does not average out over the lines.
_SECANT_ERROR = 0.01


@dataclass(frozen=True)
class AlongLines(SensitivityMethod):
    """Moves the roots that line sampling found. For its results only."""

    estimator: ClassVar[str] = "line"

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        result, roots, name = request.result, request.handover, self.estimator
        if result.method != name or not isinstance(roots, WeightedSample):
            raise InputError(
                f"The sensitivity method {name!r} needs the roots of a result of the method "
                f"{name!r}, not {result.method!r}; use 'regression'."
            )
        points, slopes = own_points(result), Slopes(request.run.evaluator)
        jumps = np.abs(roots.g) >= ERROR_G
        if roots.mean(jumps)[0] > _NOTABLE_JUMPS * points.pf or jumps.all():
            raise InputError(
                "g jumps at the border, so it has no roots to move; use 'regression', which then "
                "turns to the score and to differences."
            )
        roots, quantities = roots.only(~jumps), request.quantities
        exact = Points(points.sample, points.pf, 0.0)
        border = Border(request.run, slopes, request.run.target_cov or DEFAULT_COV, name)
        scale, kernel = Depths.of(result, points.sample, points.pf).scale, np.ones(len(roots))
        found = None
        while found is None:
            laws = [q for q in quantities if not q.no_score]
            is_dear = slopes.cost(laws) > _MOST_DIFFERENCED
            own = [q for q in quantities if q.no_score or not is_dear]
            border.prepare(own, roots, kernel, scale)
            found = border.findings(own, exact, roots, kernel)
        for key, each in found.items():
            error = math.hypot(each.std_error or 0, _SECANT_ERROR * each.value)
            found[key] = each._replace(std_error=error)
        found |= by_score(slopes, [q for q in laws if q.name not in found], points)
        missing = [q.name for q in quantities if q.name not in found]
        return SensitivityEstimate(
            points.pf, found, {n: border.left_out.get(n, TOO_FEW_CALLS) for n in missing}
        )


@dataclass(frozen=True)
class AlongRays(AlongLines):
    """Moves the roots that directional sampling found. For its results only."""

    estimator: ClassVar[str] = "directional"
