"""The built-in limit-state providers."""

from collections.abc import Callable

from relfw.plugin import Provider, hookimpl
from relfw_adapters.formula import FormulaProvider
from relfw_adapters.python import PythonProvider


@hookimpl
def relfw_providers() -> dict[str, Callable[..., Provider]]:
    return {"formula": FormulaProvider, "python": PythonProvider}
