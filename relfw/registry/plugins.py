"""Finds plugins by entry point, and their contributions by name."""

import inspect
import sys
import threading
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from types import SimpleNamespace
from typing import Any, TypeVar

import pluggy

from relfw.registry import hooks
from relfw.support.errors import InputError, PluginError, RelfwError, unknown
from relfw.support.log import logger
from relfw.support.options import call_with_options

HOOKS = {
    "method": "relfw_estimators",
    "distribution": "relfw_distributions",
    "copula": "relfw_copulas",
    "provider": "relfw_providers",
    "gradient reader": "relfw_gradient_readers",
    "sampler": "relfw_samplers",
    "Markov move": "relfw_markov_moves",
    "proposal family": "relfw_proposal_families",
    "sensitivity method": "relfw_sensitivities",
}

Plugin = TypeVar("Plugin")
FactoriesByKind = dict[str, dict[str, Callable[..., Any]]]


@dataclass(frozen=True)
class Entry:
    name: str
    factory: Callable[..., Any]
    plugin: str


class Registry:
    """Everything that the registered plugins offer. A faulty plugin leaves the others working."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("relfw")
        self.manager.add_hookspecs(hooks)
        self.entries: dict[str, dict[str, Entry]] = {kind: {} for kind in HOOKS}
        self.faults: list[str] = []
        self.packages: list[str] = []
        """The installed packages whose plugins were loaded."""
        self._installed: set[str] = set()
        # Built-ins go first, so that a name clash never changes what a built-in name means.
        self._waiting = sorted(
            entry_points(group="relfw"),
            key=lambda point: (point.dist is None or point.dist.name != "relfw", point.name),
        )

    def discover(self) -> None:
        """A plugin that uses relfw while it is being imported has no hooks yet, so it waits."""
        while point := next((p for p in self._waiting if not _is_importing(p.module)), None):
            self._waiting = [other for other in self._waiting if other is not point]
            for fault in self._load(point):
                self.faults.append(fault)
                logger.warning("Warning: %s", fault)

    def _load(self, point: EntryPoint) -> list[str]:
        """Load an installed plugin, and return what is wrong with it."""
        try:
            if point.name in self._installed:
                raise PluginError("another package's plugin has that name.")
            plugin = point.load()
            offers = self._factories_of(plugin)
            clashes = self._clashes(point.name, offers)
            self._add(plugin, point.name, offers)
        except (Exception, SystemExit) as error:
            return [f"Plugin {point.name!r} did not load: {_reason(error)}"]
        self._installed.add(point.name)
        self.packages += [point.dist.name] if point.dist else []
        return clashes

    def register(self, plugin: object, name: str) -> None:
        """Add all of a plugin or none. Earlier factories under this name stay, unless replaced."""
        try:
            if name in self._installed:
                raise PluginError("an installed plugin has that name; give another.")
            offers = self._factories_of(plugin)
        except Exception as error:
            raise PluginError(f"Plugin {name!r} was not registered: {_reason(error)}") from error
        if clashes := self._clashes(name, offers):
            raise PluginError(f"{clashes[0]} Nothing was registered; choose another name.")
        for old in {name, self.manager.get_name(plugin)} - {None}:
            self.manager.unregister(name=old)
        self._add(plugin, name, offers)

    def _add(self, plugin: object, name: str, offers: FactoriesByKind) -> None:
        self.manager.register(plugin, name)
        for kind, factories in offers.items():
            for offered, factory in factories.items():
                held = self.entries[kind].get(_canonical(offered))
                if held is None or held.plugin == name:
                    self.entries[kind][_canonical(offered)] = Entry(offered, factory, name)

    def _clashes(self, name: str, offers: FactoriesByKind) -> list[str]:
        return [
            f"Plugin {name!r} offers the {kind} {offered!r}, which {held.plugin!r} already "
            "provides; the first is kept."
            for kind, factories in offers.items()
            for offered in factories
            if (held := self.entries[kind].get(_canonical(offered))) and held.plugin != name
        ]

    def _factories_of(self, plugin: object) -> FactoriesByKind:
        """The hooks are called on a separate manager, so that a faulty plugin leaves no trace."""
        trial = pluggy.PluginManager("relfw")
        trial.add_hookspecs(hooks)
        known = list(vars(trial.hook))
        trial.register(plugin)
        callers = {caller.name: caller for caller in trial.get_hookcallers(plugin) or ()}
        for hook, caller in callers.items():
            if hook not in known and not caller.get_hookimpls()[0].optionalhook:
                raise unknown("hook", hook, known)
        for hook in set(known) - set(callers):
            if callable(getattr(plugin, hook, None)):
                raise PluginError(f"its hook {hook} lacks the mark @relfw.hookimpl.")
        if not callers:
            raise PluginError("it has no hook; mark each with @relfw.hookimpl.")
        offers: FactoriesByKind = {kind: {} for kind in HOOKS}
        for kind, hook in HOOKS.items():
            for offer in callers[hook]() if hook in callers else ():
                if not isinstance(offer, Mapping) or not all(
                    isinstance(key, str) and callable(factory) for key, factory in offer.items()
                ):
                    raise PluginError(f"{hook} must return a dict of name to class or function.")
                offers[kind] |= offer
        return offers

    def has(self, kind: str, name: str) -> bool:
        return _canonical(name) in self.entries[kind]

    def find(self, kind: str, name: object) -> Entry:
        entries = self.entries[kind]
        faults: list[str] = []
        if isinstance(name, str):
            word = _canonical(name)
            if word in entries:
                return entries[word]
            if kind == "distribution":
                factory, faults = self.ask("relfw_find_distribution", name=word)
                if factory:
                    return Entry(name, factory, "")
        error = unknown(kind, name, (entry.name for entry in entries.values()))
        raise InputError(" ".join([str(error), *self.faults, *faults]))

    def ask(self, hook: str, **arguments: object) -> tuple[Any, list[str]]:
        """The first answer to a hook, and what was wrong with the plugins that were passed over."""
        caller, faults = getattr(self.manager.hook, hook), list[str]()
        try:
            return caller(**arguments), faults
        except RelfwError:
            raise
        except Exception:  # pluggy stops at the first fault, so each is asked in its turn
            plain = [i for i in caller.get_hookimpls() if not (i.wrapper or i.hookwrapper)]
        for impl in reversed(plain):
            try:
                answer = impl.function(*(arguments[name] for name in impl.argnames))
            except RelfwError:
                raise
            except Exception as error:
                faults.append(f"Plugin {impl.plugin_name!r} failed in {hook}: {_reason(error)}")
                logger.warning("Warning: %s", faults[-1])
            else:
                if answer is not None:
                    return answer, faults
        return None, faults


def _is_importing(module: str) -> bool:
    parts = module.split(".")
    loaded = [sys.modules.get(".".join(parts[: k + 1])) for k in range(len(parts))]
    return any(getattr(getattr(each, "__spec__", None), "_initializing", False) for each in loaded)


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, RelfwError) else f"{type(error).__name__}: {error}"


def _canonical(name: str) -> str:
    """The name without case, accents and separators, so that "Log Normal" is found."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


