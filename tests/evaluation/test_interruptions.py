"""The real command, killed and started again."""

import json
import os
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

from bench import PYTHON, RELFW, SUM, answer, invoke, started, wait_until
from relfw.model import job, lifeline
from relfw.support import disk

UNHIDE = "os.rename('../hidden', '../alive')"
ADJOINT = """
if sys.argv[1] == "run":
    write(f"y = {a + 2 * b + 0.1 * a * a!r}")
else:
    print(open("case.out").read(), f"a: {1 + 0.2 * a!r} b: 2")
"""


@pytest.mark.slow
@pytest.mark.parametrize(("method", "first"), [("auto", "run"), ("form", "adjoint")])
def test_killed_three_times_it_ends_as_if_undisturbed(bench, method, first):
    bench.write(
        ADJOINT,
        "8 - y",
        top={"method": {"name": method, "target_cov": 0.2}},
        gradient_command=[*PYTHON, "solver.py", "adjoint"],
        gradient={"reader": "regex", "regex": r"(\w): (\S+)"},
    )
    command = [*RELFW, "run", bench.study, "--json", "--workers", 2]
    for kind, count in [(first, 1), ("run", 40), ("run", 100)]:
        with started(*command) as process:
            wait_until(lambda: len(bench.starts(kind)) >= count)  # noqa: B023
            os.killpg(process.pid, signal.SIGKILL)
            assert process.wait() == -signal.SIGKILL
    with started(*command) as process:
        resumed = json.loads(process.communicate()[0])
    starts = bench.starts("")
    assert len(starts) - len(set(starts)) <= 3 * 2
    assert not bench.runs.exists()

    with started(*command) as process:
        assert answer(json.loads(process.communicate()[0])) == answer(resumed)
    assert bench.starts("") == starts

    undisturbed = bench.run(seed=resumed["seed"], cache=False)
    assert answer(undisturbed) == answer(resumed)
    assert sorted(bench.starts("")[len(starts) :]) == sorted(set(starts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sign", "workers", "status"),
    [(signal.SIGINT, 1, 130), (signal.SIGINT, 2, 130), (signal.SIGTERM, 2, 130), (9, 2, -9)],
)
def test_a_signal_stops_the_solvers_and_keeps_finished_work(bench, sign, workers, status):
    slow = bench.folder / "slow"
    slow.touch()
    bench.write(
        f"if len(open(starts.name).readlines()) > 4 and os.path.exists({str(slow)!r}):\n"
        f"    os.system('sleep 300')\n{SUM}"
    )
    with started(*RELFW, "run", bench.study, "--workers", workers) as process:
        wait_until(lambda: bench.processes().count("sleep") == workers)
        os.killpg(process.pid, sign)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
    if sign == signal.SIGKILL:
        wait_until(lambda: not bench.processes())
    assert not bench.processes()
    finished = len(bench.starts()) - workers
    slow.unlink()
    result = bench.run()
    assert (result.n_cached, result.n_errors) == (finished, 0)


# While the file "slow" exists, it hangs after two runs, and at SIGTERM exits with what it has.
GRACEFUL = """
import signal
write("y = 99")
if len(open(starts.name).readlines()) > 2 and os.path.exists(starts.name + "-slow"):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit({status}))
    time.sleep(0.5)
    open(starts.name + f"-{{os.getpid()}}.pid", "w").close()
    time.sleep(300)
write(f"y = {{a + 2 * b!r}}")
"""
# It waits longer than usual, so that a busy machine cannot make a signal late.
PATIENT = """
import relfw.cli, relfw.model.job
relfw.model.job._SETTLING_SECONDS = (3, 3)
relfw.cli.main()
"""


def hanging(bench, count):
    wait_until(lambda: len(list(bench.folder.glob("*.pid"))) >= count)
    (bench.folder / "starts-slow").unlink()
    return [psutil.Process(int(file.stem.split("-")[1])) for file in bench.folder.glob("*.pid")]


def terminate(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.terminate()


@pytest.mark.slow
@pytest.mark.parametrize("order", ["relfw first", "solvers first", "all but relfw"])
@pytest.mark.parametrize(("workers", "status"), [(1, 0), (2, 0), (1, 1)])
def test_a_solver_that_a_jobs_signal_cuts_short_is_not_believed(bench, order, workers, status):
    bench.write(GRACEFUL.format(status=status))
    (bench.folder / "starts-slow").touch()
    with started(
        sys.executable, "-c", PATIENT, "run", bench.study, "--workers", workers
    ) as process:
        solvers, main = hanging(bench, workers), psutil.Process(process.pid)
        others = sorted(main.children(recursive=True), key=solvers.__contains__)
        if order == "solvers first":
            terminate(solvers)
            psutil.wait_procs(solvers)
            time.sleep(0.05)
        terminate({"relfw first": [main, *others], "all but relfw": others}.get(order, [main]))
        assert "Traceback" not in process.communicate()[1]
    result = bench.run(on_error="fail")
    assert result.n_cached >= 1
    assert answer(result) == answer(bench.run(on_error="fail", cache=False))


def test_a_program_that_catches_no_signal_is_believed_at_once(bench, monkeypatch):
    bench.write(f"time.sleep(0.05)\n{SUM}")
    monkeypatch.setattr(job, "_SETTLING_SECONDS", (-1, -1))  # a wait would raise
    assert bench.run(max_calls=2).n_errors == 0


def test_a_runs_directory_that_is_hidden_for_a_while_costs_no_run(bench):
    bench.write(f"os.rename('../alive', '../hidden')\ntime.sleep(0.4)\n{SUM}\n{UNHIDE}")
    assert (bench.run(max_calls=2).n_errors, len(bench.starts())) == (0, 2)


def test_a_runs_directory_that_stays_away_is_named(bench, monkeypatch):
    monkeypatch.setattr(lifeline, "_PATIENCE_SECONDS", 0.1)
    outcome = invoke("run", bench.write("os.remove('../alive')\ntime.sleep(300)"))
    assert (outcome.exit_code, "cannot see" in outcome.stderr) == (1, True)
    assert not list(bench.cache.glob("tables/*/*/"))


def test_what_another_container_left_is_named_and_only_swept_when_old(bench, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(disk, "_process_namespace", lambda: "another")
        patch.setattr(os, "getpid", lambda: 2**22 + 1)  # no process has it here
        young, old = (bench.runs / "active" / disk.owned_name() for _ in range(2))
    for folder in (young, old):
        folder.mkdir(parents=True)
    os.utime(old, (0, time.time() - 8 * 86_400))
    bench.write()
    bench.run(max_calls=1)
    assert (young.exists(), old.exists(), young.name in caplog.text) == (True, False, True)


SCRIPT = """
import os, sys, time, relfw
def model(x):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(300)
law = relfw.distribution("normal", mean=0, std=1)
relfw.estimate(relfw.Problem([law], model, vectorized=False), workers=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_python_workers_do_not_outlive_their_parent(sign):
    with started(sys.executable, "-c", SCRIPT) as process:
        workers = [psutil.Process(int(process.stdout.readline())) for _ in range(2)]
        process.send_signal(sign)
        process.wait()

    def gone(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, workers)))
