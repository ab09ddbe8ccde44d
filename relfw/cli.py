"""The command line. Each command imports what it needs, so that `--help` is quick."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relfw.errors import InputError, RelfwError

if TYPE_CHECKING:
    from relfw.result import Result

MODEL_FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="Failure probabilities of rare events, with honest intervals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Method = Annotated[str | None, typer.Option(help="A method that `relfw plugins` lists.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="A study file, in TOML.")],
    method: Method = None,
    seed: Seed = None,
    max_calls: Annotated[int | None, typer.Option(help="A bound on model calls.")] = None,
    on_error: Annotated[
        str | None, typer.Option(help="What a crash or NaN means: raise, fail or safe.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the failure probability of a study."""
    from relfw.study import load_study

    given = {"seed": seed, "max_calls": max_calls, "on_error": on_error}
    with _plain_errors():
        result = load_study(study).run(method, **{k: v for k, v in given.items() if v is not None})
    _finish(result, as_json, str(result))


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
        str(result),
    ]
    _finish(result, as_json, "\n".join(lines))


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
        console.print(f"{kind.capitalize()}s", style="bold underline")
        console.print(table if entries else "none installed")
        console.print()
    for fault in registry().faults:
        print(f"Warning: {fault}", file=sys.stderr)


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn errors into one line and an exit status, and keep standard output for the result."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except RelfwError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else MODEL_FAILED) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _finish(result: "Result", as_json: bool, text: str) -> None:
    if as_json:
        text = json.dumps(result.to_dict(), allow_nan=False)
        for warning in result.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    # An input's name may hold letters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)


def main() -> None:
    app(prog_name="relfw")
