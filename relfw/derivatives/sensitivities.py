"""The derivatives of a failure probability, as data."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from relfw.results.result import plain_data
from relfw.support.errors import InputError, unknown
from relfw.support.frames import data_frame


@dataclass(frozen=True)
class Sensitivity:
    """The derivative of Pf by one parameter."""

    value: float
    std_error: float | None
    """None from an approximation."""
    elasticity: float
    """The percentage by which Pf changes for each percent of the parameter."""
    beta_derivative: float
    """The derivative of the reliability index."""
    at: float
    """The parameter's value."""
    method: str


class NoDerivative(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityData(Mapping[str, Sensitivity]):
    """What `relfw.sensitivity` returns, without its printing and its plot."""

    _found: Mapping[str, Sensitivity]
    method: str
    n_calls: int
    """The calls made for the derivatives, beyond those of the result."""
    n_gradient_calls: int
    n_batches: int
    n_cached: int
    left_out: Mapping[str, str]
    warnings: list[str]

    def __getitem__(self, name: str) -> Sensitivity:
        if name in self._found:
            return self._found[name]
        if name in self.left_out:
            raise NoDerivative(f"There is no derivative by {name!r}: {self.left_out[name]}.")
        error = unknown("derivative", name, self._found)
        raise NoDerivative(
            f"{error} A distribution's own parameters are asked for with parameters=[...]."
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def to_frame(self) -> Any:
        """A pandas table with a row for each parameter, and a column for each field."""
        names = [each.name for each in fields(Sensitivity)]
        columns = {name: [getattr(found, name) for found in self.values()] for name in names}
        return data_frame({"parameter": list(self), **columns}, index="parameter")

    def to_dict(self) -> dict[str, Any]:
        """The keys that `relfw run --json --sensitivity` adds for the derivatives."""
        counts = ("n_calls", "n_gradient_calls", "n_batches", "n_cached")
        names = ("method", *counts, "left_out", "warnings")
        return {
            "sensitivity": {name: plain_data(asdict(found)) for name, found in self.items()},
            "sensitivity_run": {name: plain_data(getattr(self, name)) for name in names},
        }
