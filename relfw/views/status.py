"""The file by which a running study tells `relfw status` how far it has come."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import psutil

from relfw.evaluation.budget import Ledger
from relfw.evaluation.progress import Display, Progress
from relfw.support.disk import replacing
from relfw.support.errors import RelfwError
from relfw.views.progress import duration, figures, show_progress
from relfw.views.summary import Summary

# In seconds. A short run writes nothing, and a file that is not renewed is of a run that has died.
_EVERY, _STALE = 2.0, 120.0
_file: ContextVar[Path | None] = ContextVar("status file", default=None)


def status_path(study: Path) -> Path:
    return study.resolve().with_name(f".{study.stem}.status")


@contextmanager
def publishing(file: Path | None) -> Iterator[None]:
    token = _file.set(file)
    try:
        yield
    finally:
        _file.reset(token)


def display(is_shown: bool) -> Display:
    """The progress line if it is wanted, and a study's status file."""

    @contextmanager
    def both(title: str, ledger: Ledger, progress: Progress) -> Iterator[None]:
        with ExitStack() as stack:
            if is_shown:
                stack.enter_context(show_progress(title, ledger, progress))
            if file := _file.get():
                stack.enter_context(_written(file, title, ledger, progress))
            yield

    return both


@contextmanager
def _written(file: Path, title: str, ledger: Ledger, progress: Progress) -> Iterator[None]:
    stop, process = threading.Event(), psutil.Process()
    own = {"method": title, "host": socket.gethostname(), "pid": process.pid}

    def write(state: str) -> None:
        found = own | figures(ledger, progress) | {"state": state, "written": time.time()}
        with suppress(OSError, RelfwError), replacing(file) as stream:  # it must not end a run
            stream.write(json.dumps(found).encode())

    def keep_writing() -> None:
        while not stop.wait(_EVERY):
            write("running")

    thread = threading.Thread(target=keep_writing, name="relfw status", daemon=True)
    thread.start()
    state = "stopped"
    try:
        yield
        state = "finished"
    finally:
        stop.set()
        thread.join()
        if file.exists():
            write(state)


def read_status(study: Path) -> dict[str, Any] | None:
    try:
        found: dict[str, Any] = json.loads(status_path(study).read_text())
        is_dead = found["host"] == socket.gethostname() and not psutil.pid_exists(found["pid"])
        if found["state"] == "running" and (is_dead or time.time() > found["written"] + _STALE):
            found["state"] = "stopped"
        if found["state"] != "running":
            found |= {"in_flight": 0, "waiting": 0, "calls_left": 0, "seconds_left": None}
        status_summary(found)
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return found


def status_summary(status: dict[str, Any]) -> Summary:
    is_running, ago = (
        status["state"] == "running",
        duration(max(time.time() - status["written"], 0)),
    )
    facts = {
        "Analysis": f"{status['method']}, {status['state']}"
        + (
            f" for {duration(status['seconds'])}, {status['stage']}"
            if is_running
            else f" {ago} ago"
        ),
        "Runs finished": f"{status['finished']:,}, of which {status['cached']:,} from the cache",
        "Runs failed": f"{status['failed']:,}",
        "Runs in flight": f"{status['in_flight']:,}, of {status['waiting']:,} that are asked for",
        "Estimate so far": "none yet",
    }
    if pf := status["pf"]:
        error = status["std_error"]
        facts["Estimate so far"] = f"{pf:.2e} " + (f"± {error / pf:.0%}" if error else "(rough)")
    if status["calls_left"]:
        seconds = status["seconds_left"]
        facts["Still expected"] = (
            f"{'about' if status['is_expected'] else 'at least'} {status['calls_left']:,} calls"
            + (f" and {duration(seconds)}" if seconds else "")
        )
    return Summary(list(facts.items()))
