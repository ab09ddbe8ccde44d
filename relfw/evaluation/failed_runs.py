"""What `on_error` does with a run that crashed or gave NaN."""

import heapq
import re
from collections.abc import Mapping

from relfw.evaluation.budget import Ledger
from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.provider_task import POINT_BY_POINT
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.results.record import FailedRun
from relfw.support.arrays import Floats
from relfw.support.errors import ModelError
from relfw.support.tables import abridged

_MOST_KEPT, _MOST_SHOWN = 20, 12
_COUNT_THEM = "set on_error to 'fail' or 'safe' to count such points"


def raise_or_count(
    answers: Answers,
    x: Floats,
    problem: Problem,
    provider: Provider | Solver,
    on_error: OnError,
    ledger: Ledger,
) -> None:
    """A run that is counted keeps its row of NaN, which the reduction turns into ±ERROR_G."""
    failures, named = answers.failures, problem.inputs.layout.named
    if failures and on_error == "raise":
        row = min(failures)
        (cause, detail), point = failures[row], named(x[row])
        advice = f"fix the model there, or {_COUNT_THEM}"
        if answers.cached[row]:
            advice = (
                "this failure is stored in the cache, so use --retry-failed (retry_failed=True) "
                f"to run the point again, or {_COUNT_THEM}"
            )
        elif provider.vectorized and re.search("raised (Type|Index)Error", cause):
            advice = POINT_BY_POINT
        message = f"{cause} at {describe(point)}; {advice}." + (detail and f"\n{detail}")
        raise ModelError(message, point) from answers.crash
    for row in heapq.nsmallest(_MOST_KEPT - len(ledger.failed_runs), failures):
        ledger.failed_runs.append(FailedRun(describe(named(x[row])), *failures[row]))
    ledger.n_errors += len(failures)


def describe(point: Mapping[str, float]) -> str:
    return abridged([f"{name}={value!r}" for name, value in point.items()], _MOST_SHOWN, "input")
