"""Runs an estimator on a problem."""

import os
from pathlib import Path

import numpy as np

from relfw.estimation.conclusion import checked_estimate, concluded
from relfw.estimation.estimator import Run
from relfw.estimation.plan import Plan, cache_path, check_fit, prepare
from relfw.evaluation.evaluator import Evaluator, OnError
from relfw.evaluation.session import Session
from relfw.model.problem import Problem
from relfw.results.result import Origin, Result
from relfw.support.arrays import one_blas_thread, reuse_freed_memory
from relfw.support.errors import InputError
from relfw.support.options import checked
from relfw.views.progress import ticking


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
    progress: bool = False,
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
        progress: show on standard error how far a long run has come.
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
    return carry_out(problem, plan, executor, checked("progress", progress, bool))


def carry_out(
    problem: Problem, plan: Plan, executor: object = None, progress: bool = False
) -> Result:
    estimator = plan.estimator
    doubts = check_fit(plan.method, estimator.capabilities, problem)
    space = problem.inputs.space(elliptical=estimator.capabilities.elliptical)
    budget = plan.max_calls or estimator.default_max_calls(space.dimension)
    reuse_freed_memory()
    session = Session(retry_failed=plan.retry_failed)
    evaluator = Evaluator.of(problem, space, budget, plan.on_error, session)
    with session, one_blas_thread(), ticking(evaluator, plan.method, progress):
        place = cache_path(problem, plan.cache)
        session.open(place, plan.workers, executor, evaluator.is_external)
        seed = session.seed() if plan.seed is None else plan.seed
        evaluator.calibrate()
        run = Run(evaluator, np.random.default_rng(seed), plan.target_cov)
        found = checked_estimate(estimator.estimate(run), plan.method)
        doubts += [*session.warnings, *(session.store.warnings if session.store else [])]
        origin = Origin(
            problem,
            space,
            plan.on_error,
            place and place.absolute(),
            plan.workers,
            executor if isinstance(executor, str | Path) else None,
            evaluator.margins,
            found.handover,
            found.likely_failures,
        )
        return concluded(found, evaluator, plan, seed, doubts, origin)
