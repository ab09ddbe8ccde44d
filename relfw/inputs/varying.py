"""A parameter of a law that is a formula or a function of other inputs."""

import inspect
import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from relfw.formula import Formula
from relfw.formula.definitions import Definitions
from relfw.formula.tokens import names_in
from relfw.inputs.layout import Layout
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, unknown

_FAULTS = (ArithmeticError, TypeError, ValueError, IndexError)
_ONLY_INPUTS = (
    "A distribution's parameter may use other inputs and named steps, but no design parameter or "
    "output."
)
_TRIAL_POINTS = 5


def is_varying(given: object) -> bool:
    if not isinstance(given, str):
        return callable(given) and not isinstance(given, type)
    with suppress(ValueError):
        float(given)
        return False
    return bool(names_in(given))


class Varying:
    """Gives (n, width) values at (n, size) points of the inputs; NaN where there is none."""

    def __init__(
        self, given: str | Callable[..., Any], layout: Layout, steps: Definitions | None
    ) -> None:
        self._layout, self._is_vectorized = layout, True
        self._source: Formula | Callable[..., Any]
        if isinstance(given, str):
            try:
                text = steps.ahead_of(given) if steps else given
                self._source = Formula(text, layout.widths, vector=True)
            except InputError as error:
                raise InputError(f"{error} {_ONLY_INPUTS}") from None
            self.uses = sorted(self._source.names)
        else:
            self._source, self.uses = given, _arguments(given, layout)

    def __call__(self, x: Floats) -> Floats:
        source = self._source
        values = {name: x[:, self._layout.columns[name]].copy() for name in self.uses}
        if isinstance(source, Formula):
            return source.evaluate(values, len(x)).reshape(len(x), -1)
        if not values:
            return np.tile(_numbers(source()).ravel(), (len(x), 1))
        if self._is_vectorized:
            with suppress(*_FAULTS):
                return _numbers(source(**values)).reshape(len(x), -1)
        rows = [_at_point(source, {k: v[i] for k, v in values.items()}) for i in range(len(x))]
        return np.array(np.broadcast_arrays(*rows))

    def try_on(self, x: Floats) -> None:
        """See that a function works at a typical point, and whether it takes whole columns."""
        if isinstance(self._source, Formula):
            return
        x, self._is_vectorized = x[:_TRIAL_POINTS], False
        try:
            _numbers(self._source(**{k: x[0, self._layout.columns[k]] for k in self.uses}))
        except _FAULTS as error:
            self._is_vectorized = True  # it may index the rows
            if np.isnan(self(x)).all():
                raise InputError(f"The function fails ({type(error).__name__}: {error}).") from None
            return
        alone, self._is_vectorized = self(x), True
        # Code such as np.max([a, b]) runs on columns too, but mixes their rows.
        together = self(x)
        self._is_vectorized = alone.shape == together.shape and np.allclose(
            alone, together, 1e-9, 0, equal_nan=True
        )


def _arguments(function: Callable[..., Any], layout: Layout) -> list[str]:
    try:
        parameters = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        parameters = None
    if parameters is None or any(p.kind is p.POSITIONAL_ONLY for p in parameters):
        raise InputError(
            f"{reprlib.repr(function)} has no named arguments; write a function whose arguments "
            "are the names of inputs, such as lambda Hs: np.sqrt(Hs)."
        )
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for each in named:
        if each.name not in layout.columns and each.default is each.empty:
            raise InputError(f"{unknown('input', each.name, layout.columns)} {_ONLY_INPUTS}")
    return [each.name for each in named if each.name in layout.columns]


def _at_point(function: Callable[..., Any], values: Mapping[str, Any]) -> Floats:
    try:
        return _numbers(function(**values)).ravel()
    except _FAULTS:
        return np.full(1, np.nan)


def _numbers(given: Any) -> Floats:
    if given is None or np.iscomplexobj(given):
        raise TypeError(f"it returned {reprlib.repr(given)}")
    return np.asarray(given, dtype=float)
