"""Gradient readers, and the chain rule through the formula and the transform."""

import shutil

import numpy as np
import pytest

import relfw
from bench import PYTHON, evaluator_for, invoke, values_at, write_study
from relfw.evaluation import run_directories

INPUTS = {
    "b": {"distribution": "lognormal", "mean": 2, "cov": 0.3},
    "c": {"distribution": "normal", "mean": 5, "std": 2},
    "a": {"distribution": "normal", "mean": 1, "std": 0.5},
}
OUTPUTS = {name: {"file": "case.out", "regex": rf"{name} = (\S+)"} for name in "yz"}
POINTS = [[0.3, -1, 2], [-2, 0.5, 0.1]]
BODY = """
import json
d = {"y": {"a": b, "b": a}, "z": {"a": 2 * a, "b": 0}}
if sys.argv[1] == "run":
    write(f"y = {a * b!r} z = {a * a!r}")
else:
    assert "y" in open("case.out").read()
if sys.argv[1] == "adjoint" or "both" in sys.argv:
    print(*(f"d{o}/d{i.upper()} {d[o][i]!r}" for o in d for i in "ab"), sep="\\n")
    write(json.dumps({"d": d}), "d.json")
    write(f"the gradient\\n{a!r}, {b!r}\\n0 {2 * a!r}", "d.txt")
"""
READERS = [
    {"reader": "regex", "regex": r"d(\w)/d(\w) (\S+)"},
    {"reader": "json", "file": "d.json", "path": "d"},
    {"reader": "list", "file": "d.txt", "inputs": ["b", "a"], "outputs": ["y", "z"]},
]
ON_REQUEST = {"gradient_command": [*PYTHON, "solver.py", "adjoint"]}
WITH_RUN = {"command": [*PYTHON, "solver.py", "run", "both"]}


def write(bench, reader=READERS[0], mode=ON_REQUEST, formula="c * a - y^2 + exp(z)", **more):
    top = {"inputs": INPUTS}
    return bench.write(BODY, formula, top=top, outputs=OUTPUTS, gradient=reader, **mode, **more)


@pytest.mark.parametrize("mode", [ON_REQUEST, WITH_RUN])
@pytest.mark.parametrize("reader", READERS)
def test_the_chain_rule_with_no_second_run(bench, reader, mode):
    twin = {"limit_state": "c * a - (a * b)^2 + exp(a^2)", "inputs": INPUTS}
    exact = values_at(write_study(bench.folder / "twin.toml", twin), POINTS, gradient=True)
    write(bench, reader, mode)
    np.testing.assert_allclose(bench.at(*POINTS, gradient=True), exact, rtol=1e-12)
    assert len(bench.starts()) == 2
    assert not bench.runs.exists()


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_one_run_and_one_adjoint_serve_every_limit_state(bench, system):
    choice = {"series": "min", "parallel": "max"}[system]
    twin = {"limit_state": f"{choice}(c - 3 * a * b, a^2 - 1)", "inputs": INPUTS}
    exact = values_at(write_study(bench.folder / "twin.toml", twin), POINTS, gradient=True)
    model = {"outputs": OUTPUTS, "gradient": READERS[0], **ON_REQUEST}
    parts, top = {"one": "c - 3 * y", "two": "z - 1"}, {"inputs": INPUTS, "system": system}
    bench.write(BODY, parts, top=top, **model)
    np.testing.assert_allclose(bench.at(*POINTS, gradient=True), exact, rtol=1e-12)
    assert (len(bench.starts()), len(bench.starts("adjoint"))) == (2, 2)


def test_a_constant_needs_no_derivative(bench):
    template, top = "{{ a * k }} {{ b }}", {"inputs": INPUTS | {"k": 1}}
    write(bench)
    expected = bench.at(*POINTS, gradient=True)
    model = {"outputs": OUTPUTS, "gradient": READERS[0], **ON_REQUEST}
    bench.write(BODY, "c * a - y^2 + exp(z)", template, top, **model)
    np.testing.assert_array_equal(bench.at(*POINTS, gradient=True), expected)


