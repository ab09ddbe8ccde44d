"""The command line. A command imports the core when it is called, so that `--help` is quick."""

from typing import Annotated

import typer

from relfw.cli.cache import export, info
from relfw.cli.check import check
from relfw.cli.compare import compare
from relfw.cli.demo import demo
from relfw.cli.new import new
from relfw.cli.plugins import plugins
from relfw.cli.questions import HELP, question
from relfw.cli.report import report
from relfw.cli.run import run
from relfw.cli.status import status

app = typer.Typer(
    help="Failure probabilities of rare events, with honest intervals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
)
cache_app = typer.Typer(help="Look into a cache.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(cache_app, name="cache")
app.command()(run)
for kind, text in HELP.items():
    app.command(kind, help=text)(question(kind))
for command in (report, status, compare, check, new, demo, plugins):
    app.command()(command)
cache_app.command()(info)
cache_app.command()(export)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from relfw.support.version import version_of

        print(f"relfw {version_of('relfw')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    app(prog_name="relfw")
