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

    Attributes:
        pf, beta: the probability of failure, and the reliability index −Φ⁻¹(pf).
        std_error, cov, ci: its standard error, coefficient of variation and 95% interval. They are
            None after an approximation such as `form`.
        verdict: "meets", "fails", "too close to tell" or "not established"; None with no target.
        converged, warnings: whether the method reached its accuracy, and a list of sentences.
        method, seed: what repeats the analysis.
        n_calls, n_gradient_calls: the points asked of the model, cached ones included, and of its
            gradient.
        n_batches: how many times the method had to wait for the model.
        n_errors, n_cached: the runs that failed, and the calls that needed no run.
        regions: the most probable first. Each has a `probability`, and its most likely failing
            `point` in the inputs' units.
        input_names: the order of the values in every point.
        components: for a system, each limit state's `share` of its failures, with a `std_error`.
        sample: the weighted sample; None if there is no interval.
        diagnostics: a dict of the method's own figures.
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
