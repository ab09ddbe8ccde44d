"""FORM's derivatives (Chiron's thesis, 4.3.1): each tangent plane moves by (∂g/∂s) / |∇g|."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relfw.plugin import (
    BudgetExhausted,
    Evaluator,
    Floats,
    InputError,
    PfDerivative,
    Quantity,
    ResultData,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
    Slopes,
)
from relfw_plugins.estimators.form.approximation import Linearised, TangentPoint

_NEGLIGIBLE = 1e-4  # of the summed derivatives of Pf by the planes' distances
_LEAST_STEP = 0.01


@dataclass(frozen=True)
class FormSensitivity(SensitivityMethod):
    """Moves the planes of a result of `form` or `sorm`. An approximation, so it has no error."""

    def default_max_calls(self, result: ResultData, quantities: Sequence[Quantity]) -> int:
        return (10 + 6 * len(quantities)) * max(len(result.diagnostics.get("design_points", ())), 1)

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        result, linearised, quantities = request.result, request.handover, request.quantities
        if not isinstance(linearised, Linearised):
            raise InputError(
                f"The sensitivity method 'form' needs the design points of 'form' or 'sorm', not a "
                f"result of {result.method!r}; use 'regression'."
            )
        rates, totals = linearised.rates(), np.zeros(len(quantities))
        try:
            for rate, tangent_point in zip(rates, linearised.tangent_points, strict=True):
                if abs(rate) > _NEGLIGIBLE * np.abs(rates).sum():
                    totals += rate * _shifts(request.run.evaluator, tangent_point, quantities)
        except BudgetExhausted:
            raise InputError("max_calls is too small for every design point; raise it.") from None
        pairs = zip(quantities, totals.tolist(), strict=True)
        found = {q.name: PfDerivative(v, None, "form") for q, v in pairs if np.isfinite(v)}
        fault = "g has no finite derivative at a design point"
        left_out = {q.name: fault for q in quantities if q.name not in found}
        warnings = ["The approximation of Pf has warnings, which hold for its derivatives too."]
        return SensitivityEstimate(result.pf, found, left_out, warnings if result.warnings else [])


def _shifts(
    evaluator: Evaluator, tangent_point: TangentPoint, quantities: Sequence[Quantity]
) -> Floats:
    """How fast each quantity moves a design point's tangent plane towards the failure side."""
    evaluator = evaluator if tangent_point.name is None else evaluator.component(tangent_point.name)
    step = float(np.fmax(tangent_point.step, _LEAST_STEP))
    line = tangent_point.point + np.outer([0, -step, step], tangent_point.normal)
    g, slopes = evaluator.values(line), Slopes(evaluator)
    with np.errstate(all="ignore"):
        steepness = (g[1] - g[2]) / (2 * step)
    if not 0 < steepness < np.inf:
        return np.full(len(quantities), np.nan)
    for quantity in quantities:
        slopes.prepare(quantity, line[:1], g[:1], steepness * step * 10)
    # The same point twice, since a design parameter is stepped up and down in turn.
    count = 1 if all(q.column is not None or slopes.is_given(q) for q in quantities) else 2
    found = slopes.of_g(quantities, line[[0] * count], g[[0] * count])[0]
    return np.asarray(found.mean(axis=0) / steepness)
