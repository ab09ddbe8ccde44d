"""Shows progress on standard error. It has its own thread, since one model run can take hours."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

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


def _status(title: str, ledger: Ledger, progress: Progress) -> str:
    seconds = time.monotonic() - progress.started
    done = max(ledger.spent - progress.waiting, 0)
    failed = ledger.n_errors + progress.failing
    parts = [
        f"[{_duration(seconds)}] {title}, {progress.stage}",
        f"batch {ledger.n_batches:,}",
        f"{counted(done, 'call')}, {ledger.n_cached:,} cached, {failed:,} failed",
    ]
    if progress.history:
        step = progress.history[-1]
        error = f" +/- {step.std_error / step.pf:.0%}" if step.std_error else " (rough)"
        parts.append(f"Pf {step.pf:.2e}{error}")
    expected = progress.expected_calls
    left = max(min(expected or 0, ledger.max_calls) - done, progress.waiting)
    if left:
        rest = f"{'at least' if expected is None else 'about'} {counted(left, 'call')}"
        if rounds := progress.rounds:
            rest += f" and {_duration(math.ceil(progress.rounds_for(left) * seconds / rounds))}"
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


def _duration(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"
