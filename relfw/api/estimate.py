"""`relfw.estimate`: the probability of failure."""

import os

from relfw.api.result import Result
from relfw.estimation.analysis import run_estimator
from relfw.estimation.plan import prepare
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.support.errors import InputError
from relfw.support.options import checked
from relfw.views import status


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
    start_from: object = None,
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
        start_from: earlier runs to guide the method: a result, a saved result, a cache, or a table
            (CSV path, data frame or dict of columns); or a list of these. They are no part of the
            estimate, nor of `n_calls`.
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
        start_from=start_from,
        **options,
    )
    display = status.display(checked("progress", progress, bool))
    return Result(**vars(run_estimator(problem, plan, executor, display)))
