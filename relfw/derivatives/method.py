"""What a sensitivity plugin implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from relfw.derivatives.quantities import Quantity
from relfw.estimation.estimator import Run
from relfw.results.result import Result


@dataclass(frozen=True)
class SensitivityRequest:
    """What a sensitivity method works with. Its evaluator has the space of the result's sample."""

    result: Result
    quantities: Sequence[Quantity]
    run: Run
    handover: object
    """That of the estimator's `Estimate`."""


class PfDerivative(NamedTuple):
    value: float
    std_error: float | None
    method: str
    """The one that gave it, since a method may hand some quantities to another."""


@dataclass(frozen=True)
class SensitivityEstimate:
    """What a sensitivity method found. The core adds the elasticities and the counts."""

    pf: float
    """That of the points that gave the derivatives."""
    derivatives: Mapping[str, PfDerivative]
    left_out: Mapping[str, str] = field(default_factory=dict)
    """For each quantity that has no derivative, why not, as a clause."""
    warnings: Sequence[str] = ()


class SensitivityMethod(ABC):
    """A frozen dataclass of options, with one method."""

    def default_max_calls(self, result: Result, quantities: Sequence[Quantity]) -> int:
        designs = sum(quantity.column is None for quantity in quantities)
        return max(2000 + 100 * designs, result.n_calls)

    @abstractmethod
    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        """Find the derivatives of Pf within `request.run.evaluator.remaining` calls."""
