"""Runs an estimator on a problem."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from relfw.arrays import one_blas_thread
from relfw.errors import InputError, PluginError, unknown
from relfw.estimator import Capabilities, Estimate, Estimator, Run
from relfw.evaluator import Evaluator, OnError
from relfw.labels import listed, plain, spelling_doubts
from relfw.options import Count, Positive, Seed, checked, option_names
from relfw.problem import Problem
from relfw.registry import Entry, create, registry
from relfw.result import Component, Origin, Region, Result
from relfw.running.session import Session
from relfw.solvers.solver import Solver

RUN_SETTINGS = (
    "seed",
    "target_cov",
    "max_calls",
    "on_error",
    "cache",
    "workers",
    "executor",
    "retry_failed",
)
Workers = Annotated[Count, Field(le=4096)]


def estimate(
    problem: Problem,
    method: str = "auto",
    *,
    seed: int | None = None,
    target_cov: float | None = None,
    max_calls: int | None = None,
    cache: str | os.PathLike[str] | bool | None = None,
    workers: int = 1,
    executor: object = None,
    on_error: OnError = "raise",
    retry_failed: bool = False,
    **options: object,
) -> Result:
    """Estimate the probability that the problem's limit state is at most zero.

    Args:
        method: a name that `relfw plugins` lists.
        seed: the same seed gives the same result. If None, one is drawn and reported, and a
            cache keeps it.
        target_cov: the coefficient of variation to stop at; each method has a default.
        max_calls: a bound on calls of the limit state plus its gradient, never exceeded.
        cache: a directory that keeps every finished run, so that the same call resumes. An
            external solver has one beside its study, unless this is False.
        workers: how many runs of the model go on at once.
        executor: a `concurrent.futures` executor, a Dask client or a Dask scheduler's address.
        on_error: what a crashed or NaN evaluation means: "raise", "fail" or "safe".
        retry_failed: run again the points that the cache holds as failed.
        options: the method's own.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"estimate takes a relfw.Problem, not {type(problem).__name__}.")
    plan = prepare(
        method,
        seed=seed,
        target_cov=target_cov,
        max_calls=max_calls,
        on_error=on_error,
        cache=cache,
        workers=workers,
        retry_failed=retry_failed,
        **options,
    )
    estimator = plan.estimator
    space = problem.inputs.space(elliptical=estimator.capabilities.elliptical)
    budget = plan.max_calls or estimator.default_max_calls(space.dimension)
    session = Session(retry_failed=plan.retry_failed)
    evaluator = Evaluator.of(problem, space, budget, plan.on_error, session)
    doubts = _check_fit(plan.method, estimator.capabilities, evaluator)
    with session, one_blas_thread():
        place = cache_path(problem, plan.cache)
        session.open(place, plan.workers, executor, evaluator.is_external)
        seed = session.seed() if plan.seed is None else plan.seed
        evaluator.calibrate()
        found = estimator.estimate(Run(evaluator, np.random.default_rng(seed), plan.target_cov))
        doubts += [*session.warnings, *(session.store.warnings if session.store else [])]
        origin = Origin(
            space,
            plan.on_error,
            place and place.absolute(),
            plan.workers,
            executor if isinstance(executor, str | Path) else None,
            evaluator.margins,
            found.handover,
            found.likely_failures,
        )
        return _result(found, evaluator, plan.method, seed, doubts, origin)


def cache_path(problem: Problem, cache: Path | bool | None) -> Path | None:
    if isinstance(cache, Path):
        return cache
    if isinstance(problem.provider, Solver) and cache is not False:
        return problem.provider.spec.path(f"{problem.provider.spec.name}.cache")
    return Path("relfw.cache") if cache else None


@dataclass(frozen=True)
class Plan:
    method: str
    estimator: Estimator
    seed: int | None
    target_cov: float | None
    max_calls: int | None
    on_error: OnError
    cache: Path | bool | None
    workers: int
    retry_failed: bool


def prepare(method: str, /, **given: object) -> Plan:
    """Check a method's name, the settings of the run and the method's options."""
    entry = registry().find("method", method)
    options = {name: value for name, value in given.items() if name not in RUN_SETTINGS}
    _refuse_foreign_options(entry, options)
    return Plan(
        method=entry.name,
        estimator=create("method", method, **options),
        seed=checked("seed", given.get("seed"), Seed | None),
        target_cov=checked_target(given.get("target_cov")),
        max_calls=checked("max_calls", given.get("max_calls"), Count | None),
        on_error=checked("on_error", given.get("on_error", "raise"), OnError),
        cache=checked_cache(given.get("cache")),
        workers=checked("workers", given.get("workers", 1), Workers),
        retry_failed=checked("retry_failed", given.get("retry_failed", False), bool),
    )


def checked_cache(cache: object) -> Path | bool | None:
    if cache is None or isinstance(cache, bool):
        return cache
    if not isinstance(cache, str | os.PathLike) or cache == "":
        raise InputError(f"cache takes the path of a directory, True or False, not {cache!r}.")
    return Path(os.path.expanduser(cache))


