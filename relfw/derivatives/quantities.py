"""What Pf can be differentiated by: design parameters, and the parameters of the inputs' laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.inputs.density import MOST_DIFFERENCED, density_slopes
from relfw.inputs.joint import Joint
from relfw.inputs.law import Marginal
from relfw.inputs.variation import MOMENTS, Variation, own_names, variation
from relfw.inputs.wholes import Whole, wholes_of, with_changed
from relfw.model.problem import Problem
from relfw.support.errors import InputError, located, unknown


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    value: float
    unit: float
    """A large but natural change: its own size, or what moves its input by a standard deviation."""
    column: int | None = None
    """The column of the input whose law it belongs to; None for a design parameter."""
    variation: Variation | None = None
    no_score: str = "it is no parameter of a distribution"
    """Why the inputs' density alone cannot give its derivative; empty if it can."""
    changed: Callable[[float], Joint] | None = None
    """Where it moves several inputs, their law with this much added to it."""


class Quantities:
    def __init__(self, problem: Problem) -> None:
        self._problem, inputs = problem, problem.inputs
        self._columns = {label: column for column, label in enumerate(problem.names)}
        self._laws: list[tuple[Marginal | None, bool]] = []
        for part in inputs.parts:
            own: Sequence[Marginal | None] = part.law.components() or [None]
            is_vector = not isinstance(part.law, Marginal)
            self._laws += [(law, is_vector) for law in own] * (len(part.columns) // len(own))
        self._wholes = wholes_of(inputs)
        self._in_wholes = {column for whole in self._wholes.values() for column in whole.columns}
        self._used = {column for stage in inputs.stages for column in stage.used}
        self._variations: dict[tuple[int, str], Variation | None] = {}
        space = inputs.space()
        self._has_density = np.isfinite(density_slopes(space, np.full((1, space.dimension), 0.1)))[
            0
        ]

    def usual(self) -> tuple[list[Quantity], dict[str, str]]:
        """Every design parameter, and each random input's mean and std; and those left out."""
        found, left_out = [self._design(name) for name in self._problem.parameters], {}
        for column, label in enumerate(self._problem.names):
            if (
                column not in self._problem.inputs.constant_columns
                and column not in self._in_wholes
            ):
                for key in MOMENTS:
                    try:
                        found.append(self._of_law(column, key))
                    except InputError as error:
                        left_out[f"{label}.{key}"] = str(error)
        for label, whole in self._wholes.items():
            for key in whole.usual:
                try:
                    found.append(_of_whole(label, whole, key))
                except InputError as error:
                    left_out[f"{label}.{key}"] = str(error)
        return found, left_out

    def named(self, names: Sequence[str]) -> list[Quantity]:
        return [quantity for name in dict.fromkeys(names) for quantity in self._named(name)]

    def _named(self, name: str) -> list[Quantity]:
        if name in self._problem.parameters:
            return [self._design(name)]
        label, _, key = name.rpartition(".")
        if whole := self._wholes.get(label):
            if key not in whole.keys:
                raise unknown("parameter", key, whole.keys, f"the distribution of {label}")
            with located(f"Pf has no derivative by {name!r}"):
                return [_of_whole(label, whole, key)]
        if self._columns.get(label) in self._in_wholes:
            raise InputError(f"{label!r} has no distribution of its own; leave out its index.")
        where = self._problem.inputs.layout.columns.get(label, self._columns.get(label))
        if where is None:
            if name in self._columns or name in self._problem.inputs.layout.columns:
                raise InputError(f"{name!r} is an input; name a parameter of it, as '{name}.mean'.")
            moments = [f"{label}.{key}" for label in self._columns for key in MOMENTS]
            raise unknown("parameter", name, [*self._problem.parameters, *moments[:2000]])
        columns = range(where.start, where.stop) if isinstance(where, slice) else [where]
        law, is_vector = self._laws[columns[0]]
        keys = [*MOMENTS, *(own_names(law) if law and not is_vector else ())]
        if key not in keys:
            raise unknown("parameter", key, keys, f"the distribution of {label}")
        try:
            return [self._of_law(column, key) for column in columns]
        except InputError as error:
            raise InputError(f"Pf has no derivative by {name!r}: {error}.") from None

    def _design(self, name: str) -> Quantity:
        value = self._problem.parameters[name]
        return Quantity(name, value, abs(value) or 1.0)

    def _of_law(self, column: int, key: str) -> Quantity:
        law, is_vector = self._laws[column]
        if law is None:
            raise InputError("its distribution does not give its inputs' own distributions")
        if column in self._problem.inputs.constant_columns:
            raise InputError("the input is a constant; make it a design parameter")
        if law.discrete:
            raise InputError("the input is discrete")
        if (id(law), key) not in self._variations:  # the inputs of a vector share one law
            self._variations[id(law), key] = variation(law, key, keep_shape=is_vector)
        found = self._variations[id(law), key]
        if found is None:
            own = "" if is_vector else " or ".join(own_names(law))
            raise InputError(f"its distribution has no finite std{own and f'; ask for its {own}'}")
        no_score = ""
        if found.moves_support:
            no_score = "it moves a bound of its input"
        elif not self._has_density[column]:
            no_score = f"the joint density of over {MOST_DIFFERENCED} such inputs is not known"
        name = f"{self._problem.names[column]}.{key}"
        quantity = Quantity(name, found.value, found.unit, column, found, no_score)
        if column not in self._used:
            return quantity
        inputs = self._problem.inputs
        return replace(quantity, changed=lambda step: with_changed(inputs, column, found, step))


def _of_whole(label: str, whole: Whole, key: str) -> Quantity:
    value, unit, changed = whole.variation(key)
    no_score = "it belongs to a field or a conditional distribution"
    return Quantity(f"{label}.{key}", value, unit, whole.columns[0], None, no_score, changed)
