"""Runs an estimator on a problem."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

from relfw.estimation.conclusion import checked_estimate, concluded
from relfw.estimation.estimator import Run
from relfw.estimation.idle_workers import watch_for_idle_workers
from relfw.estimation.plan import Plan, cache_path, check_fit
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.progress import Display
from relfw.evaluation.session import Session
from relfw.model.problem import Problem
from relfw.results.result import Origin, ResultData
from relfw.support.arrays import reuse_freed_memory
from relfw.support.threads import one_blas_thread


def run_estimator(
    problem: Problem, plan: Plan, executor: object = None, display: Display | None = None
) -> ResultData:
    estimator = plan.estimator
    warnings = check_fit(plan.method, estimator.capabilities, problem)
    space = problem.inputs.space(elliptical=estimator.capabilities.elliptical)
    budget = plan.max_calls or estimator.default_max_calls(space.dimension)
    reuse_freed_memory()
    session = Session(retry_failed=plan.retry_failed)
    evaluator = Evaluator.of(problem, space, budget, plan.on_error, session)
    shown = display(plan.method, evaluator.ledger, session.progress) if display else nullcontext()
    with session, one_blas_thread(), shown:
        place = cache_path(problem, plan.cache)
        session.open(place, plan.workers, executor, evaluator.is_external)
        seed = session.seed() if plan.seed is None else plan.seed
        evaluator.calibrate()
        watch_for_idle_workers(plan, session)
        run = Run(evaluator, np.random.default_rng(seed), plan.target_cov)
        found = checked_estimate(estimator.estimate(run), plan.method)
        warnings += [*session.warnings, *(session.store.warnings if session.store else [])]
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
        return concluded(found, evaluator, plan, seed, warnings, origin)
