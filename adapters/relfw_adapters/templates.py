"""Jinja2 templates over a study's inputs and parameters."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from relfw.plugin import InputError, ModelSpec, RunFailed, Values, unknown
from relfw_adapters.parsing.numerals import nastran


def _arithmetic(function: Callable[..., float]) -> Callable[..., float]:
    def call(*arguments: float) -> float:
        try:
            return function(*arguments)
        except ValueError:
            raise ArithmeticError(f"{function.__name__} is not defined at {arguments[0]}") from None

    return call


_MATHEMATICS = "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot radians degrees"
_HELPERS: dict[str, object] = {
    **{name: _arithmetic(getattr(math, name)) for name in _MATHEMATICS.split()},
    **{helper.__name__: helper for helper in (abs, min, max, range, zip)},
    "pi": math.pi,
}


class Template:
    """A text with `{{ name }}` in it. An `inline` one has no Jinja blocks or comments."""

    def __init__(self, source: str, title: str, spec: ModelSpec, inline: bool = False) -> None:
        self.source, self.title = source, title
        self._spec, self._inline = spec, inline
        self.names: set[str] = set()
        """The inputs and parameters that it uses."""
        self._compiled = self._compile() if "{{" in source or not inline else None
        # A trial rendering shows a faulty template before any run.
        trial: dict[str, float | list[float]] = dict(spec.parameters)
        for name, where in spec.layout.columns.items():
            if name in self.names:
                trial[name] = (
                    [1.0] * (where.stop - where.start) if isinstance(where, slice) else 1.0
                )
        with suppress(RunFailed):
            self.render(trial)

    def __reduce__(self) -> tuple[Any, ...]:
        """A compiled template cannot be pickled, so a worker compiles it again."""
        return Template, (self.source, self.title, self._spec, self._inline)

    def render(self, values: Values) -> str:
        if self._compiled is None:
            return self.source
        try:
            return str(self._compiled.render(_HELPERS | {n: values[n] for n in self.names}))
        except ArithmeticError as error:
            raise RunFailed(f"{self.title} cannot be filled in: {error}") from None
        except Exception as error:
            raise InputError(
                f"{self.title} cannot be filled in ({error}). A vector counts from 0, and a "
                """number is formatted as {{ "%.12e" | format(x) }}."""
            ) from None

    def _compile(self) -> Any:
        from jinja2 import TemplateSyntaxError, meta, nodes

        environment = _environment(self._inline)
        try:
            tree = environment.parse(self.source)
            found = meta.find_undeclared_variables(tree)
            compiled = environment.from_string(self.source)
        except TemplateSyntaxError as error:
            literal = "{{ '{{' }}" if self._inline else "{% raw %} and {% endraw %} round them"
            raise InputError(
                f"{self.title}, line {error.lineno}: {(error.message or '').rstrip('.')}. If the "
                f"braces are meant for the solver, write {literal}."
            ) from None
        if list(meta.find_referenced_templates(tree)):
            raise InputError(f"{self.title} includes another template; paste that text in.")
        known = {*self._spec.layout.columns, *self._spec.parameters}
        own = {name.name for name in tree.find_all(nodes.Name) if name.ctx != "load"}
        for name in sorted(found - known - own - set(_HELPERS)):
            raise unknown("name", name, known, self.title)
        self.names = found & known
        return compiled


@cache
def _environment(inline: bool) -> Any:
    from jinja2 import Environment, StrictUndefined

    # A shell's ${#list} and the like would read as Jinja's comments and blocks.
    marks: dict[str, Any] = {"block_start_string": "\0%", "comment_start_string": "\0#"}
    environment = Environment(
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        finalize=_checked,
        **(marks if inline else {}),
    )
    environment.globals.clear()  # Jinja's globals would hide an input named `range`
    environment.filters["nastran"] = nastran
    return environment


def _checked(value: object) -> object:
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ArithmeticError(f"a value is {value}")
    if callable(value) and type(value).__module__ != "jinja2.runtime":
        raise TypeError("a function stands where a value should")
    return value
