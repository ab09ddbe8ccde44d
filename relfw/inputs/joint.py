"""The joint law of all the inputs, and their names."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relfw.arrays import Floats, Integers
from relfw.errors import InputError, located
from relfw.inputs.law import MAX_INPUTS, Law, Marginal, Space, Vector
from relfw.inputs.named import as_law
from relfw.inputs.radial import NormalRadius


@dataclass(frozen=True)
class Layout:
    """Where each name lives in an (n, d) array: a column, or a slice for a vector."""

    columns: Mapping[str, int | slice]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """One label a column; the components of a vector `x` are `x[0]`, `x[1]`, ..."""
        labels: list[str] = []
        for name, where in self.columns.items():
            if isinstance(where, slice):
                labels += [f"{name}[{i}]" for i in range(where.stop - where.start)]
            else:
                labels.append(name)
        return tuple(labels)

    @property
    def widths(self) -> dict[str, int]:
        return {
            name: where.stop - where.start if isinstance(where, slice) else 1
            for name, where in self.columns.items()
        }

    def only(self, names: Sequence[str]) -> "Layout":
        """The layout of these inputs alone, side by side."""
        columns: dict[str, int | slice] = {}
        start, widths = 0, self.widths
        for name in names:
            is_vector = isinstance(self.columns[name], slice)
            columns[name] = slice(start, start + widths[name]) if is_vector else start
            start += widths[name]
        return Layout(columns)

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.labels, point.tolist(), strict=True))


@dataclass(frozen=True)
class _Block:
    law: Law
    inputs: Integers | slice
    coordinates: Integers | slice


class Joint(Law):
    """Independent laws side by side: a dict of name to law, or a list, named x1, x2, ..."""

    def __init__(self, marginals: Mapping[str, object] | Sequence[object]) -> None:
        named = isinstance(marginals, Mapping)
        items = marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals, 1)
        self._laws: list[Law | Vector] = []
        columns: dict[str, int | slice] = {}
        self._size = 0
        for key, candidate in items:
            if named and not isinstance(key, str):
                raise InputError(f"Input names must be text, not {key!r}.")
            with located(f"Input {key!r}"):
                law = as_law(candidate)
            self._laws.append(law)
            start, self._size = self._size, self._size + law.size
            if self._size > MAX_INPUTS:
                raise InputError(f"There are more inputs than the limit of {MAX_INPUTS:,}.")
            if named:
                columns[str(key)] = start if isinstance(law, Marginal) else slice(start, self._size)
        if not self._laws:
            raise InputError("There are no inputs; give at least one law.")
        self.layout = Layout(columns if named else {f"x{i + 1}": i for i in range(self._size)})
        self._blocks, self._dimension = _group(self._laws)

    @property
    def size(self) -> int:
        return self._size

    @property
    def dimension(self) -> int:
        return self._dimension

    def to_inputs(self, u: Floats) -> Floats:
        if len(self._blocks) == 1:
            return self._blocks[0].law.to_inputs(u)
        x = np.empty((len(u), self.size))
        for block in self._blocks:
            x[:, block.inputs] = block.law.to_inputs(u[:, block.coordinates])
        return x

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        pulled = np.empty_like(u)
        for block in self._blocks:
            pulled[:, block.coordinates] = block.law.pull_back(
                u[:, block.coordinates], gradient[:, block.inputs]
            )
        return pulled

    def elliptical_space(self) -> Space | None:
        first, *others = self._laws
        return None if others or isinstance(first, Vector) else first.elliptical_space()

    def space(self, *, elliptical: bool = False) -> Space:
        """The standard normal space, or if asked and there is one, the law's own."""
        own = self.elliptical_space() if elliptical else None
        return own or Space(NormalRadius(self.dimension), self)


def _group(laws: Sequence[Law | Vector]) -> tuple[list[_Block], int]:
    """Stack marginals by family, so that a thousand inputs cost a few array operations."""
    blocks = []
    families: dict[Hashable, list[tuple[Marginal, int, int]]] = {}
    column = coordinate = 0
    for law in laws:
        if isinstance(law, Vector | Marginal):
            marginal = law.marginal if isinstance(law, Vector) else law
            members = families.setdefault((type(marginal), marginal.family), [])
            members += [(marginal, column + i, coordinate + i) for i in range(law.size)]
            coordinate += law.size
        else:
            end = coordinate + law.dimension
            blocks.append(_Block(law, slice(column, column + law.size), slice(coordinate, end)))
            coordinate = end
        column += law.size
    for members in families.values():
        marginals, columns, coordinates = zip(*members, strict=True)
        blocks.append(
            _Block(marginals[0].stack(marginals), np.array(columns), np.array(coordinates))
        )
    return blocks, coordinate


def as_joint(inputs: object) -> Joint:
    if isinstance(inputs, Joint):
        return inputs
    return Joint(inputs if isinstance(inputs, Mapping | list | tuple) else [inputs])
