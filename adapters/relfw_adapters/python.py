"""Python functions as the model."""

import inspect
import keyword
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relfw.plugin import Floats, InputError, ModelSpec, Provider, unknown
from relfw_adapters.named_columns import in_own_order


class PythonProvider(Provider):
    """Python functions, called on whole batches or point by point."""

    def __init__(self, spec: ModelSpec) -> None:
        if not callable(spec.limit_state):
            raise InputError("The 'python' provider takes a function; pass it to relfw.Problem.")
        self.vectorized = spec.vectorized
        self.has_gradient = spec.gradient is not None
        self.has_parameter_gradient = spec.parameter_gradient is not None
        functions = {
            "limit state": spec.limit_state,
            "gradient": spec.gradient,
            "parameter gradient": spec.parameter_gradient,
        }
        self._calls = {
            role: _Call(function, spec, role)
            for role, function in functions.items()
            if callable(function)
        }

    def fingerprint(self) -> object:
        return [self._calls["limit state"].function, self.vectorized]

    def gradient_fingerprint(self) -> object:
        return [call.function for role, call in self._calls.items() if role != "limit state"]

    def evaluate(self, x: Floats, parameters: Mapping[str, float]) -> Any:
        return self._calls["limit state"](x, parameters)

    def gradient(self, x: Floats, parameters: Mapping[str, float]) -> Any:
        return self._calls["gradient"](x, parameters)

    def parameter_gradient(self, x: Floats, parameters: Mapping[str, float]) -> Any:
        return self._calls["parameter gradient"](x, parameters)


class _Call:
    """Matches a function's arguments to inputs and parameters, or to the array of all inputs."""

    def __init__(self, function: Callable[..., Any], spec: ModelSpec, role: str) -> None:
        self.function = function = in_own_order(function, spec, role)
        self.vectorized = spec.vectorized
        self.columns = spec.layout.columns
        # Python folds look-alike letters in identifiers, such as the micro sign and mu.
        known = {unicodedata.normalize("NFKC", n): n for n in [*self.columns, *spec.parameters]}
        # No argument can be called lambda, so lambda_ stands for it.
        known = {f"{name}_": name for name in known if keyword.iskeyword(name)} | known
        arguments = _arguments(function)
        takes_any = any(a.kind is a.VAR_KEYWORD for a in arguments)
        arguments = [a for a in arguments if a.kind is not a.VAR_KEYWORD]
        required = [a for a in arguments if a.default is a.empty and a.kind is not a.VAR_POSITIONAL]
        unmatched = [a for a in required if a.name not in known]
        names_inputs = any(known.get(a.name) in self.columns for a in arguments)
        has_array_argument = any(a.name not in known for a in arguments[:1])
        self.by_name = not unmatched and (names_inputs or (takes_any and not has_array_argument))
        if not self.by_name:
            if not arguments:
                raise InputError(f"The {role} takes no argument; give it one for each input.")
            if not has_array_argument and not unmatched:
                raise InputError(f"The {role} takes no input; put its inputs first.")
            first = None if names_inputs else arguments.pop(0)
            for argument in unmatched:
                if argument is not first:
                    raise unknown("argument", argument.name, known.values(), f"the {role}")
        taken = [a for a in arguments if a.name in known]
        self.positional = [known[a.name] for a in taken if a.kind is a.POSITIONAL_ONLY]
        self.keywords = {a.name: known[a.name] for a in taken if a.kind is not a.POSITIONAL_ONLY}
        # An argument with a default would silently miss a name that differs only in case.
        unused = set(known.values() if self.by_name else spec.parameters)
        unused -= {known[a.name] for a in taken}
        for argument in arguments:
            if argument not in taken and argument.name.lower() in map(str.lower, unused):
                raise unknown("argument", argument.name, unused, f"the {role}")
        if takes_any:
            offered = known.values() if self.by_name else spec.parameters
            given = {*self.positional, *self.keywords.values()}
            self.keywords |= {name: name for name in offered if name not in given}

    def __call__(self, x: Floats, parameters: Mapping[str, float]) -> Any:
        points = x if self.vectorized else x[0]

        def value(name: str) -> Any:
            return parameters[name] if name in parameters else points.T[self.columns[name]].T

        return _untruncated(self.function)(
            *([] if self.by_name else [points]),
            *map(value, self.positional),
            **{argument: value(name) for argument, name in self.keywords.items()},
        )


def _untruncated(function: Callable[..., Any]) -> Callable[..., Any]:
    """np.vectorize casts all values to the type of the first, which may be a whole number."""
    if type(function) is not np.vectorize or function.otypes or function.signature:
        return function
    return np.vectorize(function.pyfunc, otypes=[object], excluded=function.excluded)


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # compiled code that shows no signature
        return [inspect.Parameter("_points", inspect.Parameter.POSITIONAL_ONLY)]
