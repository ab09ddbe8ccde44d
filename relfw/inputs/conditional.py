"""The law of an input given other inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from relfw.formula.definitions import Definitions
from relfw.inputs.law import Marginal
from relfw.inputs.repetition import Extreme, repeated
from relfw.inputs.truncation import truncated, truncated_at_points
from relfw.registry.plugins import create, registry
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

BOUNDS = ("truncate's lower bound", "truncate's upper bound")
_REPETITIONS = ("maximum_of", "minimum_of")


@dataclass(frozen=True, eq=False)
class Conditional(Marginal):
    """It has values only in a joint law, which knows the inputs that its `arguments` use."""

    whole: str | Marginal
    """The law, or its name, before any truncation or repetition."""
    arguments: Mapping[str, Any]
    """Its parameters, with the `BOUNDS` and `maximum_of` or `minimum_of` if it has them."""
    varying: Sequence[str]
    """The arguments that are formulas or functions."""
    steps: Definitions | None = None
    offsets: Mapping[str, float] = field(default_factory=dict)
    """What is added to varying arguments."""

    def to_inputs(self, u: Floats) -> NoReturn:
        raise InputError(
            f"Its {self.varying[0]} is a formula or a function, which only an input of a problem, "
            "or a field's marginal, may have; give a number."
        )

    def slope(self, u: Floats) -> Floats:
        return self.to_inputs(u)

    def components(self) -> None:  # type: ignore[override]
        return None

    @property
    def own_parameters(self) -> list[str]:
        return [key for key in self.arguments if key not in (*BOUNDS, *_REPETITIONS)]

    def changed(self, key: str, change: float) -> "Conditional":
        if key in self.varying:
            return replace(self, offsets={**self.offsets, key: self.offsets.get(key, 0) + change})
        return replace(self, arguments={**self.arguments, key: self.arguments[key] + change})

    def at_point(self, values: Mapping[str, float]) -> Marginal:
        """The law with these values of the varying arguments; InputError if it has none."""
        given, law = {**self.arguments, **values}, self.whole
        if isinstance(law, str):
            law = create("distribution", law, **{key: given[key] for key in self.own_parameters})
        if not isinstance(law, Marginal):
            raise InputError(
                "Only the distribution of one input may have a formula for a parameter."
            )
        if BOUNDS[0] in given:
            law = truncated(law, [given[key] for key in BOUNDS])
        counts = [given.get(key) for key in _REPETITIONS]
        return law if counts == [None, None] else repeated(law, *counts)

    def at_points(self, values: Mapping[str, Floats], shape: tuple[int, ...]) -> Marginal:
        """A law that maps scores of this shape, each by its own values; to NaN if it has none."""
        given, law = {**self.arguments, **values}, self.whole
        if isinstance(law, str):
            build = getattr(registry().find("distribution", law).factory, "at_points", None)
            found = build and build(**{key: given[key] for key in self.own_parameters})
            if found is None:
                return _PointByPoint(self, values, shape)
            law = found
        assert isinstance(law, Marginal)
        if BOUNDS[0] in given:
            ends = zip(BOUNDS, (-np.inf, np.inf), strict=True)
            lower, upper = (
                np.full(shape, far if given[k] is None else given[k]) for k, far in ends
            )
            law = truncated_at_points(law, lower, upper)
        for key, sign in zip(_REPETITIONS, (1.0, -1.0), strict=True):
            if key in given:
                count = np.asarray(given[key], dtype=float)
                law = Extreme(law, np.where(count >= 1, count, np.nan), sign)
        return law


class _PointByPoint(Marginal):
    """Builds a law for each distinct set of values. It serves any law, but slowly."""

    def __init__(
        self, law: Conditional, values: Mapping[str, Floats], shape: tuple[int, ...]
    ) -> None:
        table = np.column_stack([np.broadcast_to(v, shape).ravel() for v in values.values()])
        distinct, owners = np.unique(table, axis=0, return_inverse=True)
        groups = np.split(np.argsort(owners.ravel()), np.bincount(owners.ravel()).cumsum()[:-1])
        self._laws: list[tuple[Marginal, Any]] = []
        for row, cells in zip(distinct.tolist(), groups, strict=True):
            try:
                self._laws.append((law.at_point(dict(zip(values, row, strict=True))), cells))
            except InputError:
                continue

    def to_inputs(self, u: Floats) -> Floats:
        return self._mapped("to_inputs", u)

    def slope(self, u: Floats) -> Floats:
        return self._mapped("slope", u)

    def _mapped(self, method: str, u: Floats) -> Floats:
        scores, found = u.reshape(-1, 1), np.full((u.size, 1), np.nan)
        for law, cells in self._laws:
            found[cells] = getattr(law, method)(scores[cells])
        return found.reshape(u.shape)
