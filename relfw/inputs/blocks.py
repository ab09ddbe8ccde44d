"""Transforms side by side, and one after another."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.arrays import Floats, Integers
from relfw.errors import PluginError
from relfw.inputs.law import Law, Space, Transform


@dataclass(frozen=True)
class Block:
    """Some coordinates, and the columns that they set. With no transform they are copied."""

    transform: Transform | None
    columns: Integers
    coordinates: Integers


class Blocks:
    """Sets each of `size` columns by one block, or to its entry in `fixed`."""

    def __init__(self, blocks: Sequence[Block], size: int, fixed: dict[int, float]) -> None:
        self.blocks, self.size, self._fixed = blocks, size, fixed
        self._parts = [(b.transform, _view(b.columns), _view(b.coordinates)) for b in blocks]
        self._fixed_columns = np.array(list(fixed), dtype=np.intp)
        self._fixed_values = np.array(list(fixed.values()))

    def to_inputs(self, u: Floats) -> Floats:
        transform, columns, coordinates = self._parts[0]
        if transform is not None and isinstance(columns, slice) and columns == slice(0, self.size):
            return transform.to_inputs(u[:, coordinates])
        x = np.empty((len(u), self.size))
        x[:, self._fixed_columns] = self._fixed_values
        for transform, columns, coordinates in self._parts:
            own = u[:, coordinates]
            x[:, columns] = own if transform is None else transform.to_inputs(own)
        return x

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        pulled = np.empty_like(u)
        for transform, columns, coordinates in self._parts:
            own = gradient[:, columns]
            pulled[:, coordinates] = (
                own if transform is None else transform.pull_back(u[:, coordinates], own)
            )
        return pulled

    def elliptical_space(self) -> Space | None:
        """That of the one block, if there is no other."""
        block, *others = self.blocks
        if others or not isinstance(block.transform, Law):
            return None
        space = block.transform.elliptical_space()
        if space is None:
            return None
        block = Block(space.transform, block.columns, block.coordinates[: space.dimension])
        return replace(space, transform=Blocks([block], self.size, self._fixed))


@dataclass(frozen=True)
class Chain:
    """From standard space through the copulas, if any, then the marginals, to finite inputs."""

    copulas: Transform | None
    marginals: Transform

    def to_inputs(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            x = self.marginals.to_inputs(u if self.copulas is None else self.copulas.to_inputs(u))
            if np.isfinite(x.sum()):
                return x
        if np.isnan(x).any():
            column = int(np.isnan(x).any(axis=0).argmax())
            raise PluginError(f"The law of input number {column + 1} gave NaN for a value.")
        return np.clip(x, -sys.float_info.max, sys.float_info.max)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.copulas is None:
                return self.marginals.pull_back(u, gradient)
            by_scores = self.marginals.pull_back(self.copulas.to_inputs(u), gradient)
            return self.copulas.pull_back(u, by_scores)


def _view(indices: Integers) -> Integers | slice:
    """A slice where one will do, since it copies nothing."""
    if (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices
