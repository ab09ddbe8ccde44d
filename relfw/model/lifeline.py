"""The file by which workers on any machine know that an analysis still wants its runs."""

import os
import time
from contextlib import suppress
from pathlib import Path

from relfw.support.errors import WorkerError

# A network file system can hide a file for a while.
_PATIENCE_SECONDS = 10.0
_BEAT_SECONDS = 600


class Abandoned(WorkerError):
    """The analysis has stopped, or its runs directory is out of sight."""


def stop(alive: Path) -> None:
    """The file is renamed, since its mere absence may be a passing fault."""
    with suppress(OSError):
        alive.replace(_stopped(alive))


def require(alive: Path) -> bool:
    """Raises Abandoned unless runs are wanted. Returns whether the file had to be waited for."""
    patience, was_hidden = time.monotonic() + _PATIENCE_SECONDS, False
    while not os.path.exists(alive):
        if os.path.exists(_stopped(alive)):
            raise Abandoned("The analysis has stopped, and no longer wants this run.")
        if time.monotonic() > patience:
            raise Abandoned(
                f"A worker cannot see {alive.parent}; set runs_directory to a place that every "
                "worker shares, leave it alone while the analysis runs, and run again. The runs "
                "stored so far are safe."
            )
        was_hidden = True
        time.sleep(0.05)
    with suppress(OSError):  # other machines judge the folder by its age
        if time.time() - alive.parent.stat().st_mtime > _BEAT_SECONDS:
            os.utime(alive.parent)
    return was_hidden


def _stopped(alive: Path) -> Path:
    return alive.with_name("stopped")
