"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from relfw.support.errors import InputError

StudyFile = Annotated[Path, typer.Argument(help="A study file, in TOML.")]
Workers = Annotated[int | None, typer.Option(help="How many model runs go on at once.")]
Scheduler = Annotated[
    str | None, typer.Option(help="slurm, or a Dask scheduler's address or file.")
]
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
RetryFailed = Annotated[
    bool, typer.Option("--retry-failed", help="Run again the points stored as failed.")
]
Save = Annotated[
    Path | None, typer.Option(help="Keep the result in this file, for relfw.load_result.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", help="NAME=VALUE for a parameter or an INPUT.KEY. Repeat it for more."),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Report = Annotated[Path | None, typer.Option(help="Write a self-contained HTML page to this file.")]


def run_settings(
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    target_cov: float | None,
    max_calls: int | None,
    cache: Path | None,
    no_cache: bool,
    on_error: str | None,
    retry_failed: bool = False,
) -> dict[str, Any]:
    """The arguments of `estimate` that were given. The others are left to the study."""
    if no_cache and cache is not None:
        raise InputError("--cache and --no-cache contradict each other; keep one.")
    settings = {
        "seed": seed,
        "workers": workers,
        "executor": scheduler,
        "target_cov": target_cov,
        "max_calls": max_calls,
        "cache": False if no_cache else cache,
        "on_error": on_error,
        "retry_failed": retry_failed or None,
    }
    return {name: value for name, value in settings.items() if value is not None}


def check_outputs(report: Path | None, save: Path | None, source: Path | None = None) -> None:
    """Refuse a file that cannot be written now, and not after a run that may take days."""
    from relfw.support.disk import writable  # psutil is slow to import
    from relfw.views.pages import check_report_name

    if report is not None:
        check_report_name(report)
    files = [writable(file) for file in (report, save) if file is not None]
    if len(set(files)) < len(files):
        raise InputError("--report and --save name the same file; give each its own.")
    if source is not None and source.expanduser().resolve() in files:
        raise InputError(f"That would overwrite {source}, which it reads; give another file.")
