"""The method that answers from its surrogate."""

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees, assert_honest, normals
from relfw import catalogue


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "max_calls", "seeds"), [("four-branch", 100, 4), ("bancs-1", 25, 12)]
)
def test_a_few_calls_give_the_answer_and_it_is_marked(name, max_calls, seeds):
    reference = catalogue.get(name)
    results = [
        relfw.estimate(reference.problem, "active-learning", seed=seed, max_calls=max_calls)
        for seed in range(seeds)
    ]
    assert_honest(results, reference.pf)
    for result in results:
        assert result.pf == pytest.approx(reference.pf, 0.1)
        assert "rests on a surrogate" in result.warnings[0]
        assert result.sample is None
        assert len(result.regions) == len(reference.region_shares)
        assert sum(result.diagnostics["calls"].values()) == result.n_calls + result.n_gradient_calls


def test_the_interval_holds_the_doubt_of_a_surrogate_that_knows_little():
    reference = catalogue.get("rastrigin")
    result = relfw.estimate(reference.problem, "active-learning", seed=0, max_calls=50)
    assert not result.converged
    assert result.ci[0] < reference.pf < result.ci[1]
    assert result.ci[1] > 3 * result.ci[0]


def test_batches_have_the_size_asked_for():
    sizes, reference = [], catalogue.get("bancs-1")

    def g(x):
        sizes.append(len(x))
        return reference.problem.provider.evaluate(x, {})

    result = relfw.estimate(relfw.Problem(normals(2), g), "active-learning", seed=0, batch_size=7)
    assert_agrees(result, reference.pf)
    assert sizes[1] == 7 + 1  # and one repeated point, which shows that the rows do not mix


def test_steps_are_said_not_to_suit():
    problem = relfw.Problem(normals(2), lambda x: np.sign(2 - x[:, 0]))
    result = relfw.estimate(problem, "active-learning", seed=0)
    assert not result.converged
    assert any("does not suit" in warning for warning in result.warnings)


def test_no_failure_is_not_a_confident_zero():
    result = relfw.estimate(relfw.Problem(normals(2), "1 + x1^2"), "active-learning", seed=0)
    assert (result.pf, result.converged, result.ci) == (0, False, (0, 1))


def test_a_flipped_sign_gets_a_warning():
    result = relfw.estimate(relfw.Problem(normals(2), "-9 - x1"), "active-learning", seed=0)
    assert result.pf == pytest.approx(1, abs=1e-9)
    assert any("Every point failed" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["active-learning", "auto"])
@pytest.mark.parametrize("code", [1e30, 1e300, np.inf])
def test_a_huge_value_in_safe_places_does_not_mislead(method, code):
    problem = relfw.Problem(normals(2), lambda x: np.where(x[:, 0] < -0.5, code, 3 - x[:, 0]))
    result = relfw.estimate(problem, method, seed=0)
    assert_agrees(result, stats.norm.sf(3))
    assert result.n_calls < 300


def test_a_cliff_is_said_not_to_suit():
    problem = relfw.Problem(normals(2), lambda x: 3 - x[:, 0] + 2 * np.sign(3 - x[:, 0]))
    result = relfw.estimate(problem, "active-learning", seed=0)
    assert not result.converged
    assert any("jumps" in warning for warning in result.warnings)
    assert result.ci[0] < stats.norm.sf(3) < result.ci[1]


def test_a_hidden_mode_is_found_with_the_models_gradient():
    problem = relfw.Problem(normals(6), "min(4.5 - x1, 1000 * (3.5 - x2))")
    result = relfw.estimate(problem, "active-learning", seed=0)
    assert result.n_gradient_calls
    assert sum(result.diagnostics["calls"].values()) == result.n_calls + result.n_gradient_calls
    assert result.ci[0] < stats.norm.sf(3.5) + stats.norm.sf(4.5) < result.ci[1]
