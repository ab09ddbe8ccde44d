"""What a sensitivity plugin implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from relfw.derivatives.quantities import Quantity
from relfw.estimation.estimator import Run
from relfw.results.result import ResultData


@dataclass(frozen=True)
class SensitivityRequest:
    """What a sensitivity method works with. Its evaluator has the space of the result's sample."""

    result: ResultData
    quantities: Sequence[Quantity]
    run: Run
    handover: object
    """What the estimator left in `Estimate.handover`."""


class PfDerivative(NamedTuple):
    """The derivative of Pf by one quantity."""

    value: float
    std_error: float | None
    method: str
    """The method that gave it, since a method may hand some quantities to another."""


@dataclass(frozen=True)
class SensitivityEstimate:
    """What a sensitivity method found. The core adds the elasticities and the counts."""

    pf: float
    """The Pf of the sample that gave the derivatives, by which elasticities are divided."""
    derivatives: Mapping[str, PfDerivative]
    left_out: Mapping[str, str] = field(default_factory=dict)
    """For each quantity that has no derivative, why not, as a clause."""
    warnings: Sequence[str] = ()


class SensitivityMethod(ABC):
    """A frozen dataclass of options, with one method."""

    def default_max_calls(self, result: ResultData, quantities: Sequence[Quantity]) -> int:
        designs = sum(quantity.column is None for quantity in quantities)
        return max(2000 + 100 * designs, result.n_calls)

    @abstractmethod
    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        """Find the derivatives of Pf within `request.run.evaluator.remaining` calls."""
