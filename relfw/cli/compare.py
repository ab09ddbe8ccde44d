"""`relfw compare`"""

from typing import Annotated

import typer

from relfw.cli.options import (
    AsJson,
    Cache,
    NoCache,
    OnError,
    Quiet,
    Scheduler,
    Seed,
    StudyFile,
    TargetCov,
    Workers,
    run_settings,
)
from relfw.cli.terminal import finished, plain_errors, show_parts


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

        given = run_settings(
            seed, workers, scheduler, target_cov, max_calls, cache, no_cache, on_error
        )
        names = [name for each in method or () for name in each.split(",") if name.strip()]
        comparison = compare(load_study(study), names, progress=not quiet, **given)
    show_parts([comparison], as_json)
    raise finished(comparison.agree)
