"""A provider made of one formula or function for each limit state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from relfw.formula import Formula
from relfw.model.provider import ModelSpec, Provider
from relfw.registry.plugins import create
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located, unknown


def provider_of(spec: ModelSpec) -> Provider:
    """The provider of a formula, a function, or a dict of them."""
    if isinstance(spec.limit_state, Mapping):
        return Parts(spec, spec.limit_state)
    if isinstance(spec.gradient, Mapping) or isinstance(spec.parameter_gradient, Mapping):
        raise InputError("A dict of gradients goes with a dict of limit states; give a function.")
    is_formula = isinstance(spec.limit_state, str)
    for role in ("gradient", "parameter_gradient"):
        function = getattr(spec, role)
        if function is not None and is_formula:
            raise InputError(f"A formula or provider has its own derivatives; drop {role}.")
        if function is not None and not callable(function):
            raise InputError(f"{role} must be a function, not {function!r:.60}.")
    if not is_formula and not callable(spec.limit_state):
        raise InputError(
            "limit_state must be a function, a formula or a provider, "
            f"not {spec.limit_state!r:.60}."
        )
    provider: Provider = create("provider", "formula" if is_formula else "python", spec)
    return provider


class Parts(Provider):
    def __init__(self, spec: ModelSpec, limit_states: Mapping[str, Any]) -> None:
        if not limit_states:
            raise InputError("limit_state is empty; give at least one.")
        by_inputs = _by_name(spec.gradient, "gradient", limit_states)
        by_parameters = _by_name(spec.parameter_gradient, "parameter_gradient", limit_states)
        self._parts: dict[str, Provider] = {}
        for name, part in limit_states.items():
            with located(f"The limit state {name!r}"):
                if isinstance(part, Mapping):
                    raise InputError("It must be one formula or function; nest the rule instead.")
                own = replace(
                    spec,
                    limit_state=part,
                    gradient=by_inputs.get(name),
                    parameter_gradient=by_parameters.get(name),
                )
                self._parts[name] = provider_of(own)
        parts = self._parts.values()
        self.components = tuple(self._parts)
        self.vectorized = all(part.vectorized for part in parts)
        self.has_gradient = all(part.has_gradient for part in parts)
        self.has_parameter_gradient = all(part.has_parameter_gradient for part in parts)
        self.boolean = any(part.boolean for part in parts)

    def as_formulas(self) -> Sequence[Formula | None]:
        return [next(iter(part.as_formulas()), None) for part in self._parts.values()]

    def fingerprint(self) -> object:
        return [part.fingerprint() for part in self._parts.values()]

    def gradient_fingerprint(self) -> object:
        return [part.gradient_fingerprint() for part in self._parts.values()]

    # Each part gets its own copy of the points, which it may change.
    def evaluate(self, x: Floats, parameters: Mapping[str, float]) -> dict[str, Any]:
        return {name: part.evaluate(x.copy(), parameters) for name, part in self._parts.items()}

    def gradient(self, x: Floats, parameters: Mapping[str, float]) -> dict[str, Any]:
        return {name: part.gradient(x.copy(), parameters) for name, part in self._parts.items()}

    def parameter_gradient(self, x: Floats, parameters: Mapping[str, float]) -> dict[str, Any]:
        parts = self._parts.items()
        return {name: part.parameter_gradient(x.copy(), parameters) for name, part in parts}


def _by_name(given: object, role: str, limit_states: Mapping[str, Any]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"limit_state is a dict, so {role} must be a dict with the same names.")
    for name in given:
        if name not in limit_states:
            raise unknown("limit state", name, limit_states, role)
    for name, part in limit_states.items():
        if name not in given and not isinstance(part, str):
            raise InputError(f"{role} has no function for {name!r}; give one for each, or none.")
    return given
