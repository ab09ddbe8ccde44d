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
from relfw_plugins.sensitivities.samples import SampleEstimate, result_sample
from relfw_plugins.sensitivities.scaling import scale_limit_state
from relfw_plugins.sensitivities.score import by_score
from relfw_plugins.sensitivities.surface_integral import TOO_FEW_CALLS, SurfaceIntegral

# If ∂g/∂s for the laws takes more calls a root than this, they use the score function instead.
_MOST_CALLS_A_ROOT = 20
_NOTABLE_JUMPS = 0.02  # a share of Pf
# ∂g/∂t is a secant, whose relative error does not average out over the lines.
_SECANT_ERROR = 0.01


@dataclass(frozen=True)
class LineSensitivity(SensitivityMethod):
    """Moves the roots that line sampling found. For its results only."""

    estimator: ClassVar[str] = "line"

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        result, roots, name = request.result, request.handover, self.estimator
        if result.method != name or not isinstance(roots, WeightedSample):
            raise InputError(
                f"The sensitivity method {name!r} needs the roots of a result of the method "
                f"{name!r}, not {result.method!r}; use 'regression'."
            )
        estimate, slopes = result_sample(result), Slopes(request.run.evaluator)
        jumps = np.abs(roots.g) >= ERROR_G
        if roots.mean(jumps)[0] > _NOTABLE_JUMPS * estimate.pf or jumps.all():
            raise InputError(
                "g jumps at the limit state, so it has no roots to move; use 'regression', which "
                "then turns to the score and to differences."
            )
        roots, quantities = roots.only(~jumps), request.quantities
        # The roots are a sample of their own, to which the extra error of Pf does not apply.
        exact = SampleEstimate(estimate.sample, estimate.pf, extra_cov=0.0)
        integral = SurfaceIntegral(request.run, slopes, name)
        scale, found = scale_limit_state(result, estimate).overall_scale, None
        while found is None:
            is_costly = slopes.cost([q for q in quantities if not q.no_score]) > _MOST_CALLS_A_ROOT
            at_roots = [q for q in quantities if q.no_score or not is_costly]
            found = integral.derivatives(at_roots, exact, roots, np.ones(len(roots)), scale)
        for key, each in found.items():
            error = math.hypot(each.std_error or 0, _SECANT_ERROR * each.value)
            found[key] = each._replace(std_error=error)
        found |= by_score(slopes, [q for q in quantities if q.name not in found], estimate)
        missing = [q.name for q in quantities if q.name not in found]
        left_out = {key: integral.left_out.get(key, TOO_FEW_CALLS) for key in missing}
        return SensitivityEstimate(estimate.pf, found, left_out)


@dataclass(frozen=True)
class DirectionalSensitivity(LineSensitivity):
    """Moves the roots that directional sampling found. For its results only."""

    estimator: ClassVar[str] = "directional"
