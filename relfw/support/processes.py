"""Ends a solver's whole process tree, also when the process that started it was killed.

Run as a script, this file is the guard: it hears which solvers are running, and ends those that
still are when its standard input closes. So it imports nothing from relfw.
"""

import atexit
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

# A launcher such as mpirun needs a moment after SIGTERM to stop its ranks on other machines.
_GRACE_SECONDS = 2.0


def end_tree(mark: str, leader: int | None) -> None:
    """End the leader's session, all that have `mark` in their environment, and their children."""
    doomed = _tree(mark, leader)
    for process in doomed:
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(map(_is_running, doomed)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for _ in range(10):  # they may have started others meanwhile
        doomed = set(filter(_is_running, doomed | _tree(mark, leader)))
        if not doomed:
            return
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def end_group(leader: int) -> None:
    """End what a finished command left running in the background."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _tree(mark: str, leader: int | None) -> set[psutil.Process]:
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            session = process.pid if sys.platform == "win32" else os.getsid(process.pid)
            if process not in found and (session == leader or mark in process.environ()):
                found |= {process, *process.children(recursive=True)}
    return found


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Guard:
    """This process's line to its guard, which starts with the first solver."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watched: set[str] = set()
        self._process: subprocess.Popen[bytes] | None = None
        atexit.register(self.dismiss)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._forget)

    def watch(self, mark: str, leader: int | None = None) -> None:
        with self._lock:
            self._watched.add(mark)
            self._tell(f"{mark} {leader or 0}")

    def release(self, mark: str) -> None:
        with self._lock:
            self._watched.discard(mark)
            self._tell(mark)

    def dismiss(self) -> None:
        """Let the guard go, if it has nothing to watch."""
        with self._lock:
            if self._process is not None and not self._watched:
                self._process.kill()
                self._process.communicate()
                self._process = None

    def _forget(self) -> None:
        """A forked child must not keep its parent's line open."""
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            self._process.returncode = 0
        self._lock, self._watched, self._process = threading.Lock(), set(), None

    def _tell(self, line: str) -> None:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
        if self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.write(f"{line}\n".encode())


def _stand_guard() -> None:
    running: dict[str, int | None] = {}
    for mark, *leader in map(str.split, sys.stdin):
        if leader:
            running[mark] = int(leader[0]) or None
        else:
            running.pop(mark, None)
    for solver in running.items():
        threading.Thread(target=end_tree, args=solver).start()


if __name__ == "__main__":
    _stand_guard()
else:
    guard = Guard()
