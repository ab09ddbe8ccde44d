"""Shows progress on standard error. It has its own thread, since one model run can take hours."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from relfw.evaluation.budget import Ledger
from relfw.evaluation.progress import Progress
from relfw.support.tables import counted

# In seconds. A short run shows nothing; in a log, lines come ever further apart.
FIRST_AFTER, REDRAW, LONGEST_GAP = 2.0, 0.25, 300.0
_GAP_SHARE = 0.5


@contextmanager
def show_progress(title: str, ledger: Ledger, progress: Progress) -> Iterator[None]:
    if sys.stderr is None:
        yield
        return
    stop = threading.Event()
    progress.is_shown = True
    show = _redraw if sys.stderr.isatty() else _print_lines

    def run() -> None:
        with suppress(OSError, ValueError):  # a closed stream must not end the analysis
            if not stop.wait(FIRST_AFTER):
                show(lambda: _status(title, ledger, progress), stop)

    thread = threading.Thread(target=run, name="relfw progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def figures(ledger: Ledger, progress: Progress) -> dict[str, Any]:
    seconds, waiting = time.monotonic() - progress.started, progress.waiting
    done, expected = max(ledger.spent - waiting, 0), progress.expected_calls
    left, rounds = max(min(expected or 0, ledger.max_calls) - done, waiting), progress.rounds
    step, running = progress.history[-1] if progress.history else None, progress.running()
    return {
        "seconds": seconds,
        "stage": progress.stage,
        "finished": done,
        "cached": ledger.n_cached,
        "failed": ledger.n_errors + progress.failing,
        "waiting": waiting,
        "in_flight": min(waiting, progress.workers if running is None else running),
        "pf": step and step.pf,
        "std_error": step and step.std_error,
        "calls_left": left,
        "is_expected": expected is not None,
        "seconds_left": math.ceil(progress.rounds_for(left) * seconds / rounds) if rounds else None,
    }


def _status(title: str, ledger: Ledger, progress: Progress) -> str:
    now = figures(ledger, progress)
    parts = [
        f"[{duration(now['seconds'])}] {title}, {now['stage']}",
        f"batch {ledger.n_batches:,}",
        f"{counted(now['finished'], 'call')}, {now['cached']:,} cached, {now['failed']:,} failed",
    ]
    if pf := now["pf"]:
        error = f" +/- {now['std_error'] / pf:.0%}" if now["std_error"] else " (rough)"
        parts.append(f"Pf {pf:.2e}{error}")
    if left := now["calls_left"]:
        rest = f"{'about' if now['is_expected'] else 'at least'} {counted(left, 'call')}"
        if now["seconds_left"] is not None:
            rest += f" and {duration(now['seconds_left'])}"
        parts.append(f"{rest} left")
    return " | ".join(parts)


def _print_lines(line: Callable[[], str], stop: threading.Event) -> None:
    seconds = FIRST_AFTER
    while True:
        print(line(), file=sys.stderr, flush=True)
        gap = min(max(_GAP_SHARE * seconds, FIRST_AFTER), LONGEST_GAP)
        seconds += gap
        if stop.wait(gap):
            return


def _redraw(line: Callable[[], str], stop: threading.Event) -> None:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True, force_jupyter=False)
    if not console.is_interactive:
        _print_lines(line, stop)
        return
    # What the model prints goes above the line, unless it is meant for a file.
    shares = sys.stdout is not None and sys.stdout.isatty()
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=shares) as live:
        console.show_cursor()  # a kill would leave it hidden
        while not stop.is_set():
            live.update(Text(line()), refresh=True)
            stop.wait(REDRAW)


def duration(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"
