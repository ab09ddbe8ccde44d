"""The printed algorithm: calls go where ψ is largest, and the classifier gives the answer."""

import math
from dataclasses import replace

from relfw.plugin import Estimate, Run
from relfw_plugins.estimators.binary import report
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.surrogate import Surrogate

_GROWTH, _LEAST_ROUND = 0.15, 10
_UNCHECKED = (
    "variant='published' takes its classifier for the model, and cannot tell the error of that. "
    "For an interval, use the default variant."
)


def published(
    run: Run, design: ExperimentalDesign, extension: Extension, surrogate: Surrogate, target: float
) -> Estimate:
    """It stops once a point resolves less than the share `target`² of Pf."""
    history: list[dict[str, object]] = []
    settled = False
    while not history or (run.evaluator.remaining and not (settled or extension.is_spent)):
        extension.extend(math.ceil(max(_LEAST_ROUND, _GROWTH * len(design)) / extension.batch_size))
        nodes = surrogate.integrate()
        extension.state_probabilities = nodes.probabilities[1:]
        pf = min(float(nodes.probabilities[0]) or nodes.scale, 1.0)
        settled = extension.psi <= target**2 * pf
        run.evaluator.report(pf)
        history.append(report.history_row(run, extension, pf, None))
    warnings = [_UNCHECKED]
    if not settled:
        cause = "raise max_calls" if not run.evaluator.remaining else "use the default variant"
        warnings.append(f"The design had not settled when the run ended; {cause}.")
    diagnostics = {
        "states": report.state_rows(
            design, report.balanced(design, nodes.probabilities[1:], pf), None
        ),
        "input_shares": report.input_shares(run, nodes, nodes.coordinate_parts),
        "history": history,
        "first_failure_call": design.first_failure,
        "integration_cov": math.sqrt(nodes.variances[0]) / pf,
    }
    regions = report.regions(run, design, nodes, pf)
    found = Estimate(pf, None, None, settled, None, regions, warnings, diagnostics)
    return replace(found, likely_failures=report.likely_failures(run, nodes))
