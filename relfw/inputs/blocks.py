"""Transforms side by side, and one after another."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relfw.inputs.law import Law, Marginal, Space, Transform
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import PluginError
from relfw.support.threads import ROW_STEP, by_rows

_SHORT_ROW, _FOLDED_FROM = 16, 1024


class Family(Marginal):
    """Marginals of one kind, stacked side by side."""

    def __init__(self, members: Sequence[Marginal]) -> None:
        self._members, self._stacked = members, members[0].stack(members)
        self.thread_safe = self._stacked.thread_safe

    def to_inputs(self, u: Floats) -> Floats:
        if not 1 < u.shape[1] < _SHORT_ROW or len(u) < _FOLDED_FROM:
            return self._stacked.to_inputs(u)
        # NumPy is slow on short rows, so many go into one.
        end = len(u) - len(u) % ROW_STEP
        x = self._folded.to_inputs(u[:end].reshape(end // ROW_STEP, -1)).reshape(end, -1)
        return x if end == len(u) else np.vstack([x, self._stacked.to_inputs(u[end:])])

    def slope(self, u: Floats) -> Floats:
        return self._stacked.slope(u)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return self._stacked.pull_back(u, gradient)

    @cached_property
    def _folded(self) -> Marginal:
        return self._members[0].stack([*self._members] * ROW_STEP)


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
        self.thread_safe = _thread_safe(*(block.transform for block in blocks))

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

    def sources(self, columns: Integers) -> Integers:
        """The coordinates that move these columns."""
        found = [columns[:0]]
        for block in self.blocks:
            if (is_hit := np.isin(block.columns, columns)).any():
                is_one_to_one = isinstance(block.transform, Marginal | None)
                found.append(block.coordinates[is_hit] if is_one_to_one else block.coordinates)
        return np.concatenate(found)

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
        if _thread_safe(self.copulas, self.marginals):
            return by_rows(lambda rows: self._to_inputs(u[rows]), *u.shape)
        return self._to_inputs(u)

    def _to_inputs(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            x = self.marginals.to_inputs(u if self.copulas is None else self.copulas.to_inputs(u))
            if np.isfinite(x.sum()):
                return x
        if np.isnan(x).any():
            column = int(np.isnan(x).any(axis=0).argmax())
            raise PluginError(
                f"The distribution of input number {column + 1} gave NaN for a value."
            )
        return np.clip(x, -sys.float_info.max, sys.float_info.max)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.copulas is None:
                return self.marginals.pull_back(u, gradient)
            by_scores = self.marginals.pull_back(self.copulas.to_inputs(u), gradient)
            return self.copulas.pull_back(u, by_scores)

    def sources(self, columns: Integers) -> Integers:
        for stage in (self.marginals, self.copulas):
            columns = stage.sources(columns) if isinstance(stage, Blocks) else columns
        return columns


def _thread_safe(*transforms: Transform | None) -> bool:
    return all(each is None or getattr(each, "thread_safe", False) for each in transforms)


def _view(indices: Integers) -> Integers | slice:
    """A slice where one will do, since it copies nothing."""
    if (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices
