"""Runs a sensitivity method on a result."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relfw.derivatives.method import SensitivityEstimate, SensitivityMethod, SensitivityRequest
from relfw.derivatives.quantities import Quantities, Quantity
from relfw.derivatives.sensitivities import Sensitivity, SensitivityData
from relfw.estimation.estimator import Run
from relfw.estimation.plan import Workers, cache_path, checked_cache, checked_target
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.progress import Display
from relfw.evaluation.remote_points import NEGLIGIBLE_SHARE, REMOTE, RemotePoints
from relfw.evaluation.session import Session
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.registry.plugins import create, registry
from relfw.results.result import ResultData
from relfw.support.errors import InputError
from relfw.support.log import logger
from relfw.support.options import Count, checked
from relfw.support.tables import abridged, counted
from relfw.support.threads import one_blas_thread

_MOST_NAMED = 4


@dataclass(frozen=True)
class Plan:
    name: str
    method: SensitivityMethod
    quantities: list[Quantity]
    by_name: bool
    """The user named the quantities, so leaving one out is an error."""
    left_out: dict[str, str]
    target_cov: float | None
    max_calls: int | None


def usual_method(result: ResultData) -> str:
    return "form" if "design_points" in result.diagnostics and not result.ci else "regression"


def prepare(
    problem: Problem,
    method: object,
    /,
    parameters: object = None,
    target_cov: object = None,
    max_calls: object = None,
    **options: object,
) -> Plan:
    """Check a method's name, its settings and the parameters' names."""
    name = registry().find("sensitivity method", method).name
    chosen = create("sensitivity method", name, **options)
    listed = [parameters] if isinstance(parameters, str) else parameters
    names, known = checked("parameters", listed, list[str] | None), Quantities(problem)
    quantities, left_out = known.usual() if names is None else (known.named(names), {})
    if not quantities:
        raise InputError(" ".join(_omissions(left_out)) or "parameters is empty; name some.")
    budget = checked("max_calls", max_calls, Count | None)
    target = checked_target(target_cov)
    return Plan(name, chosen, quantities, names is not None, left_out, target, budget)


def run_sensitivity(
    result: ResultData,
    plan: Plan,
    cache: object,
    workers: int | None,
    executor: object,
    on_error: OnError | None,
    display: Display | None,
) -> SensitivityData:
    """A setting that is None is taken from the run that gave the result."""
    if not result.pf:
        raise InputError("No failure was seen, so Pf has no derivative to show; see its warnings.")
    origin, problem, session = result.origin, result.problem, Session(tells_of_new_models=False)
    evaluator = Evaluator.of(
        problem,
        origin.space,
        plan.max_calls or plan.method.default_max_calls(result, plan.quantities),
        checked("on_error", on_error or origin.on_error, OnError),
        session,
        origin.margins,
    )
    logger.info(
        "The derivatives may take up to %s of the model. Their max_calls sets this bound.",
        counted(evaluator.remaining, "more run"),
    )
    remote = RemotePoints(origin.space.radial, min(REMOTE, NEGLIGIBLE_SHARE * result.pf))
    evaluator = replace(evaluator, remote=remote)
    shown = display(plan.name, evaluator.ledger, session.progress) if display else nullcontext()
    with session, one_blas_thread(), shown, evaluator.stage("derivatives"):
        session.open(
            origin.cache if cache is None else cache_path(problem, checked_cache(cache)),
            checked("workers", origin.workers if workers is None else workers, Workers),
            origin.executor if executor is None else executor,
            external=evaluator.is_external,
        )
        run = Run(evaluator, np.random.default_rng([result.seed, 1]), plan.target_cov)
        found = plan.method.differentiate(
            SensitivityRequest(result, plan.quantities, run, origin.handover)
        )
    if (plan.by_name and found.left_out) or not found.derivatives:
        raise InputError(" ".join(_omissions({**plan.left_out, **found.left_out})))
    return _finished(plan, found, evaluator, result)


def _finished(
    plan: Plan, found: SensitivityEstimate, evaluator: Evaluator, result: ResultData
) -> SensitivityData:
    ledger, left_out = evaluator.ledger, {**plan.left_out, **found.left_out}
    pf = found.pf
    density = math.exp(-(special.ndtri(min(pf, 1 - 1e-16)) ** 2) / 2) / math.sqrt(2 * math.pi)

    def influence(quantity: Quantity) -> float:
        """As the elasticity, except that a mean of zero is judged by its input's spread."""
        size = max(abs(quantity.value), quantity.unit)
        return abs(found.derivatives[quantity.name].value) * size

    ranked = {}
    given = [quantity for quantity in plan.quantities if quantity.name in found.derivatives]
    for quantity in sorted(given, key=influence, reverse=True):
        value, error, method = found.derivatives[quantity.name]
        value, at = float(value) + 0.0, float(quantity.value)
        ranked[quantity.name] = Sensitivity(
            value, error, value * at / pf + 0.0, -value / density + 0.0, at, method
        )
    warnings = [*found.warnings, *_omissions(left_out), *dict.fromkeys(evaluator.session.warnings)]
    if not result.converged:
        warnings.append("The estimate of Pf did not converge, and its warnings hold for these too.")
    if ledger.n_errors:
        warnings.append(f"{ledger.n_errors:,} of the extra runs failed. {ledger.first_error}")
    counts = ledger.n_calls, ledger.n_gradient_calls, ledger.n_batches, ledger.n_cached
    return SensitivityData(ranked, plan.name, *counts, left_out, warnings)


def _omissions(left_out: Mapping[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        by_reason[reason].append(name)
    return [
        f"There is no derivative by {abridged(names, _MOST_NAMED)}: {reason}."
        for reason, names in by_reason.items()
    ]
