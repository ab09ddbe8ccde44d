"""Ends a solver's whole process tree, also when the process that started it was killed.

Run as a script, this file is the guard: it hears which solvers are running, and ends those that
still are when its standard input closes. So it imports nothing from relfw. It also stands witness:
a signal to every process of a job ends the guard, whatever a solver makes of that signal.
"""

import atexit
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

# A launcher such as mpirun needs a moment after SIGTERM to stop its ranks on other machines.
_GRACE_SECONDS = 2.0
_SIGKILL = 9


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


def catches_sigterm(pid: int) -> bool:
    """Whether this process or a descendant has a handler for SIGTERM. Only Linux tells."""
    with suppress(OSError, ValueError):
        caught = re.search(rb"SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_bytes())
        if caught and int(caught[1], 16) >> (signal.SIGTERM - 1) & 1:
            return True
        children = Path(f"/proc/{pid}/task/{pid}/children").read_bytes().split()
        return any(catches_sigterm(int(child)) for child in children)
    return False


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
        self._watched: dict[str, int] = {}
        self._process: subprocess.Popen[bytes] | None = None
        self._signals = self._questions = 0
        atexit.register(self.dismiss)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._forget)

    def watch(self, mark: str, leader: int | None = None) -> int:
        """Returns the count of `signals` as far as it is known without asking."""
        with self._lock:
            self._replace_if_ended()
            self._watched[mark] = leader or 0
            self._tell(f"{mark} {leader or 0}")
            return self._signals

    def release(self, mark: str) -> None:
        with self._lock:
            self._watched.pop(mark, None)
            self._tell(mark)

    def signals(self) -> int:
        """How many guards a signal has ended. One that has been sent a signal cannot answer."""
        with self._lock:
            if (process := self._process) is not None and process.stdout is not None:
                self._questions += 1
                self._tell(question := f"?{self._questions}")
                if not any(line.endswith(f"{question}\n".encode()) for line in process.stdout):
                    process.wait()
                    self._replace_if_ended()
            return self._signals

    def dismiss(self) -> None:
        """Let the guard go, if it has nothing to watch."""
        with self._lock:
            if self._process is not None and not self._watched:
                self._process.kill()
                self._process.communicate()
                self._process = None

    def _forget(self) -> None:
        """A forked child must not keep its parent's line open."""
        if self._process is not None and self._process.stdin and self._process.stdout:
            self._process.stdin.close()
            self._process.stdout.close()
            self._process.returncode = 0
        self._lock, self._watched, self._process = threading.Lock(), {}, None

    def _replace_if_ended(self) -> None:
        """One that ended by itself could not run, and nor would another."""
        if self._process is not None and (status := self._process.poll() or 0) < 0:
            self._signals += status != -_SIGKILL  # which no solver can catch
            self._process.communicate()
            self._process = None
            for mark, leader in self._watched.items():
                self._tell(f"{mark} {leader}")

    def _tell(self, line: str) -> None:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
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
        if mark.startswith("?"):
            with suppress(OSError):  # whoever asked has been killed since
                os.write(1, f"{mark}\n".encode())
        elif leader:
            running[mark] = int(leader[0]) or None
        else:
            running.pop(mark, None)
    for solver in running.items():
        threading.Thread(target=end_tree, args=solver).start()


if __name__ == "__main__":
    _stand_guard()
else:
    guard = Guard()
