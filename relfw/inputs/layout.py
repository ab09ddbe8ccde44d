"""The names of the inputs, and their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from relfw.inputs.law import Law
from relfw.support.arrays import Floats

_MOST_NAMED = 6


@dataclass(frozen=True)
class Part:
    """A law, and the columns that it covers."""

    law: Law
    columns: Sequence[int]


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

    def title(self, columns: Sequence[int]) -> str:
        """A name for these columns, such as `R, S` or `x[0] to x[9]`."""
        first, last = self.labels[columns[0]], self.labels[columns[-1]]
        is_run = list(columns) == list(range(columns[0], columns[-1] + 1))
        if is_run and len(columns) > (2 if first.rstrip("0123456789[]") in last else _MOST_NAMED):
            return f"{first} to {last}"
        more = f" and {len(columns) - _MOST_NAMED:,} more" if len(columns) > _MOST_NAMED else ""
        return ", ".join(self.labels[column] for column in columns[:_MOST_NAMED]) + more
