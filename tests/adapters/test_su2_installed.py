"""The small SU2 example, run by a real SU2."""

import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import relfw
from bench import invoke, values_at, write_study

EXAMPLE = Path(__file__).parents[2] / "docs/examples/su2"
SU2 = shutil.which("SU2_CFD_AD", path=os.environ.get("SU2_RUN"))
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not SU2, reason="SU2 is not installed")]


@pytest.fixture
def study(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "su2", ignore=shutil.ignore_patterns("*.cache"))
    return tmp_path / "su2/small.toml"


def change(study, top=(), **model):
    document = tomllib.loads(study.read_text()) | dict(top)
    document["model"] = {k: v for k, v in (document["model"] | model).items() if v is not None}
    write_study(study, document)


def assert_gradient_is_that_of_differences(study, direction):
    ahead, behind = values_at(study, [0.05 * direction, -0.05 * direction])
    (gradient,) = values_at(study, [0 * direction], gradient=True)
    assert gradient @ direction == pytest.approx((ahead - behind) / 0.1, rel=0.01)


def test_the_drag_is_near_that_on_su2_s_own_fine_mesh(study):
    assert 0.026 - values_at(study, [np.zeros(20)])[0] == pytest.approx(0.02148, rel=0.06)


def test_the_gradient_by_the_bumps(study):
    assert_gradient_is_that_of_differences(study, np.linspace(0, 0.4, 20))


def test_the_gradient_by_the_incidence(study):
    inputs = {"aoa": {"distribution": "normal", "mean": 1.25, "std": 0.05}}
    change(study, {"inputs": inputs}, bumps=None, options={"AOA": "aoa"})
    assert_gradient_is_that_of_differences(study, np.ones(1))


def test_a_run_that_meets_its_iteration_limit_fails_and_shows_its_residuals(study):
    change(study, options={"ITER": 5})
    done = invoke("check", study)
    assert done.exit_code == 1
    assert "raise ITER" in done.stderr
    assert "Exit Success" not in done.stderr


def test_a_misspelt_marker_is_refused(study):
    change(study, options={"MARKER_MONITORING": "( Airfoil )"})
    done = invoke("check", study)
    assert done.exit_code == 2
    assert "'airfoil'" in done.stderr


def test_a_first_try_with_a_small_budget_runs_the_adjoint(study):
    result = relfw.load_study(study).run(max_calls=4)
    assert (result.n_calls, result.n_gradient_calls, result.converged) == (3, 1, False)
