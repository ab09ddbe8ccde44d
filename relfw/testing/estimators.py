"""Checks of an estimator on generated problems with exact answers."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from hypothesis import strategies
from pydantic import Field
from scipy import stats

from relfw.estimation.analysis import run_estimator
from relfw.estimation.estimator import Invariance
from relfw.estimation.plan import Plan, prepare
from relfw.results.result import ResultData
from relfw.support.errors import BudgetExhausted, InputError
from relfw.support.options import Count, checked
from relfw.testing.problems import Case, Shape, cases
from relfw.testing.verdicts import FALSE_ALARM, for_all, mean_is_beyond, require

BIAS, COVERAGE, COST_FACTOR = 0.02, 0.9, 1.25
_EACH_ALARM = FALSE_ALARM / 5  # bias, intervals, errors, and each of Pf and calls under invariance
_ERRORS = 2.5  # more than 1.96, since an estimate's law is skewed
_MOST_INPUTS, _LARGEST_BUDGET = 6, 600
Probability = Annotated[float, Field(ge=1e-15, lt=0.5)]


@dataclass(frozen=True)
class _Outcome:
    case: Case
    error: float
    """The relative error of Pf."""
    covers: bool | None
    is_within_error: bool | None
    calls: int
    converged: bool


def check_estimator(
    name: str,
    /,
    *,
    runs: int = 200,
    pf: tuple[float, float] = (1e-4, 1e-2),
    dimensions: tuple[int, int] | None = None,
    seed: int = 0,
    **options: object,
) -> None:
    """Check a registered estimator's seed, budget, bias, intervals and declared invariances.

    A method with no interval is taken for an approximation, and gets planes only.

    Args:
        runs: how many estimates the statistics rest on. More of them show smaller faults.
        pf, dimensions: the ranges of the problems; by default up to 6 inputs, if it suits them.
        options: the method's own, and `target_cov` and `max_calls`.
    """
    runs = checked("runs", runs, Annotated[int, Field(ge=10)])
    pf = checked("pf", pf, tuple[Probability, Probability])
    plan, rng = prepare(name, **options), np.random.default_rng(seed)
    capabilities = plan.estimator.capabilities
    least, most = capabilities.dimensions
    usual = least, int(max(least, min(most, _MOST_INPUTS)))
    low, high = checked("dimensions", dimensions or usual, tuple[Count, Count])

    first = Case("plane", min(low + 1, high), max(pf), None)
    shapes: list[Shape] = ["plane"]
    if _check_seed(plan, first).ci is not None:
        shapes += ["two planes", "paraboloid"]
        if capabilities.elliptical:
            shapes.append("Student plane")
        if capabilities.categorical and not capabilities.needs_gradient:
            shapes.append("labelled plane")
    problems = cases(shapes, (low, high), pf)
    budgets = strategies.tuples(problems, strategies.integers(1, _LARGEST_BUDGET))
    for_all(budgets, 2 + runs // 5, seed, lambda pair: _check_budget(plan, *pair))

    # Seeds come from NumPy, since hypothesis repeats some values and the runs must be independent.
    def run(case: Case) -> _Outcome:
        return _outcome(plan, case, int(rng.integers(1 << 32)))

    changes, outcomes = sorted(capabilities.invariances), list[_Outcome]()
    for_all(problems, runs // 2 if changes else runs, seed, lambda case: outcomes.append(run(case)))
    _check_invariances(outcomes, changes, lambda case, own: run(case.transformed(own, rng)))
    _check_statistics(outcomes)


def _check_seed(plan: Plan, case: Case) -> ResultData:
    one, same = (run_estimator(case.problem(), replace(plan, seed=1)) for _ in range(2))
    others = same.to_dict()
    differing = [name for name, value in one.to_dict().items() if value != others[name]]
    require(
        not differing,
        f"The same seed gave two results, which differ in {', '.join(differing)}; take all "
        "randomness from run.rng, and keep no clock and nothing between runs.",
    )
    return one


def _check_budget(plan: Plan, case: Case, budget: int) -> None:
    batches: list[int] = []
    try:
        result = run_estimator(case.problem(batches), replace(plan, seed=0, max_calls=budget))
    except BudgetExhausted as error:
        raise AssertionError(
            f"It went over a budget of {budget}; ask for at most evaluator.remaining, and "
            "return the best estimate so far with converged=False."
        ) from error
    except InputError:  # a budget may be refused as too small, but not after spending it
        require(not batches, f"It refused a budget of {budget} after running the model.")
        return
    seen = sum(batches)
    require(seen <= budget, f"It went over a budget of {budget}, with {seen} calls.")
    require(
        seen == result.n_calls,
        f"The model ran {seen} times and the result counts {result.n_calls}; reach the model only "
        "through the evaluator.",
    )


def _outcome(plan: Plan, case: Case, seed: int) -> _Outcome:
    result = run_estimator(case.problem(), replace(plan, seed=seed))
    if result.sample is not None and result.converged and result.std_error:
        own, error = result.sample.mean(result.sample.failed)
        require(
            abs(own - result.pf) <= 5 * max(error, result.std_error),
            f"Its sample gives Pf = {own:.3e}, and its estimate {result.pf:.3e}; a point's weight "
            "is the true density over the one that it was drawn from.",
        )
    covers = None if result.ci is None else result.ci[0] <= case.pf <= result.ci[1]
    calls = result.n_calls + result.n_gradient_calls
    miss, error_claimed = abs(result.pf - case.pf), result.std_error
    within = None if error_claimed is None else miss <= _ERRORS * error_claimed
    return _Outcome(case, result.pf / case.pf - 1, covers, within, calls, result.converged)


def _check_invariances(
    outcomes: list[_Outcome],
    changes: Sequence[Invariance],
    run_changed: Callable[[Case, Collection[Invariance]], _Outcome],
) -> None:
    """Adds its runs to `outcomes`. The changes are tried one by one only to name a fault."""
    if not changes:
        return
    changed = [run_changed(outcome.case, changes) for outcome in outcomes]
    if difference := _difference(outcomes, changed):
        at_fault = [
            change
            for change in changes
            if _difference(outcomes, [run_changed(each.case, [change]) for each in outcomes])
        ]
        raise AssertionError(
            f"It is not invariant under {' or '.join(at_fault or changes)}: {difference}. Mend "
            "that, or take it out of Capabilities.invariances."
        )
    outcomes += changed


def _difference(outcomes: Sequence[_Outcome], changed: Sequence[_Outcome]) -> str | None:
    pairs = list(zip(outcomes, changed, strict=True))
    shifts = [new.error - old.error for old, new in pairs]
    if mean_is_beyond(shifts, 2 * BIAS, _EACH_ALARM):
        return f"Pf changes by {np.mean(shifts):+.1%}"
    costs = [math.log(max(new.calls, 1) / max(old.calls, 1)) for old, new in pairs]
    if mean_is_beyond(costs, math.log(COST_FACTOR), _EACH_ALARM):
        return f"it takes {math.exp(np.mean(costs)):.2g} times the calls"
    return None


def _check_statistics(outcomes: Sequence[_Outcome]) -> None:
    errors, count = np.array([each.error for each in outcomes]), len(outcomes)
    worst = outcomes[int(np.abs(errors).argmax())]
    example = f"Its worst run is off by {worst.error:+.0%}, on {worst.case}."
    converged = sum(each.converged for each in outcomes)
    require(
        2 * converged >= count,
        f"Only {converged} of {count} runs converged; give problems that it suits, by pf and "
        "dimensions, or a larger max_calls.",
    )
    require(
        not mean_is_beyond(errors, BIAS, _EACH_ALARM),
        f"It is biased by {errors.mean():+.1%} ± {stats.sem(errors):.1%} over {count} runs, and "
        f"{BIAS:.0%} is allowed. {example}",
    )
    claims = {
        "intervals hold the truth": [each.covers for each in outcomes],
        f"runs are within {_ERRORS} std_error of the truth": [o.is_within_error for o in outcomes],
    }
    for claim, verdicts in claims.items():
        held = [verdict for verdict in verdicts if verdict is not None]
        require(
            not held or sum(held) >= stats.binom.ppf(_EACH_ALARM, len(held), COVERAGE),
            f"It is overconfident: {sum(held)} of {len(held)} {claim}, and {COVERAGE:.0%} must. "
            f"{example}",
        )
