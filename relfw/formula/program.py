"""Runs a parsed formula forwards for its value, and backwards for its derivatives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relfw.formula.operations import Operation
from relfw.formula.parser import Load, Recall, parse
from relfw.formula.pieces import least_pieces
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import InputError

# Intermediate values held at once on the way to derivatives.
_KEPT_VALUES = 4_000_000


class Formula:
    """A formula with one value a point, over variables of the given widths (1 for a scalar).

    Its methods take each variable as a number, an (n,) column or an (n, width) array. With
    `vector`, it may have several values a point.
    """

    def __init__(self, text: str, widths: Mapping[str, int], vector: bool = False) -> None:
        self._steps = parse(text, widths)
        self._text, self._widths = text, widths
        if self.width != 1 and not vector:
            raise InputError(
                f"The formula has the wrong shape: it gives {self.width} values a "
                "point instead of one; reduce them with min, max or sum."
            )
        self.boolean = self._steps[-1].boolean
        """Whether its values, 1 and 0, stand for true and false."""
        self.names = {step.action.name for step in self._steps if isinstance(step.action, Load)}

    @property
    def width(self) -> int:
        """How many values it has at a point."""
        return self._steps[-1].width

    def __reduce__(self) -> tuple[Any, ...]:
        # Its steps hold lambdas, which do not pickle.
        return Formula, (self._text, self._widths, *[True] * (self.width != 1))

    def evaluate(self, variables: Mapping[str, ArrayLike], count: int) -> Floats:
        """The (count,) values, or (count, width) for a vector."""
        result = self._forward(self._arrays(variables), keep=False)[-1]
        values = np.broadcast_to(result, (count, self.width))
        return (values[:, 0] if self.width == 1 else values).copy()

    def pieces(self, variables: Mapping[str, ArrayLike], count: int) -> list[Floats]:
        """Blocks of shape (count, k, width): the smooth pieces beneath its abs, min and max.

        The least of them is its value, if whatever multiplies or divides them is positive.
        """
        arrays, parts = self._arrays(variables), []
        for part in self._parts(count):
            own = {name: array[part] if len(array) > 1 else array for name, array in arrays.items()}
            with np.errstate(all="ignore"):
                blocks = least_pieces(self._steps, self._forward(own, keep=True))
            size = part.stop - part.start
            parts.append([np.broadcast_to(b, (size, b.shape[1], self.width)) for b in blocks])
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def derivatives(
        self, variables: Mapping[str, ArrayLike], count: int, components: Integers | None = None
    ) -> dict[str, Floats]:
        """The (count, width) derivatives by each variable used; infinite where there is none.

        For a vector, they are those of one of its `components` at each point.
        """
        chosen = np.zeros(count, np.intp) if components is None else components
        arrays = self._arrays(variables)
        derivatives = {name: np.zeros((count, self._widths[name])) for name in self.names}
        for part in self._parts(count):
            own = {name: array[part] if len(array) > 1 else array for name, array in arrays.items()}
            totals = {name: total[part] for name, total in derivatives.items()}
            seed = (np.arange(self.width) == chosen[part, None]).astype(float)
            self._backward(self._forward(own, keep=True), seed, totals)
        return {name: np.where(np.isnan(d), np.inf, d) for name, d in derivatives.items()}

    def _parts(self, count: int) -> list[slice]:
        rows = max(1, _KEPT_VALUES // sum(step.width for step in self._steps))
        return [slice(start, min(start + rows, count)) for start in range(0, count, rows)]

    def _arrays(self, variables: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        return {
            name: np.asarray(variables[name], dtype=float).reshape(-1, self._widths[name])
            for name in self.names
        }

    def _backward(self, results: list[Any], seed: Floats, derivatives: dict[str, Floats]) -> None:
        adjoints = {len(self._steps) - 1: seed}
        with np.errstate(all="ignore"):
            for index, step in reversed(list(enumerate(self._steps))):
                adjoint = adjoints.pop(index, None)
                if adjoint is None:
                    continue
                if isinstance(step.action, Load):
                    derivatives[step.action.name][:, step.action.columns] += adjoint
                elif isinstance(step.action, Recall):
                    (named,) = step.operands
                    if named not in adjoints:
                        adjoints[named] = np.zeros((len(seed), self._steps[named].width))
                    adjoints[named][:, step.action.columns] += adjoint
                elif isinstance(step.action, Operation) and step.action.partials:
                    operands = [results[operand] for operand in step.operands]
                    partials = step.action.partials(results[index], *operands)
                    for operand, partial in zip(step.operands, partials, strict=True):
                        adjoints[operand] = _chain(adjoint, partial, self._steps[operand].width)

    def _forward(self, arrays: Mapping[str, Floats], keep: bool) -> list[Any]:
        results: list[Any] = []
        last_users = {} if keep else {i: step for step in self._steps for i in step.operands}
        with np.errstate(all="ignore"):
            for step in self._steps:
                action = step.action
                if isinstance(action, Operation):
                    results.append(action.value(*(results[i] for i in step.operands)))
                elif isinstance(action, Recall):
                    results.append(results[step.operands[0]][:, action.columns])
                elif isinstance(action, Load):
                    results.append(arrays[action.name][:, action.columns])
                else:
                    results.append(np.reshape(action, (1, -1)))
                for operand in step.operands:
                    if last_users.get(operand) is step:
                        results[operand] = None
        return results


def _chain(adjoint: Floats, partial: Any, width: int) -> Floats:
    # Zero wins over NaN and infinity, which a branch that was not taken may hold.
    product = np.where((adjoint == 0) | (partial == 0), 0.0, adjoint * partial)
    if width == 1:
        return np.asarray(product.sum(axis=1, keepdims=True))
    return np.broadcast_to(product, (len(product), width))
