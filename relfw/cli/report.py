"""`relfw report`"""

from pathlib import Path
from typing import Annotated

import typer

from relfw.cli import options
from relfw.cli.terminal import plain_errors


def report(
    result: Annotated[Path, typer.Argument(help="A file that --save or Result.save wrote.")],
    file: Annotated[Path, typer.Argument(help="The HTML page to write.")],
) -> None:
    """Write the report of a saved result. It runs no model."""
    with plain_errors():
        from relfw.api.loading import load_result

        options.check_outputs(file, None, result)
        load_result(result).report(file)
