"""Runs an estimator on a problem."""

import zlib
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from relfw.estimation.conclusion import checked_estimate, concluded
from relfw.estimation.earlier.answers import earlier_runs
from relfw.estimation.earlier.hint import watch_for_unused_runs
from relfw.estimation.earlier.selection import select
from relfw.estimation.estimator import EarlierRuns, Run
from relfw.estimation.idle_workers import watch_for_idle_workers
from relfw.estimation.plan import Plan, cache_path, check_fit
from relfw.estimation.resuming import BeginAgain, Resumption
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.progress import Display
from relfw.evaluation.remote_points import RemotePoints
from relfw.evaluation.run_log import RunLog
from relfw.evaluation.session import Session
from relfw.model.problem import Problem
from relfw.results.result import Origin, ResultData
from relfw.support.arrays import reuse_freed_memory
from relfw.support.log import logger
from relfw.support.tables import tally
from relfw.support.threads import one_blas_thread


def run_estimator(
    problem: Problem, plan: Plan, executor: object = None, display: Display | None = None
) -> ResultData:
    resumption, damage = Resumption(plan), list[str]()
    while True:
        session = Session(retry_failed=plan.retry_failed, warnings=list(damage))
        try:
            return _run(problem, plan, session, resumption, executor, display)
        except BeginAgain:  # what was damaged has been moved away, so the next try will not meet it
            damage += session.store.warnings if session.store else []


def _run(
    problem: Problem,
    plan: Plan,
    session: Session,
    resumption: Resumption,
    executor: object,
    display: Display | None,
) -> ResultData:
    estimator = plan.estimator
    warnings = check_fit(plan.method, estimator.capabilities, problem)
    space = problem.inputs.space(elliptical=estimator.capabilities.elliptical)
    budget = plan.max_calls or estimator.default_max_calls(space.dimension)
    reuse_freed_memory()
    evaluator = Evaluator.of(problem, space, budget, plan.on_error, session)
    evaluator = replace(
        evaluator, log=RunLog(problem.inputs.size), remote=RemotePoints(space.radial)
    )
    shown = display(plan.method, evaluator.ledger, session.progress) if display else nullcontext()
    with session, one_blas_thread(), shown:
        place = cache_path(problem, plan.cache)
        session.open(place, plan.workers, executor, evaluator.is_external)
        seed = session.seed() if plan.seed is None else plan.seed
        selection = select(evaluator, plan, seed)
        resumption.follow(evaluator, seed, selection)
        is_guided = bool(plan.start_from) or resumption.is_restarted
        if estimator.capabilities.earlier_runs and not is_guided:
            watch_for_unused_runs(evaluator)
        evaluator = evaluator.guarded(plan.batch_size)
        evaluator.calibrate(plan.batch_size)
        earlier = earlier_runs(selection, evaluator)
        counts = {"used": len(earlier.g) if earlier else 0, **+selection.left_out}
        if plan.start_from:
            logger.info("Earlier runs: %s.", tally(counts))
        watch_for_idle_workers(plan, session)
        run = Run(evaluator, _generator(seed, earlier), plan.target_cov, earlier)
        found = checked_estimate(estimator.estimate(run), plan.method)
        if evaluator.guard and (doubts := evaluator.guard.finish()):
            found = replace(found, converged=False, warnings=[*doubts, *found.warnings])
        resumption.conclude(session.replay)
        if is_guided:
            found = replace(found, diagnostics={**found.diagnostics, "earlier_runs": counts})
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


def _generator(seed: int, earlier: EarlierRuns | None) -> np.random.Generator:
    """Earlier runs often come from this very seed, and fresh draws must not repeat theirs."""
    if earlier is None:
        return np.random.default_rng(seed)
    return np.random.default_rng([seed, 2, zlib.crc32(earlier.u.tobytes())])
