"""The joint law with one parameter changed, where that moves more than a single input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from relfw.inputs.conditional import Conditional
from relfw.inputs.conditioning import Stage
from relfw.inputs.field import Field
from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Marginal
from relfw.inputs.variation import MOMENTS, Stretched, Variation, own_names, variation
from relfw.support.arrays import Floats
from relfw.support.errors import InputError


@dataclass(frozen=True)
class Whole:
    """A field or a conditional law, whose parameters act on all its columns."""

    inputs: Joint
    law: Law
    columns: range
    stage: Stage | None

    @property
    def usual(self) -> Sequence[str]:
        if self.stage is None:
            return MOMENTS
        law = self.stage.law
        return [
            key
            for key in law.own_parameters
            if key in law.varying or isinstance(law.arguments[key], Real)
        ]

    @property
    def keys(self) -> Sequence[str]:
        return self.usual if self.stage else [*MOMENTS, *own_names(self._marginal)]

    def variation(self, key: str) -> tuple[float, float, Callable[[float], Joint]]:
        """The parameter's value, a natural change, and the joint law with something added to it.

        A formula's value is that at the medians.
        """
        changed: Callable[[float], Marginal]
        if self.stage is None:
            found = variation(self._marginal, key)
        else:
            law, values = self.stage.law, self.stage.at_medians()
            value = values.get(key, law.arguments[key])
            found = Variation(
                law.at_point(values), value, lambda step: law.at_point(values | {key: value + step})
            )
        if found is None:
            raise InputError("its distribution has no finite std")
        if found.law.discrete:
            raise InputError("the input is discrete")
        changed = partial(self.stage.law.changed, key) if self.stage else found.changed
        return found.value, found.unit, lambda step: self._with(changed(step))

    @property
    def _marginal(self) -> Marginal:
        assert isinstance(self.law, Field)
        return self.law.marginal

    def _with(self, marginal: Marginal) -> Joint:
        law = replace(self.law, marginal=marginal) if isinstance(self.law, Field) else marginal
        return self.inputs.with_law(self.columns, law)


def wholes_of(inputs: Joint) -> dict[str, Whole]:
    stages, found = {stage.columns[0]: stage for stage in inputs.stages}, {}
    for part in inputs.parts:
        if isinstance(part.law, Field | Conditional):
            columns = range(part.columns[0], part.columns[-1] + 1)
            name = inputs.layout.labels[columns[0]].removesuffix("[0]")
            found[name] = Whole(inputs, part.law, columns, stages.get(columns[0]))
    return found


def with_changed(inputs: Joint, column: int, parameter: Variation, step: float) -> Joint:
    """With `step` added to a parameter of this column's law."""
    part = next(part for part in inputs.parts if column in part.columns)
    law = parameter.changed(step)
    if isinstance(part.law, Marginal):
        return inputs.with_law(range(column, column + 1), law)
    assert isinstance(law, Stretched)
    columns = range(part.columns[0], part.columns[-1] + 1)
    return inputs.with_law(columns, _WithStretched(part.law, column - columns[0], law))


@dataclass(frozen=True, eq=False)
class _WithStretched(Law):
    """A vector law with one component shifted and stretched."""

    law: Law
    index: int
    component: Stretched

    @property
    def size(self) -> int:
        return self.law.size

    @property
    def dimension(self) -> int:
        return self.law.dimension

    def to_inputs(self, u: Floats) -> Floats:
        x = self.law.to_inputs(u)
        x[:, self.index] = x[:, self.index] * (1 + self.component.stretch) + self.component.shift
        return x

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        factors = 1 + self.component.stretch * (np.arange(self.size) == self.index)
        return self.law.pull_back(u, gradient * factors)

    def components(self) -> Sequence[Marginal] | None:
        own = self.law.components()
        return own and [*own[: self.index], self.component, *own[self.index + 1 :]]
