"""Puts named things after those that they use."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from relfw.support.errors import InputError

_MOST_SHOWN = 12


def in_order(uses: Mapping[str, Iterable[str]], kind: str, advice: str) -> list[str]:
    """The keys, each after the keys that it uses. A circle is refused with its path."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        path = error.args[1][::-1]
    if len(path) > _MOST_SHOWN:
        path[_MOST_SHOWN - 2 : -2] = ["..."]
    raise InputError(
        f"The {kind} go round in a circle, each using the next: {' -> '.join(path)}; {advice}."
    )
