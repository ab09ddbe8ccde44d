"""Rare-event reliability analysis: failure probabilities with honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relfw.support.errors import InputError, ModelError, RelfwError

if TYPE_CHECKING:
    from relfw.api.estimate import estimate
    from relfw.api.importance import importance
    from relfw.api.result import Result, load_result
    from relfw.api.sensitivity import sensitivity
    from relfw.inputs.joint import Joint
    from relfw.inputs.named import copula, distribution
    from relfw.model.problem import Problem
    from relfw.registry.hooks import hookimpl
    from relfw.registry.plugins import register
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
    "Result": "api.result",
    "copula": "inputs.named",
    "distribution": "inputs.named",
    "estimate": "api.estimate",
    "hookimpl": "registry.hooks",
    "importance": "api.importance",
    "load_result": "api.result",
    "load_study": "studies.study",
    "register": "registry.plugins",
    "sensitivity": "api.sensitivity",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'relfw' has no attribute {name!r}")
        return getattr(import_module(f"relfw.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
