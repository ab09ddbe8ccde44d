"""A design point in the engineer's terms: values, importance factors, partial safety factors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from relfw.plugin import Evaluator, Floats, unknown


class Describer:
    def __init__(self, evaluator: Evaluator, given: Mapping[str, float]) -> None:
        self._inputs, self._names = evaluator.problem.inputs, evaluator.problem.names
        self._evaluator = evaluator
        for name in given:
            if name not in self._names:
                raise unknown("input", name, self._names, "characteristic_values")
        medians = self._inputs.to_inputs(np.zeros((1, self._inputs.dimension)))[0]
        laws = self._inputs.components() or []
        means = {id(law): law for law in laws}
        known = {key: law.moments() for key, law in means.items()}
        usual = [
            _characteristic(*known[id(law)], median)
            for law, median in zip(laws, medians, strict=False)
        ]
        pairs = zip(self._names, usual or medians.tolist(), strict=True)
        self._characteristic = [given.get(name, value) for name, value in pairs]

    def __call__(self, point: Floats, normal: Floats) -> dict[str, Any]:
        """`normal` points towards failure."""
        values = self._inputs.to_inputs(point[None])[0].tolist()
        pushes = input_pushes(self._evaluator, point, normal)
        factors = map(_partial_factor, values, self._characteristic, pushes)
        tables = {
            "design_point": values,
            "importance_factors": (pushes**2 / (pushes @ pushes or 1.0)).tolist(),
            "partial_safety_factors": factors,
        }
        return {key: dict(zip(self._names, row, strict=True)) for key, row in tables.items()}


def input_pushes(evaluator: Evaluator, point: Floats, normal: Floats) -> Floats:
    """How fast each input leads to failure, per standard deviation of its own.

    For dependent inputs this is the vector γ of Der Kiureghian (2005), which unlike the
    normal does not depend on the order of the inputs.
    """
    inputs = evaluator.problem.inputs
    if inputs.independent or inputs.discrete:
        return np.where(inputs.coordinates < 0, 0.0, normal[inputs.coordinates])
    jacobian = inputs.pull_back(np.tile(point, (inputs.size, 1)), np.eye(inputs.size))
    spreads = linalg.norm(jacobian, axis=1, keepdims=True, check_finite=False)
    rows = np.nan_to_num(jacobian / np.where(spreads > 0, spreads, 1.0))
    return np.asarray(linalg.lstsq(rows.T, normal)[0])


def _characteristic(mean: float, std: float, median: float) -> float:
    if not math.isfinite(mean):
        return float(median)
    return 0.0 if abs(mean) < 1e-9 * std < math.inf else mean


def _partial_factor(design: float, characteristic: float, push: float) -> float | None:
    """A load's design value over its characteristic one, and the inverse for a resistance."""
    if not design * characteristic > 0:
        return None
    return design / characteristic if push * design >= 0 else characteristic / design
