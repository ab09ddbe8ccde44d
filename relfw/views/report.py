"""One HTML page that needs nothing else, for a reviewer to file."""

import base64
import io
import os
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from relfw.derivatives.completion import self_contained
from relfw.derivatives.importance import has_shares, shares_of
from relfw.derivatives.sensitivities import SensitivityData
from relfw.inputs.overview import Overview
from relfw.model.about import About
from relfw.questions.answers import Answer
from relfw.results.record import Record
from relfw.results.result import ResultData
from relfw.support.disk import replacing
from relfw.support.errors import InputError
from relfw.support.tables import Table, counted
from relfw.views import failure, plots
from relfw.views.answer_plots import of_answer
from relfw.views.answer_summary import answer_summary, headline
from relfw.views.pages import check_report_name, render
from relfw.views.plots import Drawing
from relfw.views.summary import importance_summary, result_summary, sensitivity_summary
from relfw.views.verdict import verdict_reason

_MOST_ROWS = 200
_FLAGS = ("target_cov", "max_calls", "on_error")
# Text stays text, for the browser's fonts to draw.
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "relfw", "text.usetex": False}


def write_report(
    result: ResultData, path: str | os.PathLike[str], derivatives: SensitivityData | None
) -> None:
    check_report_name(path)
    if derivatives is not None and not isinstance(derivatives, SensitivityData):
        raise InputError("The report takes the derivatives that relfw.sensitivity(result) gives.")
    result = self_contained(result)
    record, summary = result.record, result_summary(result)
    drawings: dict[str, Drawing] = {
        kind: partial(plots.KINDS[kind], result) for kind in plots.kinds_with_content(result)
    }
    drawings.pop("weights", None)  # it is of the method, and says nothing of the structure
    for number in range(1, len(record.fields) * bool(result.regions)):
        drawings[f"field {number + 1}"] = partial(plots.field, result, number=number)
    if derivatives:
        drawings["sensitivity"] = partial(plots.elasticities, derivatives)
    own = {
        "answer": _answer(result),
        "verdict": result.verdict,
        "verdict_reason": verdict_reason(result),
        "summary": replace(
            summary, facts=[f for f in summary.facts if f[0] != "Verdict"], tables=()
        ),
        "failures": _failures({"": result}),
        "derivatives": derivatives and sensitivity_summary(derivatives),
        "command": _command(result, derivatives is not None),
    }
    cautions = [*result.warnings, *(derivatives.warnings if derivatives else ())]
    _write(path, result, result.converged, cautions, drawings, own)


def write_answer_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    """The model and its inputs are shown at the answer, or at a curve's last value."""
    check_report_name(path)
    named = list(answer.results.items())[-1 if answer.kind == "curve" else 0 :]
    shown = {name * (answer.kind != "solve"): self_contained(each) for name, each in named}
    result = list(shown.values())[-1]
    drawings: dict[str, Drawing] = {answer.kind: partial(of_answer, answer)}
    if "field" in plots.kinds_with_content(result):
        drawings["field"] = partial(plots.field, result)
    study, flags = result.record.model.get("Study"), {"seed": answer.seed}
    flags |= {k: v for k, v in result.record.settings.items() if k in _FLAGS or not study}
    command = (
        f"relfw.{answer.kind}(problem, ...{''.join(f', {k}={v!r}' for k, v in flags.items())})"
    )
    own = {
        "answer": headline(answer),
        "verdict": None,
        "verdict_reason": "",
        "summary": answer_summary(answer),
        "failures": _failures(shown),
        "derivatives": None,
        "command": shlex.join(["relfw", answer.kind, f"./{study}", *_words(flags, result.record)])
        if study
        else command,
    }
    result = replace(result, n_errors=answer.n_errors)
    _write(path, result, answer.converged, answer.warnings, drawings, own)


def _failures(results: Mapping[str, ResultData]) -> list[dict[str, object]]:
    found: list[dict[str, object]] = []
    for name, result in results.items():
        states, note = failure.limit_states(result)
        tables = [each for each in result_summary(result).tables if each.title != states.title]
        if name in result.components:  # its sample is of that limit state, not of the system
            states = replace(states, rows=())
        if has_shares(result):
            tables += importance_summary(shares_of(result, corrected=True)).tables
        parts = {"points": failure.point_views(result), "all_inputs": failure.all_inputs(result)}
        if tables or parts["points"]:
            found.append({"name": name, "states": states, "note": note, "tables": tables, **parts})
    return found


def _write(
    path: str | os.PathLike[str],
    result: ResultData,
    converged: bool,
    cautions: list[str],
    drawings: Mapping[str, Drawing],
    own: Mapping[str, object],
) -> None:
    record, study = result.record, result.record.model.get("Study")
    assert record.overview is not None
    page = render(
        "report.html",
        title=record.about.title or "Reliability analysis" + (f" of {study}" if study else ""),
        description=record.about.description,
        date=record.date,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        converged=converged,
        warnings=cautions,
        scope=_scope(result),
        model=record.model.items(),
        files=record.files,
        inputs=_inputs(record.overview, record.about),
        parameters=_parameters(record),
        notes=record.overview.notes,
        plots=[(name, *_svg(draw)) for name, draw in drawings.items()],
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
        return f"Probability of failure {result.pf:.2e}, β = {result.beta:.2f}"
    bound = f": Pf is below {result.ci[1]:.2e}" if result.ci and result.ci[1] < 1 else ""
    return f"No failure seen{bound}"


def _scope(result: ResultData) -> str:
    own = "The interval covers the error of sampling"
    if result.ci is None:
        own = "This is an approximation with no interval. It takes the model as it is"
    return (
        f"{own}, with no allowance for errors in the model or in the inputs' distributions. No "
        "method can rule out a narrow failure region that leaves no trace elsewhere."
    )


def _inputs(overview: Overview, about: About) -> Table:
    """Without the 1e-12 quantiles, for which a printed page is too narrow."""
    header, pairs = overview.table.header, zip(overview.table.rows, overview.laws, strict=True)
    kept = [k for k, name in enumerate(header) if k and "1e-12" not in name]
    rows = [[about.with_unit(row[0]), law, *(row[k] for k in kept)] for row, law in pairs]
    return Table("Inputs", [header[0], "Distribution", *(header[k] for k in kept)], rows, (0, 1))


def _parameters(record: Record) -> Table:
    rows = [[record.about.with_unit(name), f"{v:.10g}"] for name, v in record.parameters.items()]
    return Table("Parameters", ["Parameter", "Value"], rows)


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


def _svg(draw: Drawing) -> tuple[str, str]:
    """The picture, and its caption."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure(plots.PANEL, layout="constrained"), io.BytesIO()
        caption = draw(figure.add_subplot())
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None})
    return base64.b64encode(file.getvalue()).decode(), caption
