"""`relfw.sensitivity`: the derivatives of the probability of failure."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from relfw.api.result import Result
from relfw.derivatives.analysis import prepare, run_sensitivity, usual_method
from relfw.derivatives.sensitivities import SensitivityData
from relfw.model.outputs import OnError
from relfw.support.errors import InputError
from relfw.support.options import checked
from relfw.views import status
from relfw.views.summary import Displayed, Summary, sensitivity_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Displayed, SensitivityData):
    """What `sensitivity` returns: a mapping of parameter name to derivative, the largest first.

    It has `warnings`, counts of its own, and in `left_out` the reason for each name that it lacks.
    Each derivative has these fields:

    Attributes:
        value, std_error: ∂Pf/∂s for the parameter s, and its error; None from `form`.
        elasticity: the percentage by which Pf changes for 1% more s.
        beta_derivative: ∂β/∂s.
        at, method: s itself, and the method that gave this derivative.
    """

    def summary(self) -> Summary:
        return sensitivity_summary(self)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the largest elasticities as bars."""
        from relfw.views.plots import elasticities, on_axes  # matplotlib is slow to import

        return on_axes(lambda own: elasticities(self, own), ax)


def sensitivity(
    result: Result,
    method: str | None = None,
    *,
    parameters: Sequence[str] | str | None = None,
    target_cov: float | None = None,
    max_calls: int | None = None,
    cache: str | os.PathLike[str] | bool | None = None,
    workers: int | None = None,
    executor: object = None,
    on_error: OnError | None = None,
    progress: bool = False,
    **options: object,
) -> Sensitivities:
    """The derivatives of the failure probability. The same result always gives the same ones.

    Args:
        method: a name that `relfw plugins` lists. By default "form" after `form` and `sorm`, and
            otherwise "regression".
        parameters: names such as "w", "R.mean" or "R.shape". By default every design parameter,
            and each random input's mean and std.
        target_cov: the relative error wanted of the largest derivatives, where more is drawn.
        max_calls: a bound on the extra calls. By default 2,000 and 100 for each design parameter,
            or the result's own calls if those are more.
        cache, workers, executor, on_error: as for `estimate`; by default those of the result,
            except that an executor object has to be given again.
        progress: show on standard error how far it has come.
        options: the method's own.
    """
    if not isinstance(result, Result):
        raise InputError(f"sensitivity takes a relfw.Result, not {type(result).__name__}.")
    plan = prepare(
        result.problem,
        usual_method(result) if method is None else method,
        parameters=parameters,
        target_cov=target_cov,
        max_calls=max_calls,
        **options,
    )
    display = status.display(checked("progress", progress, bool))
    found = run_sensitivity(result, plan, cache, workers, executor, on_error, display)
    return Sensitivities(**vars(found))
