"""`relfw demo`"""

from typing import Annotated

import typer

from relfw.cli import options
from relfw.cli.terminal import finished, plain_errors, show, show_parts
from relfw.support.tables import counted


def demo(
    problem: Annotated[str, typer.Argument(help="A problem of the catalogue.")] = "four-branch",
    method: options.Method = None,
    seed: options.Seed = 1,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """Solve a built-in problem, and show the answer beside the true one."""
    from relfw import catalogue
    from relfw.api.estimate import estimate

    with plain_errors():
        options.check_outputs(report, None)
        reference = catalogue.get(problem)
        result = estimate(reference.problem, method or "auto", seed=seed, progress=True)
    verdict = f"the estimate is off by {result.pf / reference.pf - 1:+.1%}"
    if result.ci is not None:
        holds = result.ci[0] <= reference.pf <= result.ci[1]
        verdict += f", and its interval {'holds' if holds else 'misses'} the truth"
    lines = [
        f"{'Problem':<21}{problem}, {counted(len(reference.problem.names), 'input')}",
        f"{'True probability':<21}{reference.pf:.3e} ({verdict})",
    ]
    if not as_json:
        show("\n".join(lines))
    show_parts([result], as_json)
    if report is not None:
        with plain_errors():
            result.report(report)
    raise finished(result.converged)
