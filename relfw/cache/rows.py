"""Evaluations side by side, as they are stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relfw.model.labels import LabelCodes
from relfw.support.arrays import Floats, Integers, keys_of

# Two columns of key, then 0 for a good run or the number of its failure, counting from 1.
KEY, FAILURE, OUTPUTS = slice(0, 2), 2, slice(3, None)


def as_complex(keys: Floats) -> Any:
    """One sortable number a key."""
    return np.ascontiguousarray(keys).view(complex)[:, 0]


class Failure(NamedTuple):
    cause: str
    detail: str = ""
    """Where to look: the run's directory, and the end of its log."""


@dataclass(frozen=True)
class Rows:
    results: Floats
    """The columns KEY, FAILURE and OUTPUTS."""
    inputs: Floats
    """It has no columns if the inputs were not read."""
    failures: Sequence[Failure]
    labels: LabelCodes
    """The labels of the outputs that are codes."""

    @classmethod
    def of(
        cls, x: Floats, outputs: Floats, failures: Mapping[int, Failure], labels: LabelCodes
    ) -> Rows:
        numbers: dict[Failure, int] = {}
        column = np.zeros(len(x))
        for row, failure in failures.items():
            column[row] = numbers.setdefault(failure, len(numbers) + 1)
        return cls(np.column_stack([keys_of(x), column, outputs]), x.copy(), list(numbers), labels)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        results = np.concatenate([part.results for part in parts])
        failures: list[Failure] = []
        start = 0
        for part in parts:
            numbers = results[start : start + len(part), FAILURE]
            numbers[numbers > 0] += len(failures)
            failures += part.failures
            start += len(part)
        labels = {code: label for part in parts for code, label in part.labels.items()}
        return cls(results, np.concatenate([part.inputs for part in parts]), failures, labels)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, chosen: Integers) -> Rows:
        return Rows(self.results[chosen], self.inputs[chosen], self.failures, self.labels)

    @property
    def keys(self) -> Any:
        return as_complex(self.results[:, KEY])

    def failure(self, row: int) -> Failure | None:
        number = int(self.results[row, FAILURE])
        return self.failures[number - 1] if number else None

    def best(self) -> Integers:
        """A row for each key, in the keys' order: its first good run, or else its last failure."""
        age = np.arange(len(self))
        rank = np.where(self.results[:, FAILURE] > 0, 2 * len(self) - age, age)
        by_rank = np.argsort(rank, kind="stable")
        keys = self.results[by_rank, KEY].copy().view(complex)[:, 0]
        return by_rank[np.unique(keys, return_index=True)[1]]
