"""Against a real SLURM, which tests/slurm_cluster.sh starts. They share it, so give pytest -n0."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import relfw
from bench import RELFW, SUM, Bench, invoke
from relfw import InputError
from relfw.plugin import WorkerError

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("RELFW_TEST_SLURM" not in os.environ, reason="needs tests/slurm_cluster.sh"),
]
METHOD = {"name": "monte-carlo", "seed": 1, "max_calls": 6, "scheduler": "slurm"}


def bench_of(tmp_path, body=SUM, **slurm):
    bench = Bench(tmp_path / "a study")
    bench.write(body, top={"method": METHOD, "slurm": slurm})
    return bench


@pytest.fixture
def gate(tmp_path):
    yield tmp_path / "gate"
    (tmp_path / "gate").touch()
    until(lambda: not queued("-t", "running,completing"))


def gated(gate):
    """Its runs wait for a file."""
    return bench_of(gate.parent, f"while not os.path.exists({str(gate)!r}): time.sleep(0.1)\n{SUM}")


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def queued(*flags):
    return subprocess.check_output(["squeue", "-h", "-r", "-o", "%i", *flags], text=True).split()


@contextmanager
def driver(bench):
    with subprocess.Popen([*RELFW, "run", bench.study, "--json"], stdout=subprocess.PIPE) as found:
        try:
            yield found
        finally:
            found.kill()


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Of the calls of sbatch and squeue."""
    programs, log = tmp_path / "bin", tmp_path / "commands"
    programs.mkdir()
    for name in ("sbatch", "squeue"):
        (programs / name).write_text(
            f'#!/bin/sh\necho {name} "$@" >>{log}\nexec {shutil.which(name)} "$@"'
        )
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    return log


def test_a_batch_is_one_array_and_gives_what_this_machine_does(tmp_path, log):
    bench, start = bench_of(tmp_path, cpus_per_task=1, time="5"), time.monotonic()
    result = bench.run(workers=3)
    (submission,) = [line for line in log.read_text().splitlines() if line.startswith("sbatch")]
    assert "--cpus-per-task=1 --time=5 --array=0-5%3" in submission
    assert log.read_text().count("squeue") <= time.monotonic() - start + 2
    assert not bench.runs.exists()
    assert result.sample.g.tolist() == bench.run(executor=None, cache=False).sample.g.tolist()


THOUSAND_RUNS = """
import sys, numpy as np, relfw
from relfw import plugin

class Wide(plugin.Estimator):
    def estimate(self, run):
        run.evaluator.values(np.zeros((1, 2)))
        run.evaluator.values(run.rng.standard_normal((1000, 2)))

@relfw.register
def relfw_estimators():
    return {"wide": Wide}

relfw.load_study(sys.argv[1]).run("wide", max_calls=2000)
"""


def test_a_thousand_runs_are_polled_with_one_command(gate, log):
    wait = f"while a and not os.path.exists({str(gate)!r}): time.sleep(0.1)\n{SUM}"
    bench = bench_of(gate.parent, wait)
    with subprocess.Popen([sys.executable, "-c", THOUSAND_RUNS, bench.study]) as running:
        try:
            until(lambda: len(queued()) == 1000)
            log.write_text("")
            start = time.monotonic()
            until(lambda: log.read_text().count("squeue") >= 3)
            assert len(log.read_text().splitlines()) <= time.monotonic() - start + 2
        finally:
            running.send_signal(signal.SIGINT)
    until(lambda: not queued())


def test_a_killed_driver_finds_its_jobs_again(gate):
    bench = gated(gate)
    with driver(bench) as first:
        until(lambda: len(bench.starts()) == 4)
        until(
            lambda: json.loads(invoke("status", bench.study, "--json").stdout).get("in_flight") == 4
        )
        first.kill()
    jobs = queued()
    with driver(bench) as second:
        until(
            lambda: json.loads(invoke("status", bench.study, "--json").stdout)["pid"] == second.pid
        )
        assert sorted(queued()) == sorted(jobs)
        gate.touch()
        assert json.loads(second.stdout.read())["n_calls"] == 6
    assert len(bench.starts()) == 6


def test_ctrl_c_cancels_its_own_jobs_and_no_others(gate):
    bench = gated(gate)
    command = ["sbatch", "--parsable", "--hold", "-o", os.devnull, "--wrap", "true"]
    other = subprocess.check_output(command, text=True).strip()
    with driver(bench) as running:
        until(bench.starts)
        running.send_signal(signal.SIGINT)
        assert running.wait(60) == 130
    until(lambda: queued() == [other])
    subprocess.run(["scancel", other], check=True)
    assert not bench.processes()


@pytest.mark.parametrize(
    "commands",
    [
        "scancel {job}",
        "scontrol update JobId={job} EndTime=now+1",
        "scontrol requeue {job}",
        "scontrol update NodeName=node State=DOWN Reason=test; sleep 3; "
        "scontrol update NodeName=node State=RESUME",
    ],
    ids=["cancelled", "time limit", "pre-empted", "lost node"],
)
def test_a_job_that_is_ended_from_outside_is_no_failure_of_its_point(commands, gate):
    bench = gated(gate)
    with driver(bench) as running:
        until(lambda: len(bench.starts()) == 4)
        job = queued("-t", "running")[0]
        subprocess.run(commands.format(job=job), shell=True, check=False)
        until(lambda: len(bench.starts()) > 4)
        gate.touch()
        while running.poll() is None:  # SLURM holds a requeued job back for two minutes
            for held in queued("-t", "pending"):
                subprocess.run(
                    ["scontrol", "update", f"JobId={held}", "StartTime=now"], check=False
                )
            time.sleep(1)
        assert json.loads(running.stdout.read())["n_errors"] == 0
    assert len(set(bench.starts())) == 6 < len(bench.starts())


def test_the_manual_s_example_of_dask_on_slurm(tmp_path):
    pytest.importorskip("dask_jobqueue")
    bench = Bench(tmp_path / "study")
    bench.write(top={"method": {"name": "monte-carlo", "seed": 1, "max_calls": 12}})
    page = (Path(__file__).parents[2] / "docs/parallel.md").read_text("utf-8")
    (script,) = re.findall("```python\n(from dask_jobqueue.*?)```", page, re.DOTALL)
    (bench.folder / "example.py").write_text(script)
    output = subprocess.check_output([sys.executable, "example.py"], cwd=bench.folder, timeout=240)
    assert len(bench.starts()) == 12
    assert list(bench.folder.glob("slurm-*.out"))
    assert output.decode().splitlines()[0] == str(bench.run(cache=False)).splitlines()[0]
    until(lambda: not queued())


def test_a_failed_run_is_the_point_s(tmp_path):
    assert bench_of(tmp_path, "sys.exit(3)").run(on_error="fail", max_calls=2).n_errors == 2


@pytest.mark.parametrize(
    ("slurm", "message"),
    [({"partition": "none"}, "refuses the job"), ({"cpus_per_task": 64}, "never start|refuses")],
)
def test_a_job_that_cannot_start_is_reported(slurm, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bench_of(tmp_path, **slurm).run()
    until(lambda: not queued())


def test_a_controller_that_is_down_is_reported(tmp_path, monkeypatch):
    with open(os.environ["SLURM_CONF"]) as file:
        (tmp_path / "slurm.conf").write_text(file.read() + "SlurmctldPort=6999\n")
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    with pytest.raises(WorkerError, match="controller does not answer"):
        relfw.load_study(bench_of(tmp_path).study).run()
