"""The command line. Each command imports what it needs, so that `--help` is quick."""

import csv
import json
import logging
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol, TextIO

import typer

from relfw.errors import InputError, RelfwError, storing

if TYPE_CHECKING:
    from relfw.cache.store import Store
    from relfw.result import Result

MODEL_FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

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


class Part(Protocol):
    """Of the output; `str` gives its text."""

    def to_dict(self) -> dict[str, Any]: ...


@app.command()
def run(
    study: StudyFile,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_calls: Annotated[int | None, typer.Option(help="A bound on model calls.")] = None,
    cache: Annotated[Path | None, typer.Option(help="Where finished runs are kept.")] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Read and keep no run.")] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run again the points stored as failed.")
    ] = False,
    on_error: Annotated[
        str | None, typer.Option(help="What a crash or NaN means: raise, fail or safe.")
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add derivatives of Pf, and the inputs' shares.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Estimate the failure probability of a study. The same command resumes it."""
    given = {
        "seed": seed,
        "workers": workers,
        "executor": scheduler,
        "max_calls": max_calls,
        "cache": False if no_cache else cache,
        "retry_failed": retry_failed or None,
        "on_error": on_error,
    }
    with _plain_errors():
        from relfw.study import load_study

        if no_cache and cache is not None:
            raise InputError("--cache and --no-cache contradict each other; keep one.")
        loaded = load_study(study)
        result = loaded.run(method, **{k: v for k, v in given.items() if v is not None})
    parts: list[Part] = [result]
    try:
        if result.pf and (sensitivity or loaded.sensitivity_settings is not None):
            with _plain_errors():
                from relfw.derivatives.importance import importance

                parts.append(importance(result))
                parts.append(loaded.sensitivity(result))
    finally:  # the answer is paid for, whatever becomes of its derivatives
        _print(parts, as_json)
    raise _exit(result)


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
    with _plain_errors():
        from relfw.check import check_study
        from relfw.study import load_study

        for line in check_study(load_study(study), gradient, workers, scheduler):
            _show(line, output)


@app.command()
def new(
    study: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    provider: Annotated[str, typer.Option(help="formula, command or su2.")] = "formula",
) -> None:
    """Write a study to start from."""
    from relfw.starters import write_starter

    with _plain_errors():
        files = write_starter(study, provider)
    _show(f"Wrote {', '.join(map(str, files))}.\nNext: relfw check {shlex.quote(str(files[0]))}")


@cache_app.command()
def info(source: CacheSource) -> None:
    """Show what a cache holds of each model."""
    with _plain_errors():
        from relfw.cache.reports import describe_cache

        text = describe_cache(_store(source))
    _show(text)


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
    with _plain_errors():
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
    as_json: AsJson = False,
) -> None:
    """Solve a built-in problem, and show the answer beside the true one."""
    from relfw import catalogue
    from relfw.analysis import estimate

    with _plain_errors():
        reference = catalogue.get(problem)
        result = estimate(reference.problem, method or "auto", seed=seed)
    verdict = f"the estimate is off by {result.pf / reference.pf - 1:+.1%}"
    if result.ci is not None:
        holds = result.ci[0] <= reference.pf <= result.ci[1]
        verdict += f", and its interval {'holds' if holds else 'misses'} the truth"
    lines = [
        f"{'Problem':<21}{problem}, {len(reference.problem.names)} inputs",
        f"{'True probability':<21}{reference.pf:.3e} ({verdict})",
    ]
    if not as_json:
        _show("\n".join(lines))
    _print([result], as_json)
    raise _exit(result)


@app.command()
def plugins() -> None:
    """List the methods, distributions, providers and other plugins that are installed."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from relfw.registry import registry

    console = Console()
    for kind, entries in registry().entries.items():
        table = Table("Name", "Plugin", "Description", box=None, pad_edge=False)
        for column in table.columns[:2]:
            column.no_wrap = True
        for _, entry in sorted(entries.items()):
            description = (entry.factory.__doc__ or "").strip().partition("\n")[0]
            table.add_row(*map(Text, (entry.name, entry.plugin, description)))
        console.print(f"{kind.capitalize()}s".replace("ys", "ies"), style="bold underline")
        console.print(table if entries else "none installed")
        console.print()
    for fault in registry().faults:
        print(f"Warning: {fault}", file=sys.stderr)


def _store(source: Path) -> "Store":
    from relfw.cache.store import Store
    from relfw.study import cache_of

    return Store(cache_of(source) if source.is_file() else source)


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn errors into a message and an exit status, and keep standard output for the result."""
    logger, handler = logging.getLogger("relfw"), logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    # A batch system ends a job with SIGTERM, which should stop the solvers as Ctrl-C does.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except RelfwError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else MODEL_FAILED) from None
    except KeyboardInterrupt:
        print("Interrupted. With a cache, the same command goes on from here.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, usual)
        logger.removeHandler(handler)


def _show(text: str, output: TextIO | None = None) -> None:
    # An input's name may hold letters that the terminal's encoding lacks.
    encoding = (output or sys.stdout).encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=output, flush=True)


def _print(parts: list[Part], as_json: bool) -> None:
    if not as_json:
        _show("\n\n".join(map(str, parts)))
        return
    for part in parts:
        for warning in getattr(part, "warnings", ()):
            print(f"Warning: {warning}", file=sys.stderr)
    merged = {key: value for part in parts for key, value in part.to_dict().items()}
    _show(json.dumps(merged, allow_nan=False))


def _exit(result: "Result") -> typer.Exit:
    return typer.Exit(0 if result.converged else NOT_CONVERGED)


def main() -> None:
    app(prog_name="relfw")
