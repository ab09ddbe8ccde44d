"""`relfw compare`"""

from typing import Annotated

import typer

from relfw.cli import options
from relfw.cli.terminal import finished, plain_errors, show_parts


def compare(
    study: options.StudyFile,
    method: Annotated[
        list[str] | None,
        typer.Option(help="A method; repeat it for more. By default, four that work unlike."),
    ] = None,
    seed: options.Seed = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    target_cov: options.TargetCov = None,
    max_calls: Annotated[int | None, typer.Option(help="A bound on each method's calls.")] = None,
    cache: options.Cache = None,
    no_cache: options.NoCache = False,
    on_error: options.OnError = None,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Run several methods on a study, and say whether they agree."""
    with plain_errors():
        from relfw.studies.compare import compare
        from relfw.studies.study import load_study

        given = options.run_settings(
            seed, workers, scheduler, target_cov, max_calls, cache, no_cache, on_error
        )
        names = [name for each in method or () for name in each.split(",") if name.strip()]
        comparison = compare(load_study(study, changes or ()), names, progress=not quiet, **given)
    show_parts([comparison], as_json)
    raise finished(comparison.agree)
