"""A digest of a model: plain data, or Python code with everything that it refers to.

The digest of plain data is part of the cache's format, and must never change.
"""

import inspect
import io
import logging
import random
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import PurePath
from typing import Any

import numpy as np

from relfw.cache.counters import ITSELF, counters
from relfw.support.errors import InputError

# Their state differs from process to process, and says nothing of the model.
_STATE_IGNORED = (
    *(np.random.RandomState, np.random.Generator, random.Random),
    *(logging.Logger, io.IOBase, types.GeneratorType),
)
_CLASS_BOOKKEEPING = {
    *("__dict__", "__doc__", "__module__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__annotations__"),
}
# A library's class or function is known by its module, so these keep the names that caches hold.
_MODULES_IN_FORMAT_1 = {
    "relfw.model.job": "relfw.solvers.job",
    "relfw.model.parts": "relfw.systems.parts",
    "relfw.model.problem": "relfw.problem",
    "relfw.model.provider": "relfw.provider",
    "relfw.model.solver": "relfw.solvers.solver",
    "relfw.model.system": "relfw.systems.event",
    "relfw.support.spreadsheets": "relfw_plugins.distributions.spreadsheets",
    "relfw.support.": "relfw.",
    "toolkit.sampling.bernstein_cells": "distributions.copulas.bernstein_cells",
}


def fingerprint(model: object) -> str:
    try:
        # A first walk finds the counters, which may be met before the code that keeps them.
        first = _Walk(set())
        digest = first.digest(model)
        return (_Walk(first.counters).digest(model) if first.counters else digest).hex()
    except RecursionError:
        raise InputError(
            "The model refers to objects too deeply nested to be fingerprinted for the cache; "
            "load them inside the function, and give the Problem a version."
        ) from None


class _Walk:
    def __init__(self, known_counters: set[tuple[int, object]]) -> None:
        self.counters = known_counters
        """The id of each counter's holder, and its key there."""
        self._seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: object) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"a cycle"
            kind, parts = self._parts(value)
            whole = sha256(kind.encode())
            for part in parts:
                whole.update(self.digest(part))
            self._seen[id(value)] = value, whole.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> tuple[str, Iterable[object]]:
        if type(value) in (list, tuple):
            return "list", (item for _, item in self._without_counters(value, enumerate(value)))
        if type(value) is dict:
            return "dict", self._without_counters(value, value.items())
        if type(value) in (set, frozenset):
            return "set", sorted(map(self.digest, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return "array", [str(value.dtype), value.shape, sha256(value.tobytes()).digest()]
        if isinstance(value, PurePath):
            return "path", [str(value)]
        if isinstance(value, types.CodeType):
            arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            return "code", [value.co_code, value.co_consts, value.co_names, arguments]
        if isinstance(value, types.FunctionType):
            return "function", self._function(value)
        if isinstance(value, types.MethodType):
            return "method", [value.__func__, value.__self__]
        if isinstance(value, types.ModuleType):
            return "module", [value.__name__]
        if isinstance(value, type):
            return "class", self._class(value)
        if isinstance(value, property):
            return "property", [value.fget]
        return "object", self._object(value)

    def _function(self, function: types.FunctionType) -> Iterator[object]:
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        variables: dict[str, tuple[object, object]] = {}
        for name, cell in cells.items():
            with suppress(ValueError):  # not yet assigned
                variables[name] = cell, cell.cell_contents
        names = list(dict.fromkeys(name for part in _nested(code) for name in part.co_names))
        if _is_library(code.co_filename):
            yield _stored_name(function.__module__), function.__qualname__
        else:
            scope = function.__globals__
            variables = {name: (scope, scope[name]) for name in names if name in scope} | variables
        self._note_counters(code, variables)
        yield code, function.__defaults__, function.__kwdefaults__
        for name, (holder, value) in variables.items():
            if (id(holder), name) not in self.counters:
                yield name, value
                yield from _module_members(value, names, set())

    def _class(self, kind: type) -> Iterator[object]:
        yield kind.__qualname__
        if _is_library(_file_of(kind)):
            yield _stored_name(kind.__module__)
        else:
            yield kind.__bases__
            yield from (item for item in vars(kind).items() if item[0] not in _CLASS_BOOKKEEPING)

    def _object(self, value: Any) -> Iterator[object]:
        yield type(value)
        if isinstance(value, _STATE_IGNORED):
            return
        if not _is_library(_file_of(type(value))):
            for kind in type(value).__mro__:
                for method in filter(inspect.isfunction, vars(kind).values()):
                    own = dict.fromkeys(method.__code__.co_varnames[:1], (None, value))
                    self._note_counters(method.__code__, own)
        elif callable(value) or isinstance(value, classmethod):
            # A compiled or memoised function is the function that it wraps, with its settings.
            inner = getattr(value, "__wrapped__", None) or getattr(value, "pyfunc", None)
            if inner is not None:
                yield inner
                return
        try:
            recipe: Any = value.__reduce_ex__(4)
        except Exception:  # a lock, a connection, a handle on compiled code
            recipe = (None, (), getattr(value, "__dict__", None))
        if isinstance(recipe, str):
            yield recipe
            return
        arguments, state, contents = recipe[1], recipe[2] if recipe[2:] else None, recipe[3:5]
        if isinstance(state, Mapping):
            state = list(self._without_counters(value, state.items()))
        yield arguments, state, [list(items) for items in contents if items is not None]

    def _without_counters(self, holder: object, items: Iterable[tuple[Any, Any]]) -> Iterator[Any]:
        return (item for item in items if (id(holder), item[0]) not in self.counters)

    def _note_counters(
        self, code: types.CodeType, variables: Mapping[str, tuple[object, Any]]
    ) -> None:
        for name, key in (counter for part in _nested(code) for counter in counters(part)):
            if name not in variables:
                continue
            holder, value = variables[name]
            if key is not ITSELF:
                holder, value = value, _member(value, key)
            if type(value) in (int, float, list, set):
                self.counters.add((id(holder), name if key is ITSELF else key))


def _member(holder: Any, key: Any) -> object:
    if type(holder) in (dict, list):
        with suppress(LookupError, TypeError):
            return holder[key]
    return getattr(holder, "__dict__", {}).get(key)


def _module_members(module: object, names: list[str], met: set[int]) -> Iterator[object]:
    """What code that holds these names can reach in a module of the user's own."""
    if not isinstance(module, types.ModuleType) or id(module) in met:
        return
    met.add(id(module))
    folders = vars(module).get("__path__") or [None]
    if not _is_library(vars(module).get("__file__") or next(iter(folders))):
        for name in filter(vars(module).__contains__, names):
            yield name, vars(module)[name]
            yield from _module_members(vars(module)[name], names, met)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _stored_name(module: object) -> object:
    if isinstance(module, str) and module.startswith(("relfw.", "relfw_plugins.")):
        for now, then in _MODULES_IN_FORMAT_1.items():
            module = module.replace(now, then)
    return module


def _file_of(kind: type) -> str | None:
    module = sys.modules.get(kind.__module__)
    if module is None or kind.__module__ == "__main__":
        return "<interactive>"
    return getattr(module, "__file__", None)


def _is_library(file: str | None) -> bool:
    if file is None or file.startswith(("<frozen", sysconfig.get_path("stdlib"))):
        return True
    return not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
