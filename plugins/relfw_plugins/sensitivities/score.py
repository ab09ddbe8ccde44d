"""The score function: a law's parameter changes the weights of the points, and not g."""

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
from relfw_plugins.sensitivities.supply import Points, own_points

_LEAST_FAILURES = 30


@dataclass(frozen=True)
class Score(SensitivityMethod):
    """Reweights the failures, with no model run. For the parameters of laws, whatever g is like."""

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        points, slopes = own_points(request.result), Slopes(request.run.evaluator)
        found = by_score(slopes, [q for q in request.quantities if not q.no_score], points)
        left_out = {
            q.name: f"{q.no_score}, so 'score' does not apply; use 'regression'"
            for q in request.quantities
            if q.no_score
        }
        warnings = []
        if points.failures < _LEAST_FAILURES:
            warnings.append(
                f"About {points.failures:.0f} failing points carry these derivatives, so their "
                "errors are rough; 'regression' draws more."
            )
        return SensitivityEstimate(points.pf, found, left_out, warnings)


def by_score(
    slopes: Slopes, quantities: Sequence[Quantity], points: Points
) -> dict[str, PfDerivative]:
    if not quantities:
        return {}
    # Scores have a mean of zero, so the rarer side tells the same with less noise.
    sign = 1 if points.pf <= 0.5 else -1
    side = points.sample.only(points.sample.failed == (sign > 0))
    scores = sign * slopes.of_log_density(quantities, side.standard_points)
    return {q.name: points.finding(side, scores[:, k], "score") for k, q in enumerate(quantities)}
