import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees, normals


def rooted(mean, limit_state="4.5 * sqrt(k) - sum(v)^2"):
    v = relfw.distribution("normal", mean=0, std=0.2, size=25)
    return relfw.Problem({"k": stats.norm(mean, 1), "v": v}, limit_state)


@pytest.mark.parametrize("policy", ["raise", "fail"])
def test_a_nan_that_cannot_matter_is_no_stop_and_no_alarm(policy):
    result = relfw.estimate(rooted(10), "elliptical-mis", seed=1, on_error=policy)
    assert_agrees(result, 1.759e-4)
    assert result.n_errors > 0
    assert result.warnings == []


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.slow), "form"])
def test_a_nan_that_can_matter_stops_the_run(method):
    with pytest.raises(relfw.ModelError, match="NaN at k=-"):
        relfw.estimate(rooted(4, "14 + 0.1 * sqrt(k) - sum(v)^2"), method, seed=1)


class Leap(relfw.plugin.Estimator):
    """It lands once at 12 standard deviations, and nowhere between."""

    def __init__(self, pf: float) -> None:
        self.pf = pf

    def estimate(self, run):
        run.evaluator.values(np.array([[0.0, 0], [-12, 0], [0, 1]]))
        return relfw.plugin.Estimate(self.pf, None, None, True)


class Plugin:
    @relfw.hookimpl
    def relfw_estimators(self):
        return {"leap": Leap}


@pytest.mark.parametrize(("edge", "pf"), [(4, 1e-4), (11, 1e-32), (11, 0.0)])
def test_a_remote_nan_is_held_against_pf_and_traced_inwards(install, edge, pf):
    install(Plugin())
    assert relfw.estimate(relfw.Problem(normals(2), "sqrt(11 + x1)"), "leap", pf=1e-4).n_errors == 1
    problem = relfw.Problem(normals(2), f"sqrt({edge} + x1)")
    with pytest.raises(relfw.ModelError, match="NaN at x1=-"):
        relfw.estimate(problem, "leap", pf=pf)
    assert "failed" in relfw.estimate(problem, "leap", pf=pf, on_error="fail").warnings[-1]


def unpacks_two(x):
    a, b = x
    return 6 - a - b


def unpacks_three(x):
    a, b, c = x
    return 6 - a - b - c


@pytest.mark.parametrize("method", ["auto", "form", "monte-carlo"])
@pytest.mark.parametrize(
    ("model", "size"), [(unpacks_two, 2), (unpacks_three, 3), (lambda x: 9 - np.ones(3) @ x, 3)]
)
def test_a_function_of_one_array_is_told_how_to_say_so(model, size, method):
    with pytest.raises(relfw.ModelError, match=r"pass vectorized=False\.$"):
        relfw.estimate(relfw.Problem(normals(size), model), method, seed=1)


def test_the_advice_is_also_given_where_failed_runs_are_counted():
    problem = relfw.Problem(normals(2), unpacks_two)
    result = relfw.estimate(problem, "form", seed=1, on_error="fail", max_calls=50)
    assert "vectorized=False" in result.warnings[-1]


def test_a_wrapper_that_hides_the_arguments_is_named():
    problem = relfw.Problem(normals(2), lambda *given: (lambda x1, x2: x1 - x2)(*given))
    with pytest.raises(relfw.ModelError, match=r"functools\.wraps"):
        relfw.estimate(problem, seed=1)


@pytest.mark.parametrize(
    ("model", "vectorized"),
    [(lambda x: float(x) ** 0.6 - 0.5, False), (lambda x: np.emath.power(x, 0.6) - 0.5, True)],
)
def test_a_complex_value_is_a_failed_run(model, vectorized):
    problem = relfw.Problem({"x": stats.norm(3, 1)}, model, vectorized=vectorized)
    with pytest.raises(relfw.ModelError, match="a complex number at x=-"):
        relfw.estimate(problem, "design-point-is", seed=1)
    assert_agrees(relfw.estimate(problem, "design-point-is", seed=1, on_error="fail"), 3.626e-3)
