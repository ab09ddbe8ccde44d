"""One HTML page that needs nothing else, for a reviewer to file."""

import base64
import io
import os
import shlex
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relfw.derivatives.importance import has_shares, shares_of
from relfw.derivatives.sensitivities import SensitivityData
from relfw.inputs.overview import overview
from relfw.questions.answers import Answer
from relfw.results.record import Record
from relfw.results.result import ResultData
from relfw.support.disk import replacing
from relfw.support.errors import InputError
from relfw.support.tables import Table, counted
from relfw.views import plots
from relfw.views.answer_plots import of_answer
from relfw.views.answer_summary import answer_summary, headline
from relfw.views.pages import render
from relfw.views.summary import importance_summary, result_summary, sensitivity_summary

_MOST_ROWS, _MOST_POINTS = 200, 6
_FLAGS = ("target_cov", "max_calls", "on_error")
# Text stays text, for the browser's fonts to draw.
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "relfw", "text.usetex": False}


def write_report(
    result: ResultData, path: str | os.PathLike[str], derivatives: SensitivityData | None
) -> None:
    if derivatives is not None and not isinstance(derivatives, SensitivityData):
        raise InputError("The report takes the derivatives that relfw.sensitivity(result) gives.")
    record, summary = result.record, result_summary(result)
    drawings: dict[str, Callable[[Axes], None]] = {
        kind: partial(plots.KINDS[kind], result) for kind in plots.kinds_with_content(result)
    }
    for number in range(1, len(record.fields) * bool(result.regions)):
        drawings[f"field {number + 1}"] = partial(plots.field, result, number=number)
    if derivatives:
        drawings["sensitivity"] = partial(plots.elasticities, derivatives)
    own = {
        "answer": _answer(result),
        "summary": replace(summary, tables=()),
        "failure": _failure(result),
        "derivatives": derivatives and sensitivity_summary(derivatives),
        "command": _command(result, derivatives is not None),
    }
    cautions = [*result.warnings, *(derivatives.warnings if derivatives else ())]
    _write(path, result, result.converged, cautions, drawings, own)


def write_answer_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    """The model and its inputs are shown at the answer, or at a curve's last value."""
    result = list(answer.results.values())[-1]
    shown = {"": result} if answer.kind == "solve" else answer.results
    shown = dict([[*shown.items()][-1]]) if answer.kind == "curve" else shown
    failure = [
        replace(table, title=table.title + (f": {name}" if name else ""))
        for name, each in shown.items()
        for table in _failure(each)
    ]
    drawings: dict[str, Callable[[Axes], None]] = {answer.kind: partial(of_answer, answer)}
    if "field" in plots.kinds_with_content(result):
        drawings["field"] = partial(plots.field, result)
    study, flags = result.record.model.get("Study"), {"seed": answer.seed}
    flags |= {k: v for k, v in result.record.settings.items() if k in _FLAGS or not study}
    command = (
        f"relfw.{answer.kind}(problem, ...{''.join(f', {k}={v!r}' for k, v in flags.items())})"
    )
    own = {
        "answer": headline(answer),
        "summary": answer_summary(answer),
        "failure": failure,
        "derivatives": None,
        "command": shlex.join(["relfw", answer.kind, f"./{study}", *_words(flags, result.record)])
        if study
        else command,
    }
    result = replace(result, n_errors=answer.n_errors)
    _write(path, result, answer.converged, answer.warnings, drawings, own)


def _failure(result: ResultData) -> list[Table]:
    tables = [*result_summary(result).tables, *_points(result)]
    if has_shares(result):
        tables += importance_summary(shares_of(result, corrected=True)).tables
    return tables


