"""The cost of a design, from a formula or a function."""

import math
import re
import reprlib
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from relfw.formula import Formula
from relfw.questions.variables import Variables
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, RelfwError, located


class Cost:
    def __init__(self, given: object, variables: Variables) -> None:
        self._variables = variables
        if not (isinstance(given, str) or callable(given)):
            raise InputError(
                f'cost cannot be {reprlib.repr(given)}; give a formula, such as "b * h.mean", or a '
                "function of the design as a dict."
            )
        self._function = _of_formula(given, variables) if isinstance(given, str) else given
        self(variables.start)

    def __call__(self, design: Floats, is_rounded: bool = False) -> float:
        values = self._variables.values(np.clip(design, 0, 1), is_rounded)
        try:
            cost = self._function(dict(values))
        except RelfwError:
            raise
        except Exception as error:
            cost = error
        cost = cost.item() if isinstance(cost, np.ndarray) and cost.size == 1 else cost
        if not (isinstance(cost, Real) and math.isfinite(cost)):
            where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            raise InputError(
                f"The cost gave {cost!r} at {where}; it must give one finite number within the "
                "bounds. A function gets the design as one dict."
            )
        return float(cost)


def _of_formula(text: str, variables: Variables) -> Callable[[Mapping[str, float]], object]:
    """A formula's names have no dots or brackets, so such variables get other ones."""
    parameters, spellings = variables.problem.parameters, {}
    for name in sorted(variables.names, key=len, reverse=True):
        spellings[name] = own = re.sub(r"\W+", "_", name)
        while own != name and own in parameters:
            spellings[name] = own = own + "_"
        text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", own, text)
    with located("cost"):
        try:
            formula = Formula(text, dict.fromkeys([*parameters, *spellings.values()], 1))
        except InputError as error:
            raise InputError(
                f"{error} It may use the parameters and what varies: {', '.join(variables.names)}."
            ) from None

    def cost(design: Mapping[str, float]) -> object:
        return formula.evaluate(parameters | {spellings[k]: v for k, v in design.items()}, 1)[0]

    return cost
