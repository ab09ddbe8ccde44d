"""The main process's care of a solver's directories: it opens them, bounds them and tidies up."""

import os
import shutil
from contextlib import suppress

from relfw.evaluation.task import Outcome
from relfw.evaluation.workspace import Workspace
from relfw.support.disk import discard
from relfw.support.log import logger
from relfw.support.processes import guard

# Runs held for a gradient may take this much, though the latest few stay if the disk has room.
_HELD_BYTES = 20e9
_LEAST_HELD = 64


class RunDirectories:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._held = workspace.root / "held"
        self._sizes: dict[str, int] = {}
        self._total = 0
        self._is_open = self._told_of_repeats = False

    def open(self) -> None:
        """Called before each run, so that an analysis which the cache answers writes nothing."""
        if not self._is_open:
            self.workspace.open()
            self._is_open = True
            with suppress(OSError):
                for path in sorted(self._held.iterdir(), key=os.path.getmtime):
                    self._hold(path.name)

    def note(self, outcome: Outcome) -> None:
        if outcome.held is not None:
            self._hold(outcome.held)
        if outcome.repeated and not self._told_of_repeats:
            self._told_of_repeats = True
            logger.warning(
                "A gradient is wanted at a point whose files are gone, so the solver runs there "
                "again; keep_runs = true avoids that."
            )

    def close(self, error_type: object, *_: object) -> None:
        self.workspace.close(finished=error_type is None)
        guard.dismiss()

    def _hold(self, name: str) -> None:
        """Count this directory as the newest, and drop the oldest while they take too much."""
        size = 0
        with suppress(OSError):
            size = sum(path.lstat().st_size for path in (self._held / name).rglob("*"))
        self._total += size - self._sizes.pop(name, 0)
        self._sizes[name] = size
        while len(self._sizes) > 1 and self._is_too_much():
            oldest = next(iter(self._sizes))
            self._total -= self._sizes.pop(oldest)
            discard(self._held / oldest, self.workspace.active)

    def _is_too_much(self) -> bool:
        is_over_limit = self._total > _HELD_BYTES and len(self._sizes) > _LEAST_HELD
        return is_over_limit or self._total > shutil.disk_usage(self.workspace.root).free
