import numpy as np
import pytest

import relfw
from checks import assert_agrees
from relfw import catalogue


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.names())
def test_each_problem_has_its_stated_answer(name):
    reference = catalogue.get(name)
    result = relfw.estimate(reference.problem, "elliptical-mis", seed=0)
    assert_agrees(result, reference.pf)
    if reference.region_shares:
        shares = [region.probability / result.pf for region in result.regions]
        assert shares == pytest.approx(reference.region_shares, abs=0.06)
    if reference.first_input_share:
        squares = result.sample.standard_points**2
        moment = result.sample.mean(result.sample.failed * squares[:, 0] / squares.sum(axis=1))[0]
        assert moment / result.pf == pytest.approx(reference.first_input_share, abs=0.04)


@pytest.mark.parametrize(("name", "rest"), [("duffing", 0.016739), ("duffing-euler", 0.021010)])
def test_the_oscillator_and_its_derivatives(name, rest):
    problem = catalogue.get(name).problem
    model, values = problem.provider, problem.parameters
    expected = min(0.1 - rest, rest + 0.06)
    assert model.evaluate(np.zeros((1, 100)), values)[0] == pytest.approx(expected, abs=1e-6)
    x, step = np.random.default_rng(0).standard_normal((2, 4, 100)) * [[[1]], [[1e-5]]]
    change = (model.evaluate(x + step, values) - model.evaluate(x - step, values)) / 2
    np.testing.assert_allclose((model.gradient(x, values) * step).sum(axis=1), change, rtol=1e-5)
    up, down = (model.evaluate(x, values | {"m": 1000 + change}) for change in (1e-3, -1e-3))
    np.testing.assert_allclose(model.parameter_gradient(x, values)[:, 0], (up - down) / 2e-3, 1e-5)