def _write(
    path: str | os.PathLike[str],
    result: ResultData,
    converged: bool,
    cautions: list[str],
    drawings: Mapping[str, Callable[[Axes], None]],
    own: Mapping[str, object],
) -> None:
    record, status = result.record, "converged" if converged else "NOT converged"
    inputs = record.overview or overview(result.problem.inputs)
    page = render(
        "report.html",
        title=" of ".join(["Reliability analysis", *filter(None, [record.model.get("Study")])]),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        status=status + (f", {counted(len(cautions), 'warning')}" if cautions else ""),
        is_in_doubt=bool(cautions) or not converged,
        warnings=cautions,
        scope=_scope(result),
        model=record.model.items(),
        inputs=_with_laws(inputs.table, list(inputs.laws)),
        parameters=_parameters(record),
        notes=inputs.notes,
        plots={name: _svg(draw) for name, draw in drawings.items()},
        failed_text=_failed_text(result),
        failed_runs=record.failed_runs,
        settings=[("Seed", result.seed), *record.settings.items(), *record.versions.items()],
        most_rows=_MOST_ROWS,
        **own,
    )
    with replacing(path) as file:
        file.write(page.encode())


def _answer(result: ResultData) -> str:
    if result.pf:
        return f"Probability of failure {result.pf:.2e}"
    bound = f": Pf is below {result.ci[1]:.2e}" if result.ci and result.ci[1] < 1 else ""
    return f"No failure seen{bound}"


def _scope(result: ResultData) -> str:
    own = "The interval covers the error of sampling"
    if result.ci is None:
        own = "This is an approximation with no interval. It takes the model as it is"
    return (
        f"{own}, with no allowance for doubt about the model or its inputs' laws. No method can "
        "rule out a narrow failure region that leaves no trace elsewhere."
    )


def _with_laws(table: Table, laws: list[str]) -> Table:
    (first, *rest), pairs = table.header, zip(table.rows, laws, strict=True)
    rows = [[name, law, *cells] for (name, *cells), law in pairs]
    return Table(table.title, [first, "Law", *rest], rows, words=(0, 1))


def _parameters(record: Record) -> Table:
    rows = [[name, f"{value:.10g}"] for name, value in record.parameters.items()]
    return Table("Parameters", ["Parameter", "Value"], rows)


def _points(result: ResultData) -> list[Table]:
    """The most likely failing points in full, if the summary shows only some of their inputs."""
    regions = result.regions[:_MOST_POINTS]
    if not regions or len(result.input_names) <= 4:
        return []
    rows = [
        [name, *(f"{region.point[k]:.5g}" for region in regions)]
        for k, name in enumerate(result.input_names)
    ]
    header = ["Input", *(f"Region {k + 1}" for k in range(len(regions)))]
    return [Table("Most likely failing points", header, rows)]


def _failed_text(result: ResultData) -> str:
    if not result.n_errors:
        return "Every run of the model gave an answer."
    verdict = "safe" if result.record.settings.get("on_error") == "safe" else "failure"
    shown = len(result.record.failed_runs)
    which = f" These are the first {shown}." if shown < result.n_errors else ""
    return f"{counted(result.n_errors, 'run')} gave no answer, and counted as {verdict}.{which}"


def _command(result: ResultData, has_derivatives: bool) -> str:
    record = result.record
    given = record.settings
    if "Study" not in record.model:
        arguments = "".join(f", {name}={value!r}" for name, value in given.items())
        return f"relfw.estimate(problem, {result.method!r}, seed={result.seed}{arguments})"
    flags = {"method": result.method, "seed": result.seed}
    flags |= {name: given[name] for name in _FLAGS if name in given}
    words = _words(flags, record)
    words += [word for source in given.get("start_from", ()) for word in ("--start-from", source)]
    words += ["--sensitivity"] * has_derivatives
    return shlex.join(["relfw", "run", f"./{record.model['Study']}", *words])


def _words(flags: Mapping[str, object], record: Record) -> list[str]:
    pairs = [*flags.items(), *(("set", each) for each in record.model.get("Set", "").splitlines())]
    return [word for name, v in pairs for word in (f"--{name.replace('_', '-')}", str(v))]


def _svg(draw: Callable[[Axes], None]) -> str:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure(plots.PANEL, layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None})
    return base64.b64encode(file.getvalue()).decode()
