"""Rare-event reliability analysis: failure probabilities with honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relfw.support.errors import InputError as InputError
from relfw.support.errors import ModelError as ModelError
from relfw.support.errors import RelfwError as RelfwError

if TYPE_CHECKING:
    from relfw.api.estimate import estimate as estimate
    from relfw.api.importance import importance as importance
    from relfw.api.loading import load_result as load_result
    from relfw.api.questions import curve as curve
    from relfw.api.questions import optimize as optimize
    from relfw.api.questions import solve as solve
    from relfw.api.result import Result as Result
    from relfw.api.sensitivity import sensitivity as sensitivity
    from relfw.inputs.joint import Joint as Joint
    from relfw.inputs.named import copula as copula
    from relfw.inputs.named import distribution as distribution
    from relfw.model.problem import Problem as Problem
    from relfw.registry.hooks import hookimpl as hookimpl
    from relfw.registry.plugins import register as register
    from relfw.studies.study import load_study as load_study

    __version__: str
else:
    # Each name's module loads on first use, so that `relfw --help` does not wait for SciPy.
    _MODULES = {
        "Joint": "inputs.joint",
        "Problem": "model.problem",
        "Result": "api.result",
        "copula": "inputs.named",
        "curve": "api.questions",
        "distribution": "inputs.named",
        "estimate": "api.estimate",
        "hookimpl": "registry.hooks",
        "importance": "api.importance",
        "load_result": "api.loading",
        "optimize": "api.questions",
        "solve": "api.questions",
        "load_study": "studies.study",
        "register": "registry.plugins",
        "sensitivity": "api.sensitivity",
    }
    __all__ = sorted(["InputError", "ModelError", "RelfwError", *_MODULES])

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("relfw.support.version").version_of("relfw")
        if name not in _MODULES:
            raise AttributeError(f"module 'relfw' has no attribute {name!r}")
        return getattr(import_module(f"relfw.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
