"""The command line. Each command imports what it needs, so that `--help` is quick."""

import csv
import shlex
import sys
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relfw.support.errors import InputError, storing
from relfw.support.tables import counted
from relfw.terminal import Part, finished, plain_errors, show, show_parts

if TYPE_CHECKING:
    from relfw.cache.store import Store
    from relfw.derivatives.sensitivities import Sensitivities
    from relfw.results.result import Result

app = typer.Typer(
    help="Failure probabilities of rare events, with honest intervals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
cache_app = typer.Typer(help="Look into a cache.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(cache_app, name="cache")

StudyFile = Annotated[Path, typer.Argument(help="A study file, in TOML.")]
CacheSource = Annotated[Path, typer.Argument(help="A cache, or the study file that uses it.")]
Workers = Annotated[int | None, typer.Option(help="How many model runs go on at once.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address or file.")]
Method = Annotated[str | None, typer.Option(help="A method that `relfw plugins` lists.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
TargetCov = Annotated[
    float | None, typer.Option(help="The coefficient of variation to stop at; 5% is 0.05.")
]
MaxCalls = Annotated[int | None, typer.Option(help="A bound on model calls.")]
Cache = Annotated[Path | None, typer.Option(help="Where finished runs are kept.")]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Read and keep no run.")]
OnError = Annotated[
    str | None, typer.Option(help="What a crash or NaN means: raise, fail or safe.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Report = Annotated[Path | None, typer.Option(help="Write a self-contained HTML page to this file.")]


@app.command()
def run(
    study: StudyFile,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    target_cov: TargetCov = None,
    max_calls: MaxCalls = None,
    cache: Cache = None,
    no_cache: NoCache = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run again the points stored as failed.")
    ] = False,
    on_error: OnError = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add derivatives of Pf, and the inputs' shares.")
    ] = False,
    report: Report = None,
    save: Annotated[
        Path | None, typer.Option(help="Keep the result in this file, for relfw.load_result.")
    ] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Estimate the failure probability of a study. The same command resumes it."""
    with plain_errors():
        from relfw.derivatives.importance import importance
        from relfw.studies.study import load_study

        given = _given(
            seed=seed,
            workers=workers,
            executor=scheduler,
            target_cov=target_cov,
            max_calls=max_calls,
            cache=_cache(cache, no_cache),
            retry_failed=retry_failed or None,
            on_error=on_error,
        )
        _check_outputs(report, save, study)
        loaded = load_study(study)
        result = loaded.run(method, progress=not quiet, **given)
    parts: list[Part] = [result]
    derivatives: list[Sensitivities] = []
    with ExitStack() as at_last:  # the answer is paid for, whatever becomes of its derivatives
        at_last.callback(_write, result, derivatives, report, save)
        at_last.callback(show_parts, parts, as_json)
        if result.pf and (sensitivity or loaded.sensitivity_settings is not None):
            with plain_errors():
                parts.append(importance(result))
                derivatives.append(loaded.sensitivity(result, progress=not quiet))
                parts += derivatives
    raise finished(result.converged)


@app.command()
def compare(
    study: StudyFile,
    method: Annotated[
        list[str] | None,
        typer.Option(help="A method; repeat it for more. By default, four that work unlike."),
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    target_cov: TargetCov = None,
    max_calls: Annotated[int | None, typer.Option(help="A bound on each method's calls.")] = None,
    cache: Cache = None,
    no_cache: NoCache = False,
    on_error: OnError = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Run several methods on a study, and say whether they agree."""
    with plain_errors():
        from relfw.studies.compare import compare
        from relfw.studies.study import load_study

        given = _given(
            seed=seed,
            workers=workers,
            executor=scheduler,
            target_cov=target_cov,
            max_calls=max_calls,
            cache=_cache(cache, no_cache),
            on_error=on_error,
        )
        names = [name for each in method or () for name in each.split(",") if name.strip()]
        comparison = compare(load_study(study), names, progress=not quiet, **given)
    show_parts([comparison], as_json)
    raise finished(comparison.agree)


@app.command()
def check(
    study: StudyFile,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Also compare the gradient with finite differences.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Validate a study, and show one run of its model: what went in, and what was read."""
    output = sys.stdout
    with plain_errors():
        from relfw.studies.check import check_study
        from relfw.studies.study import load_study

        for line in check_study(load_study(study), gradient, workers, scheduler):
            show(line, output)


@app.command()
def new(
    study: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    provider: Annotated[str, typer.Option(help="formula, command or su2.")] = "formula",
) -> None:
    """Write a study to start from."""
    from relfw.studies.starters import write_starter

    with plain_errors():
        files = write_starter(study, provider)
    show(f"Wrote {', '.join(map(str, files))}.\nNext: relfw check {shlex.quote(str(files[0]))}")


@cache_app.command()
def info(source: CacheSource) -> None:
    """Show what a cache holds of each model."""
    with plain_errors():
        from relfw.cache.reports import describe_cache

        text = describe_cache(_store(source))
    show(text)


@cache_app.command()
def export(
    source: CacheSource,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file, instead of standard output.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="Only this model of `cache info`.")] = None,
    gradients: Annotated[bool, typer.Option("--gradients", help="Gradients, not values.")] = False,
) -> None:
    """Write the stored runs as CSV."""
    terminal = sys.stdout
    with plain_errors():
        from relfw.cache.reports import csv_rows

        rows = csv_rows(_store(source), model, "gradients" if gradients else "values")
        header = next(rows)
        if output is None:
            csv.writer(terminal, lineterminator="\n").writerows(chain([header], rows))
            return
        # Without the mark, a spreadsheet takes other letters than ASCII for its own code page.
        encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
        with storing(output), output.open("w", encoding=encoding, newline="") as file:
            csv.writer(file).writerows(chain([header], rows))


@app.command()
def demo(
    problem: Annotated[str, typer.Argument(help="A problem of the catalogue.")] = "four-branch",
    method: Method = None,
    seed: Seed = 1,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Solve a built-in problem, and show the answer beside the true one."""
    from relfw import catalogue
    from relfw.estimation.analysis import estimate

    with plain_errors():
        _check_outputs(report, None)
        reference = catalogue.get(problem)
        result = estimate(reference.problem, method or "auto", seed=seed, progress=True)
    verdict = f"the estimate is off by {result.pf / reference.pf - 1:+.1%}"
    if result.ci is not None:
        holds = result.ci[0] <= reference.pf <= result.ci[1]
        verdict += f", and its interval {'holds' if holds else 'misses'} the truth"
    lines = [
        f"{'Problem':<21}{problem}, {counted(len(reference.problem.names), 'input')}",
        f"{'True probability':<21}{reference.pf:.3e} ({verdict})",
    ]
    if not as_json:
        show("\n".join(lines))
    show_parts([result], as_json)
    _write(result, [], report, None)
    raise finished(result.converged)


@app.command()
def plugins() -> None:
    """List the methods, distributions, providers and other plugins that are installed."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from relfw.registry import registry

    with plain_errors():  # it shows the faults that loading them meets
        found = registry()
    console = Console()
    for kind, entries in found.entries.items():
        table = Table("Name", "Plugin", "Description", box=None, pad_edge=False)
        for column in table.columns[:2]:
            column.no_wrap = True
        for _, entry in sorted(entries.items()):
            description = (entry.factory.__doc__ or "").strip().partition("\n")[0]
            table.add_row(*map(Text, (entry.name, entry.plugin, description)))
        console.print(f"{kind.capitalize()}s".replace("ys", "ies"), style="bold underline")
        console.print(table if entries else "none installed")
        console.print()


def _store(source: Path) -> "Store":
    from relfw.cache.store import Store
    from relfw.studies.study import cache_of

    return Store(cache_of(source) if source.is_file() else source)


def _given(**settings: object) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _cache(cache: Path | None, no_cache: bool) -> Path | bool | None:
    if no_cache and cache is not None:
        raise InputError("--cache and --no-cache contradict each other; keep one.")
    return False if no_cache else cache


def _check_outputs(report: Path | None, save: Path | None, study: Path | None = None) -> None:
    """Before the run, which may take days."""
    from relfw.support.disk import writable

    files = [writable(file) for file in (report, save) if file is not None]
    if len(set(files)) < len(files):
        raise InputError("--report and --save name the same file; give each its own.")
    if study is not None and study.resolve() in files:
        raise InputError(f"That would overwrite the study {study}; give another file.")


def _write(
    result: "Result", derivatives: list["Sensitivities"], report: Path | None, save: Path | None
) -> None:
    with plain_errors():
        if save is not None:
            result.save(save)
        if report is not None:
            result.report(report, derivatives[0] if derivatives else None)


def main() -> None:
    app(prog_name="relfw")
