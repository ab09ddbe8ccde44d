"""A reliability problem: uncertain inputs and a limit state."""

import reprlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from relfw.errors import InputError
from relfw.inputs.joint import as_joint
from relfw.options import Number, checked
from relfw.provider import ModelSpec, Provider
from relfw.registry import create
from relfw.solvers.solver import Solver

LimitState = Callable[..., Any] | str | Provider | Solver


class Problem:
    """Uncertain inputs, and a limit state g that is at most zero where the system fails.

    Args:
        inputs: a dict of name to law; a list of laws, named x1, x2, ...; a frozen SciPy
            `multivariate_normal` or `multivariate_t`; or a `Joint`.
        limit_state: a function whose arguments are input names (each gets a column) or whose
            first argument gets the (n, d) array; a formula; or a provider. Returns (n,).
        gradient: called like the limit state; returns (n, d) in the inputs' own units.
        parameters: deterministic design values, passed to these functions by keyword.
        parameter_gradient: called the same way; returns (n, p) in the order of `parameters`.
        vectorized: if false, the functions get one point at a time.
        failure_states: the model returns labels, and these count as failure.
        version: change it to tell a cache that the model changed in a way it cannot see.
    """

    def __init__(
        self,
        inputs: object,
        limit_state: LimitState,
        *,
        gradient: Callable[..., Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        parameter_gradient: Callable[..., Any] | None = None,
        vectorized: bool = True,
        failure_states: Iterable[Hashable] | Hashable | None = None,
        version: str | None = None,
    ) -> None:
        self.version: str | None = checked("version", version, str | None)
        self.inputs = as_joint(inputs)
        self.parameters = checked_parameters(parameters, self.inputs.layout.columns)
        self.failure_states = _labels(failure_states)
        self.provider = self.provider_for(limit_state, gradient, parameter_gradient, vectorized)
        if self.provider.boolean and self.failure_states is None:
            raise InputError(
                "limit_state gives booleans, and true would read as safe; write R - S in place of "
                "R > S, or set failure_states to the value that means failure."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' labels, in the order of the columns of every point."""
        return self.inputs.layout.labels

    def provider_for(
        self,
        limit_state: LimitState,
        gradient: Callable[..., Any] | None = None,
        parameter_gradient: Callable[..., Any] | None = None,
        vectorized: bool = True,
    ) -> Provider | Solver:
        """The provider that runs a limit state over this problem's inputs and parameters."""
        derivatives = {"gradient": gradient, "parameter_gradient": parameter_gradient}
        for name, function in derivatives.items():
            if function is not None and isinstance(limit_state, str | Provider | Solver):
                raise InputError(f"A formula or provider has its own derivatives; drop {name}.")
            if function is not None and not callable(function):
                raise InputError(f"{name} must be a function, not {reprlib.repr(function)}.")
        if isinstance(limit_state, Provider | Solver):
            return limit_state
        if not isinstance(limit_state, str) and not callable(limit_state):
            raise InputError(
                "limit_state must be a function, a formula or a provider, "
                f"not {reprlib.repr(limit_state)}."
            )
        layout = self.inputs.layout
        spec = ModelSpec(
            limit_state, layout, self.parameters, gradient, parameter_gradient, vectorized
        )
        kind = "formula" if isinstance(limit_state, str) else "python"
        provider: Provider = create("provider", kind, spec)
        return provider


def checked_parameters(parameters: object, input_names: Iterable[str]) -> dict[str, float]:
    given = checked("parameters", {} if parameters is None else parameters, Mapping[str, Any])
    for name in input_names:
        if name in given:
            raise InputError(f"{name!r} is both an input and a parameter; rename one of them.")
    for name, value in given.items():
        checked(f"The parameter {name!r}", value, Number)
    # Whole numbers stay whole, since a model may count with them.
    return {name: v if isinstance(v, int) else float(v) for name, v in given.items()}


def _labels(states: Iterable[Hashable] | Hashable | None) -> frozenset[Hashable] | None:
    if states is None:
        return None
    labels: list[Any] = [states]
    if isinstance(states, Iterable) and not isinstance(states, str | bytes):
        labels = list(states)
    if not labels or not all(isinstance(label, Hashable) for label in labels):
        raise InputError("failure_states must list the labels that count as failure.")
    return frozenset(labels)
