"""The trail of an analysis: what it has asked for, so that a resume can tell if it still does."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, fields

from relfw.cache.groups import read_group, write_group
from relfw.cache.store import Store


@dataclass(frozen=True)
class Trail:
    batches: str = ""
    """A short digest of each batch's points, with blanks between."""
    machine: dict[str, str] = field(default_factory=dict)
    """What decides the last bits of the arithmetic."""
    stop: str = ""
    """The target and the budget, which also steer a method."""
    snaps: bool = False
    """Whether stored points stand in for those that differ from them by rounding."""
    restarts: list[int] = field(default_factory=list)
    """For each time that it started again from its stored runs, how many there were."""


def read_trail(store: Store, analysis: str) -> Trail | None:
    """A damaged one counts as none, since it holds no run."""
    names = [each.name for each in fields(Trail)]
    with suppress(OSError):
        if found := read_group(store.path / "trails" / analysis, *names):
            return Trail(**{name: found[name] for name in names})
    return None


def write_trail(store: Store, analysis: str, trail: Trail) -> None:
    """It is not flushed, which would slow each batch. A full disk is for the runs to report."""
    folder = store.path / "trails"
    with suppress(OSError):
        if read_group(folder) is None:
            write_group(folder, {})
        write_group(folder / analysis, vars(trail), durable=False)
