"""The answers that users get from `solve`, `curve` and `optimize`."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from relfw.api.result import Result
from relfw.derivatives.completion import self_contained
from relfw.questions.answers import Answer, CurveData, OptimumData, SolutionData
from relfw.questions.saving import write_answer
from relfw.views.answer_summary import answer_summary
from relfw.views.summary import Displayed, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Shown(Displayed, Answer):
    def summary(self) -> Summary:
        return answer_summary(self)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw Pf against the value, or for an optimum the path of cost and β."""
        from relfw.views.answer_plots import of_answer  # matplotlib is slow to import
        from relfw.views.plots import on_axes

        return on_axes(lambda own: of_answer(self, own), ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from relfw.views.report import write_answer_report

        write_answer_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, which `relfw.load_result` reads."""
        results = {name: self_contained(result) for name, result in self.results.items()}
        write_answer(replace(self, results=results), path)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(_Shown, SolutionData):
    """What `solve` returns. It has a result's `converged`, `warnings`, `seed` and counts.

    Attributes:
        value: the value that was checked on the model.
        std_error, ci: those of the value at which Pf is exactly the target.
        result: the `Result` at `value`.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Curve(_Shown, CurveData):
    """What `curve` returns. It has a result's `converged`, `warnings`, `seed` and counts.

    Attributes:
        values, pf, std_error, ci: arrays in the order given; `ci` is (k, 2).
        fragility: if asked for, its `median` and `dispersion`, whether it `fits` the curve within
            the curve's errors, and the factor by which it is furthest off, `largest_error`.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(_Shown, OptimumData):
    """What `optimize` returns. It has a result's `converged`, `warnings`, `seed` and counts.

    Attributes:
        design, cost: a dict like `bounds`, and a number.
        results: each limit state's `Result` at the design. Under one target, its name is "system"
            or "g".
        active: the limit states whose β is within 0.1 of its target.
        active_bounds: "lower" or "upper", for each variable that is at a bound.
        marginal_costs: what 0.1 more of each limit state's β would cost.
        path: each step's `n_calls`, `cost` and `beta`.
    """


def shown(answer: Answer) -> Any:
    kind: Any = next(each for each in (Solution, Curve, Optimum) if each.kind == answer.kind)
    results = {name: Result(**vars(result)) for name, result in answer.results.items()}
    return kind(**vars(answer) | {"results": results})
