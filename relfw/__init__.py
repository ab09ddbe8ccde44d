"""Rare-event reliability analysis: failure probabilities with honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relfw.errors import InputError, ModelError, RelfwError

if TYPE_CHECKING:
    from relfw.analysis import estimate
    from relfw.derivatives.analysis import sensitivity
    from relfw.derivatives.importance import importance
    from relfw.hookspecs import hookimpl
    from relfw.inputs.joint import Joint
    from relfw.inputs.named import copula, distribution
    from relfw.problem import Problem
    from relfw.registry import register
    from relfw.result import Result
    from relfw.saving import load_result
    from relfw.study import load_study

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
    "Problem": "problem",
    "Result": "result",
    "copula": "inputs.named",
    "distribution": "inputs.named",
    "estimate": "analysis",
    "hookimpl": "hookspecs",
    "importance": "derivatives.importance",
    "load_result": "saving",
    "load_study": "study",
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
