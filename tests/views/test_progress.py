import io
import re
import sys
import time

import numpy as np
import pytest

import relfw
from bench import invoke, wait_until
from checks import normals
from relfw.evaluation.budget import Ledger
from relfw.evaluation.progress import Progress
from relfw.views import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def at_once(monkeypatch):
    for name in ("FIRST_AFTER", "REDRAW", "LONGEST_GAP"):
        monkeypatch.setattr(progress, name, 0.005)


def held_until_shown(stream, call, words):
    """A model that fails once, and at this call waits until the words are on the stream."""
    calls = []

    def g(x):
        calls.append(x)
        if len(calls) == call:
            wait_until(lambda: words in stream.getvalue())
        return np.nan if len(calls) == 3 else 1 - x[0]

    return relfw.Problem(normals(1), g, vectorized=False)


def test_a_log_gets_plain_lines_with_all_that_is_known(at_once, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    problem = held_until_shown(log, 151, "150 calls")
    relfw.estimate(problem, "monte-carlo", seed=0, on_error="safe", progress=True)
    line = next(line for line in log.getvalue().split("\n") if "150 calls" in line)
    assert re.fullmatch(
        r"\[\d:\d\d\] monte-carlo, sampling \| batch \d \| 150 calls, 0 cached, 1 failed \| "
        r"Pf \d\.\d\de-0\d \+/- \d+% \| about [\d,]+ calls and \d+:\d\d left",
        line,
    )
    assert not re.search("[\r\x1b]", log.getvalue())


@pytest.mark.parametrize(("width", "minutes"), [(100, 4), (25, 8), (10, 20)])
def test_the_time_left_reckons_with_the_workers_that_a_batch_can_use(width, minutes, monkeypatch):
    """On 50 workers, a first batch of 5 runs took one minute; 200 runs remain."""
    state = Progress(started=0, expected_calls=205)
    state.begin(5, workers=50)
    state.finished(5, failures=0)
    state.waiting = width
    state.begin(width, workers=50)
    monkeypatch.setattr(progress.time, "monotonic", lambda: 60)
    line = progress._status("auto", Ledger(1000, n_calls=5 + width, n_batches=2), state)
    assert line.endswith(f"about 200 calls and {minutes}:00 left")
    assert "| batch 2 | 5 calls" in line


def test_a_terminal_gets_one_line_that_is_drawn_again(at_once, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    problem = held_until_shown(screen, 5, "4 calls")
    relfw.estimate(problem, "subset", seed=0, on_error="safe", max_calls=50, progress=True)
    assert "subset, levels" in screen.getvalue()
    assert screen.getvalue().endswith("\x1b[2K")


def test_a_library_call_is_quiet_and_progress_changes_no_result(at_once, capsys):
    def slow(x):
        time.sleep(0.02)
        return 2 - x[:, 0]

    problem = relfw.Problem(normals(2), slow)
    quiet = relfw.estimate(problem, "monte-carlo", seed=0)
    assert capsys.readouterr() == ("", "")
    assert relfw.estimate(problem, "monte-carlo", seed=0, progress=True).pf == quiet.pf
    assert capsys.readouterr().out == ""


def test_the_command_shows_it_on_standard_error_unless_quiet(at_once, bench):
    study = bench.write("time.sleep(0.02)\nwrite(f'y = {a}')")
    shown = invoke("run", study, "--json", "--max-calls", 4)
    assert "monte-carlo, sampling" in shown.stderr
    assert shown.stdout.startswith("{")
    assert "sampling |" not in invoke("run", study, "--max-calls", 8, "--quiet").stderr
