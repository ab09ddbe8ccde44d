"""A formula as the whole model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from relfw.plugin import Floats, Formula, InputError, ModelSpec, Provider


class FormulaProvider(Provider):
    """A formula over the inputs and parameters, with exact derivatives."""

    has_gradient = True
    has_parameter_gradient = True
    components = ()

    def __init__(self, spec: ModelSpec) -> None:
        if not isinstance(spec.limit_state, str) or spec.gradient_reader is not None:
            raise InputError("The 'formula' provider takes a formula, and no gradient reader.")
        self._columns = {
            name: where if isinstance(where, slice) else slice(where, where + 1)
            for name, where in spec.layout.columns.items()
        }
        widths = spec.layout.widths | dict.fromkeys(spec.parameters, 1)
        self._text = spec.limit_state
        self._formula = Formula(spec.limit_state, widths, vector=True)
        self.boolean = self._formula.boolean

    def as_formulas(self) -> list[Formula]:
        return [self._formula]

    def fingerprint(self) -> object:
        return self._text

    def evaluate(self, x: Floats, parameters: Mapping[str, float]) -> ArrayLike:
        values = self._formula.evaluate(self._variables(x, parameters), len(x))
        if self.boolean:
            return np.where(np.isnan(values), np.array(None), values != 0)
        return values

    def gradient(self, x: Floats, parameters: Mapping[str, float]) -> Floats:
        return self._derivatives(x, parameters, self._columns, x.shape[1])

    def parameter_gradient(self, x: Floats, parameters: Mapping[str, float]) -> Floats:
        columns = {name: slice(k, k + 1) for k, name in enumerate(parameters)}
        return self._derivatives(x, parameters, columns, len(parameters))

    def _derivatives(
        self, x: Floats, parameters: Mapping[str, float], columns: Mapping[str, slice], size: int
    ) -> Floats:
        width = self._formula.width
        points, components = np.repeat(x, width, axis=0), np.tile(np.arange(width), len(x))
        variables, gradient = self._variables(points, parameters), np.zeros((len(points), size))
        for name, part in self._formula.derivatives(variables, len(points), components).items():
            if name in columns:
                gradient[:, columns[name]] = part
        return gradient if width == 1 else gradient.reshape(len(x), width, size)

    def _variables(self, x: Floats, parameters: Mapping[str, float]) -> dict[str, ArrayLike]:
        return {
            name: x[:, self._columns[name]] if name in self._columns else parameters[name]
            for name in self._formula.names
        }
