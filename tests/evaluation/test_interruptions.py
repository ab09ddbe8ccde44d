"""The real command, killed and started again."""

import json
import os
import signal
import sys

import psutil
import pytest

from bench import PYTHON, RELFW, SUM, answer, started, wait_until

ADJOINT = """
if sys.argv[1] == "run":
    write(f"y = {a + 2 * b + 0.1 * a * a!r}")
else:
    print(open("case.out").read(), f"a: {1 + 0.2 * a!r} b: 2")
"""


@pytest.mark.slow
def test_killed_three_times_it_ends_as_if_undisturbed(bench):
    bench.write(
        ADJOINT,
        "8 - y",
        top={"method": {"target_cov": 0.2}},
        gradient_command=[*PYTHON, "solver.py", "adjoint"],
        gradient={"reader": "regex", "regex": r"(\w): (\S+)"},
    )
    command = [*RELFW, "run", bench.study, "--json", "--workers", 2]
    for kind, count in [("adjoint", 1), ("run", 40), ("run", 100)]:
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
