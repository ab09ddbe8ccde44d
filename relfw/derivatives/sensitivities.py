"""The derivatives of a failure probability, as a user gets them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from relfw.results.result import plain_data
from relfw.support.errors import InputError, unknown
from relfw.support.tables import Summary, Table, counts_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 20


@dataclass(frozen=True)
class Sensitivity:
    """The derivative of Pf by one parameter."""

    value: float
    std_error: float | None
    """None from an approximation."""
    elasticity: float
    """The percentage by which Pf changes for each percent of the parameter."""
    beta_derivative: float
    """That of the reliability index."""
    at: float
    """The parameter's value."""
    method: str


class NoDerivative(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Mapping[str, Sensitivity]):
    """A mapping of name to `Sensitivity`, the most influential first."""

    _found: Mapping[str, Sensitivity]
    method: str
    n_calls: int
    """Made for the derivatives, beyond those of the result."""
    n_gradient_calls: int
    n_cached: int
    left_out: Mapping[str, str]
    warnings: list[str]

    def __getitem__(self, name: str) -> Sensitivity:
        if name in self._found:
            return self._found[name]
        if name in self.left_out:
            raise NoDerivative(f"There is no derivative by {name!r}: {self.left_out[name]}.")
        error = unknown("derivative", name, self._found)
        raise NoDerivative(f"{error} A law's own parameters are asked for with parameters=[...].")

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def to_dict(self) -> dict[str, Any]:
        """The keys that `relfw run --json --sensitivity` adds for the derivatives."""
        names = ("method", "n_calls", "n_gradient_calls", "n_cached", "left_out", "warnings")
        return {
            "sensitivity": {name: plain_data(asdict(found)) for name, found in self.items()},
            "sensitivity_run": {name: plain_data(getattr(self, name)) for name in names},
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the largest elasticities as bars."""
        from relfw.views.plots import elasticities, on_axes  # matplotlib is slow to import

        return on_axes(lambda own: elasticities(self, own), ax)

    def summary(self) -> Summary:
        header = ["Parameter", "Value", "dPf/ds", "Std. error", "Elasticity", "dbeta/ds", "By"]
        rows = [
            [
                name,
                f"{found.at:.5g}",
                f"{found.value:.3e}",
                "-" if found.std_error is None else f"{found.std_error:.1e}",
                f"{found.elasticity:.3g}",
                f"{found.beta_derivative:.3e}",
                found.method,
            ]
            for name, found in self.items()
        ]
        counts = counts_text(self.n_calls, self.n_gradient_calls, self.n_cached)
        facts = [("Derivatives", self.method), ("Extra model calls", counts)]
        return Summary(facts, self.warnings, [Table("Derivatives", header, rows)], _MOST_ROWS)

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()
