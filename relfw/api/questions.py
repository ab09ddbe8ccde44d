"""`relfw.solve`, `relfw.curve` and `relfw.optimize`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, Unpack

from relfw.api.answers import Curve, Optimum, Solution, shown
from relfw.estimation.plan import prepare
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.questions.asking import KINDS
from relfw.support.errors import InputError, unknown
from relfw.support.options import call_with_options, checked
from relfw.views import status

Target = float | Mapping[str, float] | None


class Settings(TypedDict, total=False):
    """As for `estimate` with `auto`. `target_cov` is that of Pf at the answer."""

    seed: int | None
    target_cov: float | None
    max_calls: int | None
    cache: str | os.PathLike[str] | bool | None
    workers: int
    executor: object
    on_error: OnError
    retry_failed: bool
    progress: bool
    batch_size: int


def solve(
    problem: Problem,
    vary: str,
    *,
    bounds: Sequence[float],
    pf: float | None = None,
    beta: float | None = None,
    **settings: Unpack[Settings],
) -> Solution:
    """The value, within `bounds`, at which the failure probability is `pf`, or its index `beta`.

    Args:
        vary: a design parameter, or that of an input's distribution, such as "R.mean".
        settings: seed, target_cov, max_calls, cache, workers, executor, on_error, retry_failed,
            progress and batch_size, as for `estimate`.
    """
    question = {"vary": vary, "bounds": bounds, "pf": pf, "beta": beta}
    found: Solution = ask("solve", problem, question, settings)
    return found


def curve(
    problem: Problem,
    vary: str,
    values: Sequence[float],
    *,
    fragility: bool = False,
    **settings: Unpack[Settings],
) -> Curve:
    """The failure probability at each of these values. The other arguments are those of `solve`.

    Args:
        fragility: also fit a lognormal fragility to the curve.
    """
    question = {"vary": vary, "values": values, "fragility": fragility}
    found: Curve = ask("curve", problem, question, settings)
    return found


def optimize(
    problem: Problem,
    cost: str | Callable[[dict[str, float]], float],
    bounds: Mapping[str, Sequence[float]],
    *,
    pf: Target = None,
    beta: Target = None,
    **settings: Unpack[Settings],
) -> Optimum:
    """The cheapest design that meets its targets, by a local search from the problem's own values.

    Args:
        cost: a formula, or a function of the design as a dict.
        bounds: the range of each thing that varies, named as in `solve`.
        pf, beta: one number holds the whole system; a dict holds each limit state to its own.
        settings: as for `solve`.
    """
    question = {"cost": cost, "bounds": bounds, "pf": pf, "beta": beta}
    found: Optimum = ask("optimize", problem, question, settings)
    return found


def ask(
    kind: str, problem: Problem, question: Mapping[str, Any], settings: Mapping[str, Any]
) -> Any:
    if not isinstance(problem, Problem):
        raise InputError(f"{kind} takes a relfw.Problem, not {type(problem).__name__}.")
    for name in settings.keys() - Settings.__annotations__.keys():
        raise unknown("option", name, Settings.__annotations__, kind)
    given = dict(settings)
    display = status.display(checked("progress", given.pop("progress", False), bool))
    executor = given.pop("executor", None)
    plan = prepare("auto", **given)
    checked_question = call_with_options(KINDS[kind], [problem], question, kind)
    return shown(checked_question.answer(plan, executor, display))
