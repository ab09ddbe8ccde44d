"""A resume whose replay no longer asks for the stored points."""

import json
import os
import platform
import shutil
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import zarr

import relfw
from bench import answer
from checks import Counted
from relfw import plugin
from relfw.estimation import resuming
from relfw.evaluation.evaluator import Evaluator

MACHINE = {}
"""How the stand-in machine rounds, and after how many batches its job ends."""


@dataclass(frozen=True)
class Chained(plugin.Estimator):
    """Four batches, or with earlier runs a check of them and one batch."""

    def estimate(self, run):
        evaluator = run.evaluator
        u = run.rng.standard_normal((4, 10, evaluator.space.dimension))
        u[1:] += MACHINE["error"] + (run.target_cov or 0)
        batches = u if run.earlier is None else [run.earlier.u[:5], u[1]]
        for number, batch in enumerate(batches):
            if number == MACHINE["batches"]:
                raise KeyboardInterrupt
            g = evaluator.values(batch)
        return plugin.Estimate(float(np.mean(1 / (2 + np.abs(g)))), None, None, True)


@dataclass(frozen=True)
class Learner(Chained):
    capabilities = plugin.Capabilities(earlier_runs=True)


class Plugin:
    @relfw.hookimpl
    def relfw_estimators(self):
        return {"chained": Chained, "learner": Learner}


@pytest.fixture
def run(install, tmp_path, monkeypatch, caplog):
    """Gives the result, the new runs, and the messages that came before the first of them."""
    install(Plugin())
    model = Counted(lambda x: 3 - np.log(x).sum(axis=1))
    problem = relfw.Problem(relfw.distribution("lognormal", mean=1e9, cov=0.2, size=2), model)
    # Its repeats would blur the counts.
    monkeypatch.setattr(Evaluator, "guarded", lambda evaluator, batch_size: evaluator)

    def run(method="learner", error=0.0, cpu="old", batches=None, **settings):
        MACHINE.update(error=error, batches=batches)
        monkeypatch.setattr(resuming, "this_machine", lambda: {"CPU": cpu})
        before, said = model.points, []
        caplog.clear()
        monkeypatch.setattr(caplog.handler, "filters", [lambda record: model.points == before])
        try:
            settings = {"seed": 1, "cache": tmp_path / "c"} | settings
            result = relfw.estimate(problem, method, **settings)
        except KeyboardInterrupt:
            result = None
        said += [message for message in caplog.messages if "--start-from" not in message]
        return result, model.points - before, " ".join(said)

    return run


def as_if_released(cache):
    shutil.rmtree(cache / "trails")
    for file in cache.glob("tables/*/zarr.json"):
        metadata = json.loads(file.read_text())
        del metadata["attributes"]["trails"]
        file.write_text(json.dumps(metadata))


@pytest.mark.parametrize("method", ["chained", "learner"])
@pytest.mark.parametrize("error", [1e-15, 2e-7])
def test_points_that_differ_by_rounding_are_not_run_again(run, method, error):
    run(method, batches=3)
    first, new, said = run(method, error, "new")
    assert (new, first.warnings) == (10, [])
    assert "another CPU type or release (CPU old, now new)" in said
    assert first.pf == pytest.approx(run(method, cache=False)[0].pf, rel=1e-6)
    again, new, said = run(method, error, "new")
    assert (answer(again), new, said) == (answer(first), 0, "")


@pytest.mark.parametrize("cpu", ["new", "old"])
def test_other_points_restart_from_the_stored_runs_and_that_resumes_too(run, cpu, tmp_path):
    original = run()[0]
    shutil.copytree(tmp_path / "c", tmp_path / "copy")
    whole, new, said = run(error=0.1, cpu=cpu, cache=tmp_path / "copy")
    assert (new, whole.diagnostics["earlier_runs"]) == (10, {"used": 40})
    assert "starts again with the cache's 40 runs" in said
    assert whole.warnings == [resuming.RESTARTED]
    assert run(error=0.1, cpu=cpu, batches=1)[1] == 0
    for expected in (10, 0):
        again, new, said = run(error=0.1, cpu=cpu)
        assert (answer(again), new) == (answer(whole), expected)
    assert said == ""
    back, new, _ = run()
    assert (answer(back), new) == (answer(original), 0)
    assert run(error=0.2, cpu="third")[0].diagnostics["earlier_runs"] == {"used": 50}
    assert zarr.open(tmp_path / "c", mode="r").members(max_depth=None)  # with no warning