def _refuse_foreign_options(entry: Entry, options: Iterable[str]) -> None:
    own = option_names(entry.factory)
    for option in options:
        if option in own:
            continue
        methods = registry().entries["method"].values()
        if owners := [other.name for other in methods if option in option_names(other.factory)]:
            raise InputError(
                f"The method {entry.name!r} has no option {option!r}; it belongs to "
                f"{' or '.join(map(repr, owners))}, so name such a method or drop the option."
            )
        raise unknown("option", option, [*own, *RUN_SETTINGS], f"the method {entry.name!r}")


def checked_target(target_cov: object) -> float | None:
    target: float | None = checked("target_cov", target_cov, Positive | None)
    if target is not None and target >= 1:
        raise InputError(f"target_cov is a fraction, so it cannot be {target:g}; 5% is 0.05.")
    return target


def _check_fit(name: str, capabilities: Capabilities, evaluator: Evaluator) -> list[str]:
    if evaluator.categorical and (capabilities.needs_gradient or not capabilities.categorical):
        raise InputError(f"The method {name!r} needs values of g, not labels; use 'auto'.")
    discrete = evaluator.problem.inputs.discrete_names
    if discrete and not capabilities.discrete:
        raise InputError(
            f"The method {name!r} cannot handle discrete inputs such as {discrete[0]!r}; use "
            "'auto', or give a continuous law."
        )
    low, high = capabilities.dimensions
    dimension = evaluator.space.dimension
    if low <= dimension <= high:
        return []
    return [
        f"The method {name!r} suits {low} to {high:g} inputs and this problem has {dimension}; "
        "check the answer with another method."
    ]


def _result(
    found: Estimate, evaluator: Evaluator, method: str, seed: int, doubts: list[str], origin: Origin
) -> Result:
    if not 0 <= found.pf <= 1:
        raise PluginError(f"The method {method!r} returned {found.pf}, which is no probability.")
    ledger = evaluator.ledger
    warnings = [*found.warnings, *doubts, *_flag_doubts(found, evaluator)]
    warnings += spelling_doubts(ledger.labels, evaluator.failure_states or ())
    warnings += evaluator.problem.inputs.caveats(found.pf)
    diagnostics = dict(found.diagnostics)
    std_error = found.std_error
    if found.pf == 0:
        warnings.insert(0, _no_failure_warning(found, evaluator))
        std_error = found.ci[1] / 1.96 if found.ci else None  # never a confident zero
    if ledger.n_errors:
        at_stake = "an unknown probability"
        if found.sample is not None and found.sample.errored.any():
            diagnostics["error_probability"] = found.sample.mean(found.sample.errored)[0]
            at_stake = f"a probability of about {diagnostics['error_probability']:.2e}"
        if evaluator.on_error == "safe":
            # A sample that is aimed at failure can pass by most of the points that crash.
            at_stake += " (perhaps far more: on_error='fail' gives the upper bound on Pf)"
        warnings.append(
            f"{ledger.n_errors:,} model runs failed and were counted as "
            f"{'failures' if evaluator.on_error == 'fail' else 'safe'}; {at_stake} rests on such "
            f"points. {ledger.first_error}"
        )
    regions = [
        Region(float(probability), evaluator.space.transform.to_inputs(u[None])[0], u)
        for probability, u in sorted(found.regions, key=lambda region: -region[0])
    ]
    return Result(
        pf=float(found.pf),
        std_error=std_error,
        ci=found.ci,
        method=method,
        seed=seed,
        converged=bool(found.converged and found.pf > 0 and ledger.n_errors < ledger.n_calls),
        warnings=warnings,
        n_calls=ledger.n_calls,
        n_gradient_calls=ledger.n_gradient_calls,
        n_cached=ledger.n_cached,
        n_errors=ledger.n_errors,
        regions=regions,
        components=_components(found, evaluator),
        sample=found.sample,
        diagnostics=diagnostics,
        problem=evaluator.problem,
        origin=origin,
    )


def _components(found: Estimate, evaluator: Evaluator) -> dict[str, Component]:
    sample, margins = found.sample, evaluator.margins
    if margins is None or sample is None or not found.pf or not sample.failed.any():
        return {name: Component(share, None) for name, share in found.component_shares.items()}
    failed = np.zeros((len(sample), len(margins.scales)), bool)
    failed[sample.failed] = margins.failed(sample.standard_points[sample.failed])
    whole, components = sample.mean(sample.failed)[0], {}
    # A limit state that few points show has no spread to measure, yet a point or two is in doubt.
    floor = 2 * float((np.exp(sample.log_weights[sample.failed] - np.log(whole)) ** 2).sum())
    for name, column in zip(margins.system.names, failed.T, strict=True):
        share = min(1.0, sample.mean(column)[0] / whole)
        error = sample.mean(column - share * sample.failed)[1] / whole
        components[name] = Component(share, float(np.hypot(error, floor)))
    return components


def _flag_doubts(found: Estimate, evaluator: Evaluator) -> list[str]:
    """A model that returns 1 for failure, read as g, gives the probability of safety."""
    if evaluator.categorical or found.sample is None or found.pf <= 0.5:
        return []
    if not np.isin(found.sample.g[~found.sample.errored], [0, 1]).all():
        return []
    return [
        "g was only ever 0 or 1, and 0 counts as failure. If 1 or true means failure, this is the "
        "probability of safety; give failure_states = [1]."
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
        f"No {nothing}, after {evaluator.spent:,} calls: {bound}, and it "
        f"need not be zero. {advice}."
    )
