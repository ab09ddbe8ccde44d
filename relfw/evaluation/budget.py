"""The counts of one run, and its failed runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from relfw.cache.rows import Failure
from relfw.evaluation.provider_task import POINT_BY_POINT
from relfw.model.labels import Label
from relfw.results.record import FailedRun
from relfw.support.errors import BudgetExhausted, ModelError
from relfw.support.tables import counted

MOST_FAILED_RUNS = 20
_MOST_INPUTS_SHOWN = 12


@dataclass
class Ledger:
    """The calls of one run, whichever evaluator made them."""

    max_calls: int
    n_calls: int = 0
    n_gradient_calls: int = 0
    n_cached: int = 0
    n_errors: int = 0
    failed_runs: list[FailedRun] = field(default_factory=list)
    """The first of them."""
    labels: set[Label] = field(default_factory=set)
    """Those that the model gave."""

    @property
    def spent(self) -> int:
        return self.n_calls + self.n_gradient_calls

    @property
    def first_error(self) -> str:
        run = self.failed_runs[0]
        return f"{run.cause} at {run.point}." + (run.detail and f"\n{run.detail}")

    def reserve(self, calls: int) -> None:
        if calls > (remaining := self.max_calls - self.spent):
            raise BudgetExhausted(
                f"The method needs {counted(calls, 'more call')}, but max_calls leaves "
                f"{remaining:,}; raise max_calls."
            )


def stopped_by(
    failure: Failure, point: Mapping[str, float], is_stored: bool, vectorized: bool
) -> ModelError:
    """The error that a failed run is under on_error="raise"."""
    cause, detail = failure
    advice = "fix the model there, or set on_error to 'fail' or 'safe' to count such points"
    if is_stored:
        advice = (
            "this failure is stored in the cache, so use --retry-failed (retry_failed=True) "
            "to run the point again, or set on_error to 'fail' or 'safe' to count such points"
        )
    elif vectorized and re.search("raised (Type|Index)Error", cause):
        advice = POINT_BY_POINT
    detail = detail and f"\n{detail}"
    return ModelError(f"{cause} at {describe(point)}; {advice}.{detail}", point)


def describe(point: Mapping[str, float]) -> str:
    shown = [f"{name}={value!r}" for name, value in list(point.items())[:_MOST_INPUTS_SHOWN]]
    hidden = len(point) - len(shown)
    return ", ".join(shown) + (f" and {counted(hidden, 'more input')}" if hidden else "")
