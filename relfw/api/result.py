"""The result that users get. matplotlib is slow to import, so it loads when a plot is wanted."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from relfw.derivatives.completion import self_contained
from relfw.derivatives.sensitivities import SensitivityData
from relfw.results.result import ResultData
from relfw.results.saving import write_result
from relfw.views.summary import Displayed, Summary, result_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed, ResultData):
    """A failure probability, with its error and everything needed to judge it.

    An approximation has None for `std_error`, `cov` and `ci`.
    """

    def summary(self) -> Summary:
        return result_summary(self)

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Figure:
        """Draw "convergence", "regions", "importance", "weights" or "field"; by default, all."""
        from relfw.views.plots import of_result

        return of_result(self, kind, ax)

    def report(
        self, path: str | os.PathLike[str], derivatives: SensitivityData | None = None
    ) -> None:
        """Write one self-contained HTML page, with what `relfw.sensitivity` gave if any."""
        from relfw.views.report import write_report

        write_report(self, path, derivatives)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, which `relfw.load_result` reads."""
        write_result(self_contained(self), path)
