"""Rare-event reliability analysis: failure probabilities with honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relfw.support.errors import InputError, ModelError, RelfwError

if TYPE_CHECKING:
    from relfw.derivatives.analysis import sensitivity
    from relfw.derivatives.importance import importance
    from relfw.estimation.analysis import estimate
    from relfw.hookspecs import hookimpl
    from relfw.inputs.joint import Joint
    from relfw.inputs.named import copula, distribution
    from relfw.model.problem import Problem
    from relfw.registry import register
    from relfw.results.result import Result
    from relfw.results.saving import load_result
    from relfw.studies.study import load_study

__all__ = [
    "InputError",
    "Joint",
    "ModelError",
    "Problem",
    "RelfwError",
    "Result",
    "copula",
    "distribution",
    "estimate",
    "hookimpl",
    "importance",
    "load_result",
    "load_study",
    "register",
    "sensitivity",
]

# Loaded on first use, so that `import relfw` and `relfw --help` do not wait for SciPy.
_HOMES = {
    "Joint": "inputs.joint",
    "Problem": "model.problem",
    "Result": "results.result",
    "copula": "inputs.named",
    "distribution": "inputs.named",
    "estimate": "estimation.analysis",
    "hookimpl": "hookspecs",
    "importance": "derivatives.importance",
    "load_result": "results.saving",
    "load_study": "studies.study",
    "register": "registry",
    "sensitivity": "derivatives.analysis",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'relfw' has no attribute {name!r}")
        return getattr(import_module(f"relfw.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
