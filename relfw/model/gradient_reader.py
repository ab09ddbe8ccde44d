"""What a reader of a solver's derivatives implements."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from relfw.model.job import Job

Derivatives = Mapping[str, Mapping[str, float]]
"""For each output, its derivative by each input or parameter; `x[0]` is a vector's first."""


class GradientReader(Protocol):
    @property
    def file(self) -> str | None:
        """The file that it reads, or None for standard output."""

    def read(self, job: Job, outputs: Sequence[str], variables: Sequence[str]) -> Derivatives:
        """The derivatives that a finished run gives, under these names; RunFailed if none."""
