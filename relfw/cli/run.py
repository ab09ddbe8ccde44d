"""`relfw run`"""

from pathlib import Path
from typing import Annotated

import typer

from relfw.cli import options
from relfw.cli.terminal import Part, finished, plain_errors, show_parts
from relfw.support.log import logger


def run(
    study: options.StudyFile,
    method: options.Method = None,
    seed: options.Seed = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    target_cov: options.TargetCov = None,
    max_calls: options.MaxCalls = None,
    cache: options.Cache = None,
    no_cache: options.NoCache = False,
    retry_failed: options.RetryFailed = False,
    start_from: Annotated[
        list[Path] | None,
        typer.Option(
            help="Earlier runs to guide the method: a cache, a saved result or a CSV file. Repeat "
            "it for more."
        ),
    ] = None,
    on_error: options.OnError = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add derivatives of Pf, and the inputs' shares.")
    ] = False,
    report: options.Report = None,
    save: options.Save = None,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Estimate the failure probability of a study. The same command resumes it."""
    with plain_errors():
        from relfw.api.importance import importance
        from relfw.studies.study import load_study

        given = options.run_settings(
            seed, workers, scheduler, target_cov, max_calls, cache, no_cache, on_error, retry_failed
        )
        given |= {"start_from": start_from} if start_from else {}
        options.check_outputs(report, save, study)
        loaded = load_study(study, changes or ())
        result = loaded.run(method, progress=not quiet, **given)
    parts: list[Part] = [result]
    derivatives = None
    try:
        if not as_json:  # at once, since the derivatives may take longer than Pf did
            show_parts([parts.pop()], as_json)
        if result.pf and (sensitivity or loaded.sensitivity_settings is not None):
            with plain_errors():
                parts.append(importance(result))
                if as_json:
                    logger.info("Failure probability %.3e", result.pf)
                derivatives = loaded.sensitivity(result, progress=not quiet)
                parts.append(derivatives)
    finally:  # the answer is paid for, whatever becomes of its derivatives or of the terminal
        try:
            if parts:
                show_parts(parts, as_json, is_continued=True)
        finally:
            with plain_errors():
                if save is not None:
                    result.save(save)
                if report is not None:
                    result.report(report, derivatives)
    raise finished(result.converged)
