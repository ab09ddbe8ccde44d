"""Turns what an estimator found into a result, and adds the warnings that the core can give."""

import reprlib
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from relfw.estimation.estimator import Estimate
from relfw.estimation.failing_points import failing_points
from relfw.estimation.members import member_shares
from relfw.estimation.plan import Plan, source_name
from relfw.estimation.remote_failures import failures_are_negligible
from relfw.evaluation.evaluator import Evaluator
from relfw.inputs.joint import Joint
from relfw.model.labels import listed, plain, spelling_warnings
from relfw.model.widths import labels_of, split
from relfw.registry.plugins import registry
from relfw.results.record import FailingPoint, FieldPoints, Record, versions
from relfw.results.result import Origin, Region, ResultData
from relfw.results.runs import Columns, Runs
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats
from relfw.support.errors import PluginError
from relfw.support.tables import counted

_VALUES_AT_ONCE = 1 << 19
_NEARLY_SURE = 0.99


def checked_estimate(found: object, method: str) -> Estimate:
    if not isinstance(found, Estimate):
        fault = f"{type(found).__name__}, which is no Estimate"
    elif not 0 <= found.pf <= 1:
        fault = f"{found.pf}, which is no probability"
    elif found.ci is not None and not found.ci[0] <= found.ci[1]:
        fault = f"the interval {found.ci}, which does not run from low to high"
    elif found.pf and found.std_error is not None and not found.std_error >= 0:
        fault = f"a standard error of {found.std_error}"
    elif isinstance(found.warnings, str):
        fault = "its warnings as one text, and not a list of them"
    else:
        return found
    raise PluginError(f"The method {method!r} returned {fault}.")


def concluded(
    found: Estimate,
    evaluator: Evaluator,
    plan: Plan,
    seed: int,
    earlier_warnings: list[str],
    origin: Origin,
) -> ResultData:
    ledger = evaluator.ledger
    warnings = [*found.warnings, *earlier_warnings, *_sign_warnings(found, evaluator)]
    warnings += spelling_warnings(ledger.labels, evaluator.failure_states or ())
    warnings += evaluator.problem.inputs.caveats(found.pf)
    diagnostics = dict(found.diagnostics)
    std_error = found.std_error
    if found.pf == 0:
        warnings.insert(0, _no_failure_warning(found, evaluator))
        std_error = found.ci[1] / 1.96 if found.ci else None  # never a confident zero
    if ledger.n_errors and not failures_are_negligible(evaluator, found.pf, plan.batch_size):
        at_stake = "an unknown probability"
        if found.sample is not None and found.sample.errored.any():
            diagnostics["error_probability"] = found.sample.mean(found.sample.errored)[0]
            at_stake = f"a probability of about {diagnostics['error_probability']:.2e}"
        if evaluator.on_error == "safe":
            # A sample that is aimed at failure can pass by most of the points that crash.
            at_stake += " (perhaps far more: on_error='fail' gives the upper bound on Pf)"
        warnings.append(
            f"{counted(ledger.n_errors, 'model run')} failed, and counted as "
            f"{'failure' if evaluator.on_error == 'fail' else 'safe'}; {at_stake} rests on such "
            f"points. {ledger.first_error}"
        )
    regions = [
        Region(float(probability), evaluator.space.transform.to_inputs(u[None])[0], u)
        for probability, u in sorted(found.regions, key=lambda region: -region[0])
    ]
    runs, components = _runs(evaluator), member_shares(found, evaluator.margins)
    points = failing_points(evaluator, regions, components, runs) if found.pf else []
    return ResultData(
        pf=float(found.pf),
        std_error=std_error,
        ci=found.ci,
        method=plan.method,
        seed=seed,
        converged=bool(found.converged and found.pf > 0 and ledger.n_errors < ledger.n_calls),
        warnings=warnings,
        n_calls=ledger.n_calls,
        n_gradient_calls=ledger.n_gradient_calls,
        n_batches=ledger.n_batches,
        n_cached=ledger.n_cached,
        n_errors=ledger.n_errors,
        regions=regions,
        components=components,
        sample=_named(found.sample, evaluator),
        diagnostics=diagnostics,
        record=_record(evaluator, plan, points),
        _origin=origin,
        runs=runs,
    )