_LOADING = threading.RLock()
the_registry = cache(Registry)


def registry() -> Registry:
    with _LOADING:
        found = the_registry()
        found.discover()
    return found


def register(plugin: Plugin, name: str | None = None) -> Plugin:
    """Add a plugin from a script or notebook: a module or class with hooks, or one hook function.

    It returns the plugin, so it also serves as a decorator. A plugin of the same `name`, as when
    a notebook's cell runs again, may replace what that one offered. The default is its own name.
    """
    holder: object = plugin
    if inspect.isfunction(plugin):
        is_marked = hasattr(plugin, "relfw_impl")
        hook = plugin if is_marked else hooks.hookimpl(plugin)
        holder = SimpleNamespace(**{plugin.__name__: hook})
    elif inspect.isclass(plugin):
        holder = plugin()
    own = getattr(plugin, "__name__", type(plugin).__name__)
    home = "" if inspect.ismodule(plugin) else f"{getattr(plugin, '__module__', '')}."
    registry().register(holder, name or f"{home}{own}".lstrip("."))
    return plugin


def create(kind: str, name: str, /, *arguments: object, **options: object) -> Any:
    """Build the plugin object of this kind and name, checking its options."""
    entry = registry().find(kind, name)
    return call_with_options(entry.factory, arguments, options, f"the {kind} {entry.name!r}")
