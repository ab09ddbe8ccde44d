import numpy as np
import pytest
from scipy import stats

import relfw
from benchmarks.design_problems import CASES, normal
from checks import SIGMAS
from relfw import InputError, Problem

tail = stats.norm.sf


def of_capacity(capacity, **options):
    """β is the capacity, which depends on t."""
    return Problem(
        normal(size=3), lambda u, t: capacity(t) - u.sum(1) / 3**0.5, parameters={"t": 1}, **options
    )


def assert_meets(found, true_pf):
    assert found.converged, found
    assert abs(np.log(true_pf / found.target)) < SIGMAS * 0.05
    assert abs(np.log(found.result.pf / true_pf)) < SIGMAS * found.result.cov


@pytest.mark.slow
def test_where_the_surrogate_is_rough_the_checks_steer():
    case = CASES["3 double cone, 1e-06"]
    found = case.ask(seed=0)
    assert_meets(found, stats.beta(0.5, 9.5).sf(found.value**2))
    assert abs(found.value - case.truth) < SIGMAS * found.std_error


def test_a_parameter_that_acts_nonlinearly():
    seen = []

    def capacity(t):
        seen.append(t)
        return t**2

    found = relfw.solve(of_capacity(capacity), "t", beta=4, bounds=(0.5, 4), seed=0)
    assert_meets(found, tail(found.value**2))
    assert abs(found.value - 2) < SIGMAS * found.std_error < 0.02
    assert found.ci[0] <= found.value <= found.ci[1]
    assert found.result.problem.parameters == {"t": found.value}
    assert all(isinstance(t, float) and 0.5 <= t <= 4 for t in seen)
    assert found.n_calls < 500
    assert not found.warnings
    slope = relfw.sensitivity(found.result, parameters="t")["t"].beta_derivative
    assert slope == pytest.approx(4, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1 exponential", "2 four-branch, 1e-09", "own: bars, solve"])
def test_reference_problems(name):
    found = CASES[name].ask(seed=0)
    assert_meets(found, CASES[name].pf(found.value))
    assert found.n_calls < 900


CORRELATED = relfw.Joint(
    {"R": normal(10, 1), "S": normal(5, 1)},
    relfw.copula("gaussian", kind="copula", correlation=0.5),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "vary", "bounds", "true"),
    [
        (CORRELATED, "R.mean", (6, 12), lambda mean: tail(mean - 5)),
        (CORRELATED, "S.std", (0.5, 3), lambda std: tail(5 / (1 + std**2 - std) ** 0.5)),
        (
            {"R": relfw.distribution("uniform", mean=10, std=3**-0.5), "S": stats.expon()},
            "R.mean",
            (4, 15),
            lambda mean: np.exp(-mean) * np.sinh(1),
        ),
        (
            {"R": normal(10, 1), "S": normal("R / 2", 1)},
            "R.mean",
            (4, 12),
            lambda m: tail(m / 5**0.5),
        ),
    ],
)
def test_a_law_s_parameter(inputs, vary, bounds, true):
    found = relfw.solve(Problem(inputs, lambda R, S: R - S), vary, pf=1e-3, bounds=bounds, seed=0)
    assert_meets(found, true(found.value))


@pytest.mark.slow
def test_a_model_that_gives_labels():
    problem = Problem(
        normal(size=2),
        lambda u, t: np.where(u.sum(1) > t, "bent", "fine"),
        parameters={"t": 3},
        failure_states=["bent"],
    )
    found = relfw.solve(problem, "t", pf=1e-3, bounds=(2, 6), seed=0)
    assert_meets(found, tail(found.value / 2**0.5))


@pytest.mark.slow
@pytest.mark.parametrize(("bounds", "nearest"), [((1, 3), 3), ((4.5, 6), 4.5), ((20, 30), 20)])
def test_a_target_out_of_reach_gives_the_nearest(bounds, nearest):
    found = relfw.solve(of_capacity(lambda t: t), "t", beta=4, bounds=bounds, seed=0)
    assert not found.converged
    assert found.value == nearest
    assert "cannot be met within the bounds" in found.warnings[0]
    assert found.result.ci[0] / 1.1 <= tail(nearest) <= 1.1 * found.result.ci[1]


@pytest.mark.slow
def test_a_pf_that_is_not_monotone_is_said_to_be():
    problem = of_capacity(lambda t: 4.5 - (t - 2) ** 2)
    found = relfw.solve(problem, "t", beta=3.5, bounds=(0.5, 3.5), seed=0)
    assert found.value == pytest.approx(1, abs=0.02)
    assert "not monotone" in found.warnings[0]
    assert "met near" in found.warnings[0]


@pytest.mark.slow
def test_a_surrogate_that_bends_over_wide_bounds_raises_no_alarm():
    found = relfw.solve(of_capacity(lambda t: t), "t", beta=3, bounds=(1e-3, 1e4), seed=0)
    assert_meets(found, tail(found.value))
    assert not found.warnings


@pytest.mark.slow
@pytest.mark.parametrize("beta", [3, 4])
def test_a_flat_pf_is_said_to_be(beta):
    found = relfw.solve(of_capacity(lambda t: 3), "t", beta=beta, bounds=(0, 5), seed=0)
    assert not found.converged
    assert any("Pf is flat" in warning for warning in found.warnings)
    assert found.ci == (0, 5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vary": "tt"}, "did you mean 't'"),
        ({"vary": "x1"}, "'x1.mean'"),
        ({"vary": "x1.std", "bounds": (0, 2)}, "At the lower bound of 'x1.std'"),
        ({"bounds": (2, 1)}, "lower and a higher"),
        ({"bounds": (1, np.inf)}, "finite"),
        ({"bounds": 3}, "lower and a higher"),
        ({"beta": 3}, "one target"),
        ({"pf": 3.8}, "write beta"),
        ({"max_calls": 5}, "at least 20"),
        ({"sed": 1}, "did you mean 'seed'"),
    ],
)
def test_bad_input_is_refused_before_any_run(given, message):
    problem = of_capacity(lambda t: pytest.fail("The model ran."))
    with pytest.raises(InputError, match=message):
        relfw.solve(problem, **{"vary": "t", "bounds": (1, 5), "pf": 1e-3} | given)