def _named(sample: WeightedSample | None, evaluator: Evaluator) -> WeightedSample | None:
    return None if sample is None else replace(sample, _names=evaluator.problem.names)


def _record(evaluator: Evaluator, plan: Plan, points: list[FailingPoint]) -> Record:
    problem, digest = evaluator.problem, evaluator.runner.digest
    settings = {"target_cov": plan.target_cov, "max_calls": plan.max_calls}
    options = {
        name: value if isinstance(value, str | float | int | None) else reprlib.repr(value)
        for name, value in {**settings, "on_error": plan.on_error, **plan.options}.items()
    }
    medians = problem.inputs.to_inputs(np.zeros((1, problem.inputs.dimension)))[0]
    sources = {"start_from": list(map(source_name, plan.start_from))} if plan.start_from else {}
    return Record(
        problem.names,
        problem.inputs.named_coordinates.tolist(),
        problem.description | ({"Model's fingerprint": digest} if digest else {}),
        dict(problem.parameters),
        {name: value for name, value in options.items() if value is not None} | sources,
        versions(*registry().packages),
        evaluator.session.progress.history,
        evaluator.ledger.failed_runs,
        _fields(problem.inputs, medians),
        problem.about,
        problem.files,
        f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        bool(evaluator.margins and evaluator.margins.is_series),
        points,
        medians.tolist(),
    )


def _fields(inputs: Joint, medians: Floats) -> list[FieldPoints]:
    return [
        FieldPoints(name, columns.start, field.points.tolist(), medians[columns].tolist())
        for name, field, columns in inputs.fields
    ]


def _runs(evaluator: Evaluator) -> Runs | None:
    latest = evaluator.log.take() if evaluator.log else None
    if latest is None:
        return None
    u, rows, widths = latest
    x, names = (
        evaluator.space.transform.to_inputs(u),
        labels_of(evaluator.runner.output_names, widths),
    )
    g, size = np.empty(len(u)), max(1, _VALUES_AT_ONCE // rows.shape[1])
    for part in (slice(start, start + size) for start in range(0, len(u), size)):
        outputs = zip(evaluator.runner.output_names, split(rows[part], widths), strict=True)
        g[part], _ = evaluator.table_of(x[part], dict(outputs))
    runs = Runs(Columns(evaluator.problem.names, x), g, standard_points=u)
    if evaluator.categorical:  # the codes mean nothing without their labels
        return runs
    if evaluator.is_external:
        return replace(runs, outputs=Columns(names, rows))
    return replace(runs, margins=Columns(names, rows)) if evaluator.margins else runs


def _sign_warnings(found: Estimate, evaluator: Evaluator) -> list[str]:
    """A g of the wrong sign, or one that is 1 for failure, gives the probability of safety."""
    if evaluator.categorical or found.pf <= 0.5:
        return []
    if found.sample is not None and np.isin(found.sample.g[~found.sample.errored], [0, 1]).all():
        return [
            "g was only ever 0 or 1, and 0 counts as failure. If 1 or true means failure, this is "
            "the probability of safety; give failure_states = [1]."
        ]
    if found.pf < _NEARLY_SURE or found.warnings or evaluator.ledger.n_errors:
        return []
    return [
        "Nearly every point fails. If that is not meant, check the sign of g: failure is g <= 0, "
        "as in capacity - demand."
    ]


def _no_failure_warning(found: Estimate, evaluator: Evaluator) -> str:
    bound = "Pf is unknown"
    if found.ci and found.ci[1] < 1:
        bound = f"Pf is below {found.ci[1]:.2e} with 95% confidence"
    advice, labels = "Check that g is <= 0 at failure", evaluator.ledger.labels
    if labels & set(map(plain, evaluator.failure_states or ())):
        advice = "The model did fail elsewhere; raise max_calls, or use 'auto'"
    elif evaluator.categorical:
        advice = (
            "Check that failure_states is spelt as the model spells it; its labels were "
            f"{listed(labels) or 'none'}"
        )
    nothing = (
        "failure region was found" if found.sample is None else "failure was seen in the sample"
    )
    return (
        f"No {nothing}, after {counted(evaluator.spent, 'call')}: {bound}, and it "
        f"need not be zero. {advice}."
    )
