"""`relfw solve`, `relfw curve` and `relfw optimize`, which take the same options."""

from collections.abc import Callable

from relfw.cli import options
from relfw.cli.terminal import finished, plain_errors, show_parts

HELP = {
    "solve": "Find the value that meets a target Pf, as the study's [solve] table asks.",
    "curve": "Estimate Pf at each of the values in the study's [curve] table.",
    "optimize": "Find the cheapest design that meets the targets of the study's [optimize] table.",
}


def question(kind: str) -> Callable[..., None]:
    def command(
        study: options.StudyFile,
        seed: options.Seed = None,
        changes: options.Changes = None,
        workers: options.Workers = None,
        scheduler: options.Scheduler = None,
        target_cov: options.TargetCov = None,
        max_calls: options.MaxCalls = None,
        cache: options.Cache = None,
        no_cache: options.NoCache = False,
        retry_failed: options.RetryFailed = False,
        on_error: options.OnError = None,
        report: options.Report = None,
        save: options.Save = None,
        quiet: options.Quiet = False,
        as_json: options.AsJson = False,
    ) -> None:
        with plain_errors():
            from relfw.studies.study import load_study

            given = options.run_settings(
                seed,
                workers,
                scheduler,
                target_cov,
                max_calls,
                cache,
                no_cache,
                on_error,
                retry_failed,
            )
            options.check_outputs(report, save, study)
            answer = getattr(load_study(study, changes or ()), kind)(progress=not quiet, **given)
        try:
            show_parts([answer], as_json)
        finally:  # the answer is paid for, whatever becomes of the terminal
            with plain_errors():
                if save is not None:
                    answer.save(save)
                if report is not None:
                    answer.report(report)
        raise finished(answer.converged)

    return command