def test_an_adjoint_runs_only_when_asked_and_only_once(bench):
    problem, u = relfw.load_study(write(bench)).problem, np.array(POINTS)
    for _ in range(2):
        with evaluator_for(problem, bench.cache) as evaluator:
            evaluator.gradients(u[:1], evaluator.values(u)[:1])
        assert (len(bench.starts()), len(bench.starts("adjoint"))) == (2, 1)


def test_a_run_still_waits_for_its_adjoint_after_an_interruption(bench):
    problem = relfw.load_study(write(bench)).problem

    def interrupted():
        with evaluator_for(problem, bench.cache) as evaluator:
            evaluator.values(np.array(POINTS))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    bench.at(*POINTS, gradient=True, cache=bench.cache)
    assert (len(bench.starts()), len(bench.starts("adjoint"))) == (2, 2)


@pytest.mark.parametrize(("keep", "runs"), [(False, 4), (True, 2)])
def test_a_later_gradient_repeats_a_run_only_if_its_files_are_gone(bench, keep, runs, caplog):
    write(bench, keep_runs=keep)
    bench.at(*POINTS, cache=bench.cache)
    later = bench.at(*POINTS, gradient=True, cache=bench.cache)
    assert len(bench.starts()) == runs
    assert ("files are gone" in caplog.text) != keep
    shutil.rmtree(bench.cache)
    np.testing.assert_array_equal(later, bench.at(*POINTS, gradient=True))


def test_held_runs_are_bounded(bench, monkeypatch):
    monkeypatch.setattr(run_directories, "_HELD_BYTES", 1)
    monkeypatch.setattr(run_directories, "_LEAST_HELD", 3)
    u = np.random.default_rng(0).standard_normal((6, 3))
    with evaluator_for(relfw.load_study(write(bench)).problem) as evaluator:
        evaluator.gradients(u[3:], evaluator.values(u)[3:])
        assert len(list((bench.runs / "held").iterdir())) == 3
    assert len(bench.starts()) == 6


def test_a_new_formula_reuses_the_derivatives(bench):
    for formula in ("y", "z"):
        write(bench, mode=WITH_RUN, formula=formula)
        found = bench.at([0, 0, 2], gradient=True, cache=bench.cache)
    assert found.tolist() == [[0, 0, 2 * 2 * 0.5]]
    assert len(bench.starts()) == 1


@pytest.mark.parametrize("mode", [ON_REQUEST, WITH_RUN])
def test_a_missing_derivative_is_never_taken_for_zero(bench, mode):
    write(bench, {"reader": "regex", "regex": r"d(\w)/d(A) (\S+)"}, mode)
    with pytest.raises(relfw.ModelError, match="derivative of y by b was not found"):
        bench.at(*POINTS, gradient=True)
    assert np.isnan(bench.at(*POINTS, gradient=True, on_error="safe")).all()


def test_nor_is_one_that_an_earlier_formula_did_without(bench):
    reader = {"reader": "regex", "regex": r"dy/d(\w) (\S+)", "output": "y"}
    write(bench, reader, WITH_RUN, "y")
    bench.at(*POINTS, gradient=True, cache=bench.cache)
    write(bench, reader, WITH_RUN, "y + z")
    with pytest.raises(relfw.ModelError, match="no gradient of z"):
        bench.at(*POINTS, gradient=True, cache=bench.cache)


def test_check_finds_a_wrong_gradient(bench):
    assert "it agrees" in invoke("check", write(bench), "--gradient").stdout
    swapped = READERS[0] | {"names": {"A": "b", "B": "a"}}
    outcome = invoke("check", write(bench, swapped, formula="y"), "--gradient")
    assert outcome.exit_code == 1
    assert "off the finite differences" in outcome.stderr
