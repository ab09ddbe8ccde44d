"""What `on_error` does with a run that crashed or gave NaN."""

import heapq
import re
from collections.abc import Mapping
from dataclasses import dataclass

from relfw.evaluation.budget import Ledger
from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.provider_task import COMPLEX, POINT_BY_POINT
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.results.record import FailedRun
from relfw.support.arrays import Floats, Mask
from relfw.support.errors import InputError, ModelError
from relfw.support.tables import abridged

_MOST_KEPT, _MOST_SHOWN = 20, 12
_COUNT_THEM = "set on_error to 'fail' or 'safe' to count such points"
# What code for one point raises on a batch. Python's own ValueError says no more than its text.
_WRONG_SHAPE = re.compile(
    r"raised (TypeError|IndexError|ValueError .*(to unpack|shape|dimension|sequence|truth value))"
)
_NO_SIGNATURE = re.compile(r"raised TypeError .*missing \d+ required")


@dataclass(frozen=True)
class FailedRuns:
    problem: Problem
    provider: Provider | Solver
    on_error: OnError
    ledger: Ledger

    def raise_or_count(
        self, answers: Answers, u: Floats, x: Floats, remote: Mask, has_worked: bool
    ) -> None:
        """A run that is counted keeps its row of NaN, which the reduction turns into ±ERROR_G."""
        failures, ledger, named = answers.failures, self.ledger, self.problem.inputs.layout.named
        n_complex = sum(failure.cause.endswith(COMPLEX) for failure in failures.values())
        if n_complex == len(x) > 1 and not has_worked:
            raise InputError("The limit state returned only complex values; return real numbers.")
        near = [row for row in failures if not remote[row]]
        if near and self.on_error == "raise":
            raise self._error(answers, x, min(near), has_worked)
        if self.on_error != "safe" and not near:
            rows = sorted(failures, key=lambda row: u[row] @ u[row])
            ledger.remote_failures.append((u[rows], self._error(answers, x, rows[0], has_worked)))
        for row in heapq.nsmallest(_MOST_KEPT - len(ledger.failed_runs), failures):
            cause, detail = failures[row]
            if not has_worked and (hint := self._hint(cause, has_worked)):
                detail = f"No run has worked; {hint}."
            ledger.failed_runs.append(FailedRun(describe(named(x[row])), cause, detail))
        ledger.n_errors += len(failures)

    def _error(self, answers: Answers, x: Floats, row: int, has_worked: bool) -> ModelError:
        (cause, detail), point = answers.failures[row], self.problem.inputs.layout.named(x[row])
        advice = f"fix the model there, or {_COUNT_THEM}"
        if answers.cached[row]:
            advice = (
                "this failure is stored in the cache, so use --retry-failed (retry_failed=True) "
                f"to run the point again, or {_COUNT_THEM}"
            )
        if hint := self._hint(cause, has_worked):
            is_likely = _WRONG_SHAPE.search(cause) and not answers.cached[row]
            advice = hint if is_likely else f"{hint}. Otherwise, {advice}"
        message = f"{cause} at {describe(point)}; {advice}." + (detail and f"\n{detail}")
        error = ModelError(message, point)
        error.__cause__ = answers.crash if row == min(answers.failures) else None
        return error

    def _hint(self, cause: str, has_worked: bool) -> str:
        """How the model may have been called wrongly, if its crash suggests that."""
        if isinstance(self.provider, Solver) or " raised " not in cause:
            return ""
        if _NO_SIGNATURE.search(cause) and not has_worked:
            return (
                "if a wrapper hides its arguments' names, use functools.wraps, or a lambda that "
                "names the inputs"
            )
        is_suspect = _WRONG_SHAPE.search(cause) or not has_worked
        return POINT_BY_POINT if self.provider.vectorized and is_suspect else ""


def describe(point: Mapping[str, float]) -> str:
    return abridged([f"{name}={value!r}" for name, value in point.items()], _MOST_SHOWN, "input")
