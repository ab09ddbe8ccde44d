"""The answers to design questions, as data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from relfw.model.about import About
from relfw.results.result import ResultData, plain_data
from relfw.support.arrays import Floats
from relfw.support.frames import beside, data_frame


@dataclass(frozen=True)
class Effort:
    seed: int
    n_calls: int
    n_gradient_calls: int
    n_batches: int
    n_cached: int
    n_errors: int


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    kind: ClassVar[str]

    converged: bool
    warnings: list[str]
    seed: int
    n_calls: int
    n_gradient_calls: int
    n_batches: int
    n_cached: int
    n_errors: int
    results: Mapping[str, ResultData]
    """The checks on fresh runs, by name."""

    @property
    def about(self) -> About:
        return next(iter(self.results.values())).record.about

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON takes it: None stands for infinity."""
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {"question": self.kind, **plain_data(self.own_fields()), "results": results}

    def own_fields(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "results"}
        return {k: asdict(v) if isinstance(v, Fragility) else v for k, v in fields.items()}


@dataclass(frozen=True, eq=False, repr=False)
class SolutionData(Answer):
    kind = "solve"

    vary: str
    target: float
    """As a probability."""
    value: float
    std_error: float
    ci: tuple[float, float]
    """The 95% interval of the value at which Pf is the target."""
    profile: Sequence[tuple[float, float]]
    """Values across the bounds, each with a rough β by the surrogate."""

    @property
    def result(self) -> ResultData:
        return next(iter(self.results.values()))

    def to_dict(self) -> dict[str, Any]:
        found = super().to_dict()
        found["result"] = found.pop("results").popitem()[1]
        return found


@dataclass(frozen=True)
class Fragility:
    """Pf = Φ(ln(value / median) / dispersion); a negative dispersion is for a Pf that falls."""

    median: float
    dispersion: float
    largest_error: float
    """The factor by which it is furthest from the curve, in the nearer tail."""
    fits: bool
    """Whether it agrees with the curve within the curve's own errors."""

    def __call__(self, values: Any) -> Floats:
        return np.asarray(special.ndtr(np.log(np.divide(values, self.median)) / self.dispersion))


@dataclass(frozen=True, eq=False, repr=False)
class CurveData(Answer):
    kind = "curve"

    vary: str
    values: Floats
    pf: Floats
    std_error: Floats
    ci: Floats
    """(k, 2)"""
    fragility: Fragility | None

    def to_frame(self) -> Any:
        """A pandas table with a row for each value, and Pf with its error, interval and β."""
        own = {"pf": self.pf, "std_error": self.std_error}
        own |= {"ci_low": self.ci[:, 0], "ci_high": self.ci[:, 1], "beta": -special.ndtri(self.pf)}
        return data_frame(beside({self.vary: self.values}, own))

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if name != "results"}


@dataclass(frozen=True, eq=False, repr=False)
class OptimumData(Answer):
    kind = "optimize"

    design: Mapping[str, float]
    cost: float
    targets: Mapping[str, float]
    """As probabilities."""
    active: Sequence[str]
    """The limit states whose β is within 0.1 of its target."""
    active_bounds: Mapping[str, str]
    """For each variable that is at a bound, "lower" or "upper"."""
    marginal_costs: Mapping[str, float]
    """What 0.1 more of each one's β would add to the cost; infinite if no design near has that."""
    path: Sequence[Mapping[str, Any]]
    """Each step's `n_calls`, `cost` and `beta` by limit state, by the surrogates."""