def test_a_method_that_cannot_learn_says_what_is_lost(run):
    run("chained")
    result, new, said = run("chained", 0.1, "new")
    assert (new, "up to 30 stored runs will go unused" in said) == (30, True)
    assert answer(result) == answer(run("chained", 0.1, cache=False)[0])


def test_a_new_budget_on_a_new_machine_still_uses_the_stored_runs(run):
    run(batches=3, max_calls=100)
    assert run(error=0.1, cpu="new", max_calls=200)[0].warnings == [resuming.RESTARTED]


@pytest.mark.parametrize("change", [{}, {"seed": 2}, {"target_cov": 0.1}, {"on_error": "fail"}])
def test_on_one_machine_a_seed_alone_fixes_the_result(run, change):
    run(seed=3)
    run(batches=2)
    result, _, said = run(**change)
    assert (answer(result), said) == (answer(run(cache=False, **change)[0]), "")


def test_a_gap_in_the_stored_runs_is_filled_and_changes_nothing(run, tmp_path):
    whole = run()[0]
    shutil.rmtree(sorted(tmp_path.glob("c/tables/*/*/"))[0])
    result, new, said = run()
    assert (answer(result), new, said) == (answer(whole), 10, "")
    assert run(error=0.1)[1] == 10


@pytest.mark.parametrize(("error", "restarts"), [(0, False), (1e-15, False), (0.1, True)])
def test_a_cache_with_no_trails_is_put_to_use(run, tmp_path, error, restarts):
    run(batches=3)
    as_if_released(tmp_path / "c")
    result, new, said = run(error=error)
    assert (new, "older release" in said, bool(result.warnings)) == (10, error > 0, restarts)
    assert answer(run(error=error)[0]) == answer(result)


def test_a_solver_resumes_though_it_sees_only_some_inputs(run, bench):
    law = {"distribution": "gumbel", "mean": 0, "std": 1}
    top = {"method": {"name": "learner", "seed": 1}, "inputs": dict.fromkeys("rba", law)}
    bench.write(limit_state="3 + r - y", top=top)
    for error in (0, 0.1):
        MACHINE.update(error=error, batches=None if error else 2)
        try:
            result = bench.run()
        except KeyboardInterrupt:
            assert len(bench.starts()) == 20
    assert (len(bench.starts()), result.n_cached) == (30, 5)


AUTO = """
import sys, relfw
inputs = {"x": relfw.distribution("lognormal", mean=1, std=0.2, size=30)}
result = relfw.estimate(relfw.Problem(inputs, "34.5 - sum(x)"), seed=1, cache=sys.argv[1])
print(result.n_calls - result.n_cached + result.n_gradient_calls, result.pf)
"""


@pytest.mark.slow
def test_auto_on_another_cpu_type_pays_for_at_most_half(tmp_path):
    if platform.machine() != "x86_64" or not resuming.this_machine()["CPU"]:
        pytest.skip("It needs OpenBLAS's kernels for x86.")

    def on(kernels):
        environment = os.environ | {"OPENBLAS_CORETYPE": kernels}
        command = [sys.executable, "-c", AUTO, tmp_path]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return *map(float, done.stdout.split()), done.stderr

    (first, _, quiet), (second, pf, said) = on("Sandybridge"), on("Prescott")
    assert second <= first / 2
    assert pf == pytest.approx(6.05e-5, rel=0.2)
    assert (quiet, "another CPU type" in said) == ("", True)
