"""The runs directory of a solver.

A run takes place under `active`. Its directory then goes to `failed`, to `kept` if the user asked
for that, or to `held` if a gradient may still be wanted; otherwise it is deleted.
"""

import errno
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from relfw.model import lifeline
from relfw.support.disk import STALE_DAYS, discard, made_elsewhere, owned_name, publish, sweep
from relfw.support.errors import StorageError, storing
from relfw.support.log import logger
from relfw.support.tables import abridged

_LEAST_FREE_BYTES, _PROBE_BYTES = 1 << 20, 4096


@dataclass(frozen=True)
class Workspace:
    """One analysis's view of the runs directory. It travels to the workers."""

    root: Path
    owner: str

    @property
    def active(self) -> Path:
        return self.root / "active" / self.owner

    @property
    def alive(self) -> Path:
        """A file that exists while runs are wanted: workers anywhere stop when it goes."""
        return self.active / "alive"

    def open(self) -> None:
        with storing(f"The runs directory {self.root}"):
            sweep(self.active.parent)
            _make(self.active)
            self.alive.touch()
        if others := [path.name for path in made_elsewhere(self.active.parent)]:
            logger.warning(
                f"{self.active.parent} holds runs that were started on another machine or in "
                f"another container ({abridged(others, 3)}). If that analysis has ended, they can "
                f"be deleted; relfw does so once they have lain untouched for {STALE_DAYS} days."
            )

    def stop(self) -> None:
        lifeline.stop(self.alive)

    def close(self, finished: bool) -> None:
        """Tidy up. An unfinished analysis leaves its held runs for the next."""
        self.stop()
        discard(self.active, self.active.parent)
        if not sweep(self.active.parent) and finished and (self.root / "held").exists():
            with suppress(OSError):
                _make(self.active.parent)
            discard(self.root / "held", self.active.parent)
        for folder in (self.active.parent, self.root):
            with suppress(OSError):
                folder.rmdir()

    def fresh(self) -> Path:
        directory = self.active / owned_name()
        directory.mkdir()
        return directory

    def restored(self, name: str) -> Path | None:
        """A copy of a finished run. The original stays whole, whatever happens to the copy."""
        for folder in ("held", "kept"):
            if (source := self.root / folder / name).exists():
                copy = self.active / owned_name()
                try:
                    shutil.copytree(source, copy, symlinks=True)
                except OSError:
                    if source.exists():
                        raise
                if source.exists():  # or else another analysis removed it meanwhile
                    return copy
        return None

    def move_to(self, directory: Path, folder: str, name: str) -> Path:
        target = self.root / folder / name
        _make(target.parent)
        discard(target, self.active)
        publish(directory, target)
        return target

    def check_room(self) -> None:
        """On a full disk a solver may fail, or cut its output short, at any point."""
        usage = shutil.disk_usage(self.root)
        if (usage.total and usage.free < _LEAST_FREE_BYTES) or self._is_over_quota():
            raise StorageError(
                f"The disk that holds {self.root} is full, or your quota on it is, so the solver's "
                "files cannot be trusted; free some space, then run again. The runs stored so far "
                "are safe."
            )

    def _is_over_quota(self) -> bool:
        """Only a write can tell, since the free space is everybody's."""
        probe = self.active / owned_name()
        try:
            probe.write_bytes(bytes(_PROBE_BYTES))
        except OSError as error:
            return error.errno in (errno.EDQUOT, errno.ENOSPC)
        finally:
            with suppress(OSError):
                probe.unlink()
        return False


def _make(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except FileNotFoundError:  # another analysis was tidying the empty parents away
        directory.mkdir(parents=True, exist_ok=True)
