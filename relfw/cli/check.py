"""`relfw check`"""

import sys
from typing import Annotated

import typer

from relfw.cli import options
from relfw.cli.terminal import plain_errors, show


def check(
    study: options.StudyFile,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Also compare the gradient with finite differences.")
    ] = False,
    changes: options.Changes = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Validate a study, and show one run of its model: what went in, and what was read."""
    output = sys.stdout
    with plain_errors():
        from relfw.studies.check import check_study
        from relfw.studies.study import load_study

        for line in check_study(load_study(study, changes or ()), gradient, workers, scheduler):
            show(line, output)
