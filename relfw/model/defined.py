"""Hands a problem's named steps to its formulas."""

from collections.abc import Mapping
from typing import Any

from relfw.formula.definitions import Definitions
from relfw.inputs.joint import Joint
from relfw.model.solver import Solver


def with_steps(limit_state: Any, steps: Definitions) -> Any:
    if steps and isinstance(limit_state, Mapping):
        return {name: with_steps(part, steps) for name, part in limit_state.items()}
    return steps.ahead_of(limit_state) if isinstance(limit_state, str) else limit_state


def check_steps(
    steps: Definitions, inputs: Joint, parameters: Mapping[str, float], model: object
) -> None:
    widths = inputs.layout.widths | dict.fromkeys(parameters, 1)
    if isinstance(model, Solver):
        widths |= {name: int(model.is_vector(name) is False) for name in model.outputs}
    steps.check(widths)
