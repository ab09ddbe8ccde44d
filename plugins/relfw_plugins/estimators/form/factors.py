"""A design point in the engineer's terms: values, importance factors, partial safety factors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relfw.plugin import Evaluator, Floats, unknown
from relfw_plugins.toolkit.search.design_points import importance_vector


class Describer:
    """Gives the diagnostics of a design point. `given` holds characteristic values by input."""

    def __init__(self, evaluator: Evaluator, given: Mapping[str, float]) -> None:
        self._inputs, self._names = evaluator.problem.inputs, evaluator.problem.names
        self._evaluator = evaluator
        for name in given:
            if name not in self._names:
                raise unknown("input", name, self._names, "characteristic_values")
        medians = self._inputs.to_inputs(np.zeros((1, self._inputs.dimension)))[0]
        laws = self._inputs.components() or []
        distinct = {id(law): law for law in laws}  # the inputs of a vector share one law
        known = {key: law.moments() for key, law in distinct.items()}
        usual = [_characteristic(*known[id(law)], x) for law, x in zip(laws, medians, strict=False)]
        pairs = zip(self._names, usual or medians.tolist(), strict=True)
        self._characteristic = [given.get(name, value) for name, value in pairs]

    def __call__(self, point: Floats, normal: Floats) -> dict[str, Any]:
        """`normal` points towards failure."""
        values = self._inputs.to_inputs(point[None])[0].tolist()
        gamma = importance_vector(self._evaluator, point, normal)
        factors = map(_partial_factor, values, self._characteristic, gamma)
        tables = {
            "design_point": values,
            "importance_factors": (gamma**2 / (gamma @ gamma or 1.0)).tolist(),
            "partial_safety_factors": factors,
        }
        return {key: dict(zip(self._names, row, strict=True)) for key, row in tables.items()}


def _characteristic(mean: float, std: float, median: float) -> float:
    if not math.isfinite(mean):
        return float(median)
    return 0.0 if abs(mean) < 1e-9 * std < math.inf else mean


def _partial_factor(design: float, characteristic: float, gamma: float) -> float | None:
    """A load's design value over its characteristic one, and the inverse for a resistance."""
    if not design * characteristic > 0:
        return None
    return design / characteristic if gamma * design >= 0 else characteristic / design
