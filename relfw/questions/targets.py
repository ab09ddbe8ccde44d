"""Checks the targets and bounds that a question is given."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

from relfw.model.about import target_probability
from relfw.model.problem import Problem
from relfw.support.errors import InputError, unknown
from relfw.support.options import Number, checked


def checked_targets(problem: Problem, pf: object, beta: object) -> dict[str | None, float]:
    """By limit state; None is the whole system."""
    given = pf if beta is None else beta
    if not isinstance(given, Mapping) or (pf is not None and beta is not None):
        return {None: target_probability(pf, beta)}
    names = problem.system.names if problem.system else ()
    if not (names and given):
        raise InputError(
            "Targets by name need named limit states, and at least one; give a number."
        )
    for name in given:
        if name not in names:
            raise unknown("limit state", name, names)
    return {
        name: target_probability(*((own, None) if beta is None else (None, own)))
        for name, own in given.items()
    }


def checked_bounds(name: str, given: Any) -> tuple[float, float]:
    try:
        lower, upper = (checked("A bound", end, Number) for end in given)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if isinstance(given, str | Mapping) or not 1e-9 * abs(lower) < upper - lower < math.inf:
        raise InputError(
            f"The bounds of {name!r} cannot be {reprlib.repr(given)}; give a lower and a higher "
            "finite number, such as [0.5, 4]."
        )
    return lower, upper


def undotted(table: Any) -> Any:
    """TOML reads a bare key h.mean as the key mean in a table h."""
    if not isinstance(table, Mapping):
        return table
    found: dict[str, Any] = {}
    for name, value in table.items():
        inner = value if isinstance(value, Mapping) else {None: value}
        found |= {name if key is None else f"{name}.{key}": each for key, each in inner.items()}
    return found


def whole_name(problem: Problem) -> str:
    """That of the result for the problem's own g."""
    return "system" if problem.system else "g"
