"""`relfw cache info` and `relfw cache export`"""

import csv
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated

import typer

from relfw.cli.terminal import plain_errors, show
from relfw.support.errors import storing

if TYPE_CHECKING:
    from relfw.cache.store import Store

CacheSource = Annotated[Path, typer.Argument(help="A cache, or the study file that uses it.")]


def info(source: CacheSource) -> None:
    """Show what a cache holds of each model."""
    with plain_errors():
        from relfw.cache.reports import describe_cache

        text = describe_cache(_store(source))
    show(text)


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
        if output is None:
            csv.writer(terminal, lineterminator="\n").writerows(rows)
            return
        with storing(output), TemporaryFile("w+", encoding="utf-8", newline="") as draft:
            csv.writer(draft).writerows(rows)
            draft.seek(0)
            # Without a byte-order mark, a spreadsheet misreads letters outside ASCII.
            encoding = "utf-8" if all(map(str.isascii, draft)) else "utf-8-sig"
            draft.seek(0)
            with output.open("w", encoding=encoding, newline="") as file:
                shutil.copyfileobj(draft, file)


def _store(source: Path) -> "Store":
    from relfw.cache.store import Store
    from relfw.studies.study import cache_of

    return Store(cache_of(source) if source.is_file() else source)
