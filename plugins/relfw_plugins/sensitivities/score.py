"""The score function method: a law's parameter changes the weights of the points, and not g."""

from collections.abc import Sequence
from dataclasses import dataclass

from relfw.plugin import (
    PfDerivative,
    Quantity,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
    Slopes,
)
from relfw_plugins.sensitivities.samples import SampleEstimate, result_sample

LEAST_FAILURES = 30  # with fewer effective failures, a standard error is itself rough


@dataclass(frozen=True)
class Score(SensitivityMethod):
    """Reweights the failures, with no model run. For the parameters of laws, whatever g is like."""

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        estimate = result_sample(request.result)
        found = by_score(Slopes(request.run.evaluator), request.quantities, estimate)
        left_out = {
            q.name: f"{q.no_score}, so 'score' does not apply; use 'regression'"
            for q in request.quantities
            if q.no_score
        }
        warnings = []
        if (failures := estimate.effective_failures) < LEAST_FAILURES:
            warnings.append(
                f"About {failures:.0f} failing points carry these derivatives, so their "
                "errors are rough; 'regression' draws more."
            )
        return SensitivityEstimate(estimate.pf, found, left_out, warnings)


def by_score(
    slopes: Slopes, quantities: Sequence[Quantity], estimate: SampleEstimate
) -> dict[str, PfDerivative]:
    """The derivatives by those of the quantities that have a score function."""
    quantities = [q for q in quantities if not q.no_score]
    if not quantities:
        return {}
    # Scores have a mean of zero, so the rarer side gives the same derivative with less noise.
    sign = 1 if estimate.pf <= 0.5 else -1
    side = estimate.sample.only(estimate.sample.failed == (sign > 0))
    scores = sign * slopes.of_log_density(quantities, side.standard_points)
    return {
        q.name: estimate.derivative(side, scores[:, k], "score") for k, q in enumerate(quantities)
    }
