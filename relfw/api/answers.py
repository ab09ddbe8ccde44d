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
    """The value at which Pf meets a target, with its interval and the result there."""


@dataclass(frozen=True, eq=False, repr=False)
class Curve(_Shown, CurveData):
    """Pf at each of several values, with its intervals."""


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(_Shown, OptimumData):
    """The cheapest design that was found, with each limit state's result there."""


def shown(answer: Answer) -> Any:
    kind: Any = next(each for each in (Solution, Curve, Optimum) if each.kind == answer.kind)
    results = {name: Result(**vars(result)) for name, result in answer.results.items()}
    return kind(**vars(answer) | {"results": results})
