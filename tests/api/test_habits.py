"""What users of other Python tools and commands expect to find."""

import pickle
import sys
from importlib import metadata

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import relfw
from bench import invoke
from checks import normals


def test_the_version_and_the_short_help():
    assert relfw.__version__ == metadata.version("relfw")
    assert invoke("--version").stdout == f"relfw {relfw.__version__}\n"
    for command in ([], ["run"], ["cache", "info"]):
        assert invoke(*command, "-h").stdout == invoke(*command, "--help").stdout != ""


def test_tables_for_pandas(tmp_path):
    inputs = {"weight": stats.norm(), "b": stats.norm()}
    problem = relfw.Problem(inputs, "limit - weight", parameters={"limit": 2.0})
    result = relfw.estimate(problem, "monte-carlo", seed=0)
    frame = result.sample.to_frame()
    assert list(frame) == ["weight", "b", "g", "failed", "weight_"]
    assert frame.weight_[frame.failed].sum() == pytest.approx(result.pf)
    np.testing.assert_allclose(frame.g, 2 - frame.weight)
    result.save(tmp_path / "saved")
    assert relfw.load_result(tmp_path / "saved").sample.to_frame().equals(frame)
    derivatives = relfw.sensitivity(result)
    assert derivatives.to_frame().elasticity["limit"] == derivatives["limit"].elasticity
    curve = relfw.curve(problem, "limit", [2, 2.2], seed=0, target_cov=0.2).to_frame()
    assert curve.beta.tolist() == pytest.approx(curve.limit.tolist(), abs=0.1)


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    result = relfw.estimate(relfw.Problem(normals(1), "1 - x1"), "monte-carlo", seed=0)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.sample.to_frame()


def test_a_notebook_that_has_shown_a_figure_does_not_find_it_open(monkeypatch):
    pyplot.switch_backend("agg")
    figure = relfw.estimate(relfw.Problem(normals(2), "2 - x1"), "form").plot("regions")
    figure._repr_mimebundle_()
    assert pyplot.fignum_exists(figure.number)
    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_()
    assert not pyplot.fignum_exists(figure.number)
    assert pickle.loads(pickle.dumps(figure)).axes


def test_derivatives_follow_form_with_no_method_named():
    result = relfw.estimate(relfw.Problem(normals(2), "2 - x1"), "form")
    assert relfw.sensitivity(result)["x1.mean"].beta_derivative == pytest.approx(-1, 1e-3)


def test_pf_comes_before_its_derivatives_and_a_solver_without_a_gradient_is_asked_for_none(bench):
    top = {"limit_state": "limit - y", "parameters": {"limit": 4.0}}
    top |= {"method": {"name": "form", "quick": True}, "sensitivity": {"max_calls": 40}}
    output = invoke("run", bench.write(top=top)).output
    assert output.index("Failure probability") < output.index("up to 40 more runs")
    assert "dPf/ds" in output
    assert "gradients" not in output
