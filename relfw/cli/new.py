"""`relfw new`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from relfw.cli.terminal import plain_errors, show


def new(
    study: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    provider: Annotated[
        str, typer.Option(help="formula, command, su2, umbridge, fmu or dakota.")
    ] = "formula",
) -> None:
    """Write a study to start from."""
    from relfw.studies.starters import write_starter

    with plain_errors():
        files = write_starter(study, provider)
    show(f"Wrote {', '.join(map(str, files))}.\nNext: relfw check {shlex.quote(str(files[0]))}")
