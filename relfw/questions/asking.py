"""Checks a question before any model run, and then answers it."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from relfw.estimation.plan import Plan
from relfw.evaluation.progress import Display
from relfw.model.about import target_probability
from relfw.model.problem import Problem
from relfw.questions import curves, optimizing, solving
from relfw.questions.answers import Answer
from relfw.questions.costs import Cost
from relfw.questions.inquiry import Inquiry, inquiry
from relfw.questions.targets import checked_bounds, checked_targets, undotted
from relfw.questions.variables import Variables
from relfw.support.errors import InputError
from relfw.support.options import Number, checked

MOST_VALUES = 1000


@dataclass(frozen=True)
class Question:
    kind: str
    variables: Variables
    method: Callable[[Inquiry], Answer]

    def answer(self, plan: Plan, executor: object, display: Display | None) -> Answer:
        with inquiry(self.kind, self.variables, plan, executor, display) as opened:
            return self.method(opened)


def solve(problem: Problem, vary: str, bounds: Any, pf: Any = None, beta: Any = None) -> Question:
    target, variables = (
        target_probability(pf, beta),
        Variables(problem, {vary: checked_bounds(vary, bounds)}),
    )
    return Question("solve", variables, partial(solving.solve, target=target))


def curve(problem: Problem, vary: str, values: Any, fragility: bool = False) -> Question:
    if (
        isinstance(values, str | Mapping)
        or not hasattr(values, "__len__")
        or (np.ndim(values) == 0 and not isinstance(values, set))
    ):
        raise InputError(f"values cannot be {reprlib.repr(values)}; give a list of numbers.")
    if not 1 <= len(values) <= MOST_VALUES:
        raise InputError(f"There are {len(values):,} values; give from 1 to {MOST_VALUES:,}.")
    numbers = [checked("A value", value, Number) for value in values]
    numbers = [
        int(n) if isinstance(v, Integral) else n for n, v in zip(numbers, values, strict=True)
    ]
    if not math.isfinite(max(numbers) - min(numbers)):
        raise InputError("The values lie too far apart; check them.")
    if fragility and min(numbers) < 0:
        raise InputError("A lognormal fragility needs values that are not negative; check them.")
    variables = Variables(problem, {vary: (min(numbers), max(numbers))}, numbers)
    return Question("curve", variables, partial(curves.curve, values=numbers, fragility=fragility))


def optimize(
    problem: Problem, cost: Any, bounds: Any, pf: Any = None, beta: Any = None
) -> Question:
    if not isinstance(bounds, Mapping):
        raise InputError('bounds takes each name with its range, as in {"b": (5, 15)}.')
    ranges = {str(name): checked_bounds(name, own) for name, own in undotted(bounds).items()}
    targets, variables = checked_targets(problem, pf, beta), Variables(problem, ranges)
    method = partial(optimizing.optimum, cost=Cost(cost, variables), targets=targets)
    return Question("optimize", variables, method)


KINDS: dict[str, Callable[..., Question]] = {"solve": solve, "curve": curve, "optimize": optimize}
