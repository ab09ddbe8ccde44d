import json
import multiprocessing
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest

import relfw
from bench import SUM, answer, invoke, wait_until
from checks import normals
from relfw.evaluation import pools
from relfw.support.errors import WorkerError

WEIGHTS = np.random.default_rng(0).standard_normal(30) / 30**0.5
COUNTING = {"method": "monte-carlo", "seed": 1, "max_calls": 40}


class Inline(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        warnings.catch_warnings(action="ignore"),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=100,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def linear():
    weights = WEIGHTS
    return relfw.Problem(normals(30), lambda x: 3 - x @ weights)


def dying(when):
    """Ends the worker that runs it, at points that `when` picks."""
    return relfw.Problem(
        normals(1), lambda x: os._exit(9) if when(x[0]) else 1 - x[0], vectorized=False
    )


def test_workers_run_a_lambda_and_change_no_bit():
    serial = relfw.estimate(linear(), seed=1, target_cov=0.1)
    parallel = relfw.estimate(linear(), seed=1, target_cov=0.1, workers=2)
    assert answer(parallel) == answer(serial)
    assert parallel.sample.g.tobytes() == serial.sample.g.tobytes()


def test_workers_are_other_processes_and_end_with_the_run():
    problem = relfw.Problem(normals(1), lambda x: os.getpid(), vectorized=False)
    workers = set(relfw.estimate(problem, workers=2, **COUNTING).sample.g.astype(int).tolist())
    assert len(workers - {os.getpid()}) == 2
    assert not any(map(psutil.pid_exists, workers))


@pytest.mark.slow
@pytest.mark.parametrize("make", [Inline, ThreadPoolExecutor, process_pool])
def test_any_executor_runs_a_lambda_or_a_solver_and_stays_open(make, bench):
    bench.write()
    with make() as executor:
        found = relfw.estimate(linear(), seed=1, target_cov=0.2, executor=executor)
        solved = bench.run(executor=executor)
    assert answer(found) == answer(relfw.estimate(linear(), seed=1, target_cov=0.2))
    assert answer(solved) == answer(bench.run(cache=False))


def test_solvers_really_run_side_by_side(bench):
    bench.write(
        "while len(open(starts.name).readlines()) < 3: time.sleep(0.01)\n" + SUM, timeout=60
    )
    assert bench.run(workers=3).n_errors == 0


def test_the_first_failure_is_raised_and_the_runs_in_flight_are_kept(bench):
    bench.write("assert a > -0.5\ntime.sleep(0.1)\n" + SUM)
    messages = []
    for settings in ({"cache": False}, {"workers": 4}):
        (bench.folder / "starts").write_text("")
        with pytest.raises(relfw.ModelError) as caught:
            bench.run(**settings)
        messages.append(caught.value.point)
    assert messages[0] == messages[1]
    bench.run(on_error="safe", workers=4)
    assert len(bench.starts()) == 12


@pytest.mark.slow
def test_a_dead_worker_costs_only_its_own_run(tmp_path):
    def once(x):
        with open(tmp_path / "calls", "a") as calls:
            print(x, file=calls)
        return x > 1 and not (tmp_path / "died").exists() and not (tmp_path / "died").touch()

    result = relfw.estimate(dying(once), workers=2, **COUNTING)
    assert answer(result) == answer(relfw.estimate(dying(lambda x: False), **COUNTING))
    calls = (tmp_path / "calls").read_text().split()
    assert len(set(calls)) == 40 < len(calls) <= 42


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_point_that_kills_every_worker_is_a_failed_run(vectorized):
    settings = COUNTING | {"max_calls": 4}
    worst = relfw.estimate(dying(lambda x: False), **settings).sample.points.max()
    problem = relfw.Problem(
        normals(1), lambda x: os._exit(9) if worst in x else x.sum(-1), vectorized=vectorized
    )
    result = relfw.estimate(problem, workers=2, on_error="fail", **settings)
    assert result.sample.points[result.sample.errored].tolist() == [[worst]]
    assert "worker process died" in result.warnings[-1]


@pytest.mark.slow
def test_the_programs_of_a_dead_worker_end_before_its_point_runs_again(tmp_path):
    def model(x):
        with suppress(FileExistsError), open(tmp_path / "pid", "x") as file:
            print(subprocess.Popen(["sleep", "300"]).pid, x[0], file=file, flush=True)
            os._exit(9)
        pid, *point = (tmp_path / "pid").read_text().split() or [0]
        with suppress(psutil.NoSuchProcess):
            if point == [str(x[0])]:
                assert psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return 1 - x[0]

    problem = relfw.Problem(normals(1), model, vectorized=False)
    assert relfw.estimate(problem, workers=2, **COUNTING).n_calls == 40


FEW_FILES = """
import resource, sys, relfw
problem = relfw.Problem([relfw.distribution("normal", mean=0, std=1)], lambda x: 1 - x[:, 0])
resource.setrlimit(resource.RLIMIT_NOFILE, (24, int(sys.argv[1])))
try:
    print(relfw.estimate(problem, "monte-carlo", max_calls=200, workers=3).n_calls)
except relfw.RelfwError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("hard", "printed"), [(200, "200"), (24, "ulimit -n")])
def test_a_low_limit_on_open_files_is_raised_or_named(hard, printed):
    command = [sys.executable, "-c", FEW_FILES, str(hard)]
    assert printed in subprocess.run(command, capture_output=True, text=True, timeout=300).stdout


def test_a_broken_executor_is_no_failure_of_the_model(tmp_path):
    with process_pool() as executor, pytest.raises(WorkerError, match="with a new one"):
        relfw.estimate(dying(lambda x: True), executor=executor, on_error="safe", cache=tmp_path)
    assert not list(tmp_path.glob("tables/*/*/"))


def test_bad_settings():
    lock = threading.Lock()
    for settings, message in [
        ({"workers": 0}, "workers cannot be 0"),
        ({"workers": 10**6}, "4096"),
        ({"workers": 2}, "cannot be sent to a worker"),
        ({"executor": 2}, "executor takes"),
        ({"executor": "absent.json"}, "neither a scheduler file nor an address"),
        ({"executor": "C:\\absent.json"}, "neither a scheduler file nor an address"),
        ({"cache": 1}, "cache takes"),
    ]:
        with pytest.raises(relfw.InputError, match=message):
            relfw.estimate(relfw.Problem(normals(1), lambda x: lock and x[:, 0]), **settings)


@pytest.mark.slow
def test_dask_runs_a_lambda_on_loopback(client):
    found = relfw.estimate(linear(), seed=1, target_cov=0.2, executor=client)
    assert answer(found) == answer(relfw.estimate(linear(), seed=1, target_cov=0.2))
    sockets = []
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            sockets += process.net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_study_or_a_flag_names_the_scheduler(client, bench):
    body = 'write(f"y = {os.getppid()}")'
    workers = set(client.run(os.getpid).values())
    (bench.folder / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    bench.write(body, "y", top={"method": {"max_calls": 8, "scheduler": "scheduler.json"}})
    assert set(bench.run().sample.g) <= workers
    bench.write(body, "y")
    outcome = invoke("run", bench.study, "--scheduler", client.scheduler.address, "--json")
    assert json.loads(outcome.stdout)["n_calls"] == 12
    assert set(bench.run().sample.g) <= workers


@pytest.mark.slow
def test_a_dead_dask_worker_is_laid_at_the_right_door(client):
    settings = COUNTING | {"max_calls": 10}
    worst = relfw.estimate(dying(lambda x: False), **settings).sample.points.max()
    result = relfw.estimate(
        dying(lambda x: x == worst), executor=client, on_error="fail", **settings
    )
    assert result.sample.points[result.sample.errored].tolist() == [[worst]]


def test_a_result_counts_though_its_dask_worker_dies_just_after(client, monkeypatch):
    gather = client._gather

    async def then_lost(futures, *arguments, **options):
        results = await gather(futures, *arguments, **options)
        for future in futures:
            future._state.lose()
        return results

    monkeypatch.setattr(client, "_gather", then_lost)
    found = relfw.estimate(linear(), executor=client, **COUNTING)
    assert answer(found) == answer(relfw.estimate(linear(), **COUNTING))


@pytest.mark.slow
def test_a_cluster_with_no_workers_says_so_and_is_waited_for(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_NO_WORKERS_SECONDS", 0)
    with (
        warnings.catch_warnings(action="ignore"),
        ThreadPoolExecutor(1) as thread,
        distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        settings = COUNTING | {"max_calls": 2}  # so that none is left to send
        running = thread.submit(relfw.estimate, linear(), executor=client, **settings)
        wait_until(lambda: "has no workers" in caplog.text)
        cluster.scale(1)
        assert running.result().n_calls == 2
