"""Finds plugins by entry point, and their contributions by name."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from relfw import hookspecs
from relfw.errors import InputError, unknown
from relfw.options import call_with_options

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


@dataclass(frozen=True)
class Entry:
    name: str
    factory: Callable[..., Any]
    plugin: str


class Registry:
    """Everything that the registered plugins offer. A faulty plugin leaves the others working."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("relfw")
        self.manager.add_hookspecs(hookspecs)
        self.entries: dict[str, dict[str, Entry]] = {kind: {} for kind in HOOKS}
        self.faults: list[str] = []

    def discover(self) -> None:
        # Built-ins go first, so that a name clash never changes what a built-in name means.
        def order(point: Any) -> tuple[bool, str]:
            return point.dist is None or point.dist.name != "relfw", point.name

        for point in sorted(entry_points(group="relfw"), key=order):
            try:
                self.register(point.load(), point.name)
            except Exception as error:
                self.faults.append(f"Plugin {point.name!r} did not load: {error}")

    def register(self, plugin: object, name: str) -> None:
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
            offers = {kind: self._offer(plugin, hook) for kind, hook in HOOKS.items()}
        except Exception:
            if self.manager.is_registered(plugin):
                self.manager.unregister(plugin)
            raise
        for kind, factories in offers.items():
            for offered, factory in factories.items():
                held = self.entries[kind].setdefault(
                    _canonical(offered), Entry(offered, factory, name)
                )
                if held.plugin != name:
                    self.faults.append(
                        f"Plugin {name!r} offers the {kind} {offered!r}, "
                        f"which {held.plugin!r} already provides; the first is kept."
                    )

    def _offer(self, plugin: object, hook: str) -> Mapping[str, Callable[..., Any]]:
        implementations = getattr(self.manager.hook, hook).get_hookimpls()
        offers = [impl.function() or {} for impl in implementations if impl.plugin is plugin]
        return {name: factory for offer in offers for name, factory in offer.items()}

    def find(self, kind: str, name: object) -> Entry:
        entries = self.entries[kind]
        if isinstance(name, str):
            word = _canonical(name)
            if word in entries:
                return entries[word]
            if kind == "distribution" and (
                factory := self.manager.hook.relfw_find_distribution(name=word)
            ):
                return Entry(name, factory, "")
        error = unknown(kind, name, (entry.name for entry in entries.values()))
        raise InputError(" ".join([str(error), *self.faults]))


def _canonical(name: str) -> str:
    """Without case, accents and separators, so that "Log Normal" and "Fréchet" are found."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@cache
def registry() -> Registry:
    found = Registry()
    found.discover()
    return found


def create(kind: str, name: str, /, *arguments: object, **options: object) -> Any:
    """Build the plugin object of this kind and name, checking its options."""
    entry = registry().find(kind, name)
    return call_with_options(entry.factory, arguments, options, f"the {kind} {entry.name!r}")
