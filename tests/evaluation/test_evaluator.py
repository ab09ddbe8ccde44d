import math
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import SIGMAS, Counted, assert_agrees, normals
from relfw.evaluation.budget import Ledger
from relfw.evaluation.evaluator import Evaluator
from relfw.support.errors import BudgetExhausted


def evaluator_of(problem, max_calls=1000, on_error="raise"):
    space, ledger = problem.inputs.space(), Ledger(max_calls)
    return Evaluator(problem, space, ledger, on_error, problem.provider, problem.failure_states)


def test_a_batch_past_the_budget_is_refused_whole():
    model = Counted(lambda x: x[:, 0])
    evaluator = evaluator_of(relfw.Problem(normals(3), model), max_calls=10)
    g = evaluator.values(np.zeros((4, 3)))
    with pytest.raises(BudgetExhausted):
        evaluator.gradients(np.zeros((4, 3)), g)
    with evaluator.limited(2), pytest.raises(BudgetExhausted):
        evaluator.values(np.zeros((3, 3)))
    assert (model.points, evaluator.remaining) == (4, 6)


def test_differences_agree_with_the_exact_gradient_in_any_units():
    inputs = {
        "E": relfw.distribution("lognormal", mean=2e11, cov=0.1),
        "t": stats.gumbel_r(1e-6, 1e-7),
    }
    u = np.array([[0.5, -1.0], [-3.0, 6.0]])
    exact = evaluator_of(relfw.Problem(inputs, "E * t^2"))
    differenced = evaluator_of(relfw.Problem(inputs, lambda E, t: E * t**2))
    found = [e.gradients(u, e.values(u), step=1e-6) for e in (exact, differenced)]
    np.testing.assert_allclose(*found, rtol=1e-5)
    assert (exact.ledger.n_calls, exact.ledger.n_gradient_calls) == (2, 2)
    assert (differenced.ledger.n_calls, differenced.ledger.n_gradient_calls) == (6, 0)


def gives_nan(x):
    return np.where(x[:, 0] > 1.5, np.nan, 1 - x[:, 0])


def crashes(x):
    if (x[:, 0] > 1.5).any():
        raise RuntimeError("mesh folded")
    return 1 - x[:, 0]


def masks(x):
    return np.ma.masked_where(x[:, 0] > 1.5, 1 - x[:, 0])


@pytest.mark.parametrize(
    ("model", "cause"), [(gives_nan, "NaN"), (masks, "NaN"), (crashes, "mesh folded")]
)
def test_a_failed_run_raises_with_its_point_and_cause(model, cause):
    with pytest.raises(relfw.ModelError, match=cause) as caught:
        relfw.estimate(relfw.Problem(normals(2), model), "monte-carlo", seed=0)
    assert caught.value.point["x1"] > 1.5
    assert f"x1={caught.value.point['x1']!r}" in str(caught.value)


@pytest.mark.parametrize("method", ["monte-carlo", "elliptical-mis"])
@pytest.mark.parametrize("model", [gives_nan, crashes])
@pytest.mark.parametrize("policy", ["fail", "safe"])
def test_failed_runs_are_counted_as_told_and_reported(method, model, policy):
    result = relfw.estimate(relfw.Problem(normals(2), model), method, seed=0, on_error=policy)
    broken = stats.norm.sf(1.5)
    assert_agrees(result, stats.norm.sf(1) - broken * (policy == "safe"))
    estimate, error = result.sample.mean(result.sample.errored)
    assert result.diagnostics["error_probability"] == estimate
    assert abs(estimate - broken) < SIGMAS * error
    assert f"{result.n_errors:,} model runs failed" in result.warnings[-1]
    assert ("upper bound" in result.warnings[-1]) == (policy == "safe")


def test_a_model_that_always_crashes_has_not_converged():
    result = relfw.estimate(relfw.Problem(normals(1), lambda x: 1 / 0), seed=0, on_error="fail")
    assert (result.converged, result.n_errors) == (False, result.n_calls)
    assert "ZeroDivisionError" in result.warnings[-1]


def test_infinite_and_largest_values_are_ordinary():
    largest = np.finfo(float).max
    problem = relfw.Problem(normals(1), lambda x: np.where(x[:, 0] > 1, -np.inf, largest))
    result = relfw.estimate(problem, "monte-carlo", seed=0)
    assert_agrees(result, stats.norm.sf(1))
    assert not result.sample.errored.any()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: x, r"shape \(\d+, 2\)"),
        (lambda x: x.sum(), "vectorized=False"),
        (lambda x: x[:, 0] > 3, "failure_states"),
        (lambda x: ["ok"] * len(x), "failure_states"),
        (lambda x: x[:, 0] + 1j, "real numbers"),
        (lambda x: None, "return statement"),
    ],
)
@pytest.mark.parametrize("policy", ["raise", "safe"])
def test_a_wrong_output_is_bad_input_under_any_policy(model, message, policy):
    with pytest.raises(relfw.InputError, match=message):
        relfw.estimate(relfw.Problem(normals(2), model), on_error=policy)


def test_a_wrong_gradient_shape_is_bad_input():
    problem = relfw.Problem(normals(5), lambda x: 3 - x[:, 0], gradient=lambda x: x[:, :2])
    with pytest.raises(relfw.InputError, match="one column for each input"):
        relfw.estimate(problem)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_function_of_one_point_is_told_how_to_say_so():
    problem = relfw.Problem({"a": stats.norm()}, lambda a: 3 - a if a > 0 else 3 + a)
    with pytest.raises(relfw.ModelError, match="vectorized=False"):
        relfw.estimate(problem)
    with pytest.raises(relfw.ModelError, match="vectorized=False"):
        relfw.estimate(relfw.Problem({"a": stats.norm()}, lambda a: math.exp(a)))


@pytest.mark.parametrize(
    ("safe", "failed", "states"), [(False, True, [True]), (0, 7, 7), ("ok", "buckled", "buckled")]
)
def test_labels(safe, failed, states):
    problem = relfw.Problem(
        normals(2), lambda x: np.where(x[:, 0] > 3, failed, safe), failure_states=states
    )
    assert_agrees(relfw.estimate(problem, seed=0), stats.norm.sf(3))


@pytest.mark.parametrize("name", ["observed", "watched"])
def test_an_observer_sees_what_was_asked_for_and_not_the_differences(name):
    observer, u = Mock(), np.ones((2, 3))
    evaluator = getattr(evaluator_of(relfw.Problem(normals(3), lambda x: x[:, 0])), name)(observer)
    evaluator.gradients(u, evaluator.values(u))
    values, gradients = observer.method_calls
    assert (values[0], values.args[1].tolist()) == ("saw_values", [1, 1])
    np.testing.assert_allclose(gradients.args[1], [[1, 0, 0]] * 2)
