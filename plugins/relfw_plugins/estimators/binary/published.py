"""The printed algorithm: calls go where ψ is largest, and the classifier gives the answer."""

import math
from dataclasses import replace

from relfw.plugin import Estimate, Run
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.report import Report, balanced, state_rows
from relfw_plugins.estimators.binary.surrogate import Surrogate

_GROWTH, _LEAST_ROUND = 0.15, 10
_UNCHECKED = (
    "variant='published' takes its classifier for the model, and cannot tell the error of that. "
    "For an interval, use the default variant."
)


def published(run: Run, extension: Extension, surrogate: Surrogate, target: float) -> Estimate:
    """Extend the design until a point resolves less than the share `target`² of Pf."""
    design, report, settled = extension.design, Report(run, extension), False
    while not report.history or (run.evaluator.remaining and not (settled or extension.is_spent)):
        extension.extend(math.ceil(max(_LEAST_ROUND, _GROWTH * len(design)) / extension.batch_size))
        nodes = surrogate.integrate()
        extension.state_probabilities = nodes.probabilities[1:]
        pf = min(float(nodes.probabilities[0]) or nodes.scale, 1.0)
        settled = extension.psi <= target**2 * pf
        run.evaluator.report(pf)
        report.add_round(pf)
    warnings = [_UNCHECKED]
    if not settled:
        cause = "raise max_calls" if not run.evaluator.remaining else "use the default variant"
        warnings.append(f"The design had not settled when the run ended; {cause}.")
    states = state_rows(design, balanced(design, nodes.probabilities[1:], pf), None)
    cov = math.sqrt(nodes.variances[0]) / pf
    found = report.estimate(nodes, states, nodes.coordinate_parts, integration_cov=cov)
    return replace(found, converged=settled, warnings=warnings)
