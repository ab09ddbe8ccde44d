"""Derivatives from study files: on the command line, and through a solver and its cache."""

import json

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import PYTHON, invoke, write_study
from checks import SIGMAS

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PLANE = {
    "limit_state": "c - σ",
    "inputs": {"σ": NORMAL, "idle": NORMAL},
    "parameters": {"c": 3.0},
    "method": {"seed": 1},
}


def test_the_flag_adds_ranked_tables_and_json(tmp_path):
    study = write_study(tmp_path / "s.toml", PLANE)
    assert "Elasticity" not in invoke("run", study).stdout
    text = invoke("run", study, "--sensitivity").stdout
    assert text.index("Share in the failure") < text.index("\nc ") < text.index("\nidle.std")
    found = json.loads(invoke("run", study, "--sensitivity", "--json").stdout)
    by_c = found["sensitivity"]["c"]
    assert abs(by_c["value"] + stats.norm.pdf(3)) < SIGMAS * by_c["std_error"]
    assert by_c["beta_derivative"] == pytest.approx(1, abs=0.1)
    assert found["importance"]["σ"] == pytest.approx(1, abs=0.02)
    assert found["sensitivity_run"]["n_calls"] > 0


def test_a_table_asks_for_them_and_form_is_the_default_after_form(tmp_path):
    study = write_study(tmp_path / "s.toml", PLANE | {"Sensitivity": {"Parameters": "σ.std"}})
    found = json.loads(invoke("run", study, "--json", "--method", "form").stdout)["sensitivity"]
    assert list(found) == ["σ.std"]
    assert found["σ.std"]["beta_derivative"] == pytest.approx(-3, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [({"parameters": ["C"]}, "did you mean 'c'"), ({"method": "week"}, "'weak'"), (True, "table")],
)
def test_a_bad_table_stops_the_study_before_it_runs(tmp_path, table, message):
    with pytest.raises(relfw.InputError, match=rf"\[sensitivity\].*{message}"):
        relfw.load_study(write_study(tmp_path / "s.toml", PLANE | {"sensitivity": table}))


def test_the_result_is_printed_though_its_derivatives_fail(tmp_path):
    study = write_study(tmp_path / "s.toml", PLANE | {"sensitivity": {"method": "line"}})
    outcome = invoke("run", study, "--json")
    assert outcome.exit_code == 2
    assert "needs the roots" in outcome.stderr
    assert json.loads(outcome.stdout)["converged"]


def test_a_cache_resumes_derivatives(tmp_path):
    problem = relfw.Problem(
        [stats.norm()],
        lambda x, c: c - x[:, 0],
        parameters={"c": 3.0},
        parameter_gradient=lambda x, c: np.ones(len(x)),
    )
    result = relfw.estimate(problem, seed=0, cache=tmp_path / "runs")
    first, again = relfw.sensitivity(result), relfw.sensitivity(result)
    assert dict(first) == dict(again)
    assert again.n_cached == again.n_calls > first.n_cached
    assert "parameter gradients" in invoke("cache", "info", tmp_path / "runs").stdout


SOLVER = """
k = float(open("k.inp").read())
write(f"y = {k * a + 2 * b!r}")
print("d a", k, "d b 2", *(["d k", a] if "all" in sys.argv else []))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("gives", "new_runs"), [("all", 0), ("inputs", 3), (None, 3)])
def test_a_solver_runs_again_only_for_what_it_does_not_give(bench, gives, new_runs):
    """The limit is in the formula alone, so it never takes a run."""
    (bench.folder / "k.j2").write_text("{{ k }}")
    bench.write(
        SOLVER,
        "limit - y",
        top={"parameters": {"k": 1.5, "limit": 7.5}, "method": {"name": "form", "quick": True}},
        command=[*PYTHON, "solver.py", "run", str(gives)],
        templates={"case.inp": "case.inp.j2", "k.inp": "k.j2"},
        gradient=gives and {"reader": "regex", "regex": r"d (\w) (\S+)"},
    )
    study = relfw.load_study(bench.study)
    result = study.run(seed=0)
    study.sensitivity(result, parameters="limit")
    before = len(bench.starts())
    found = study.sensitivity(result, parameters=["k", "limit"])
    slopes = [found[name].beta_derivative for name in ("k", "limit")]
    assert slopes == pytest.approx([-7.5 * 1.5 / 2.5**3, 1 / 2.5], rel=1e-3)
    assert len(bench.starts()) - before == new_runs
