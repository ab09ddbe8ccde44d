from types import SimpleNamespace

import numpy as np
import pytest

import relfw
from checks import normals
from relfw.evaluation.session import Session
from relfw.plugin import Evaluator
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.training import TrainingSet


def test_a_flat_surrogate_does_not_shrink_the_unit_of_g():
    problem = relfw.Problem(normals(3), lambda u: 500 * (3 - u[:, 0]))
    runs = Runs(Evaluator.of(problem, problem.inputs.space(), 100, "raise", Session()), 1, np.empty)
    runs.values(np.random.default_rng(0).standard_normal((60, 3)))
    flat = SimpleNamespace(predict=lambda u: np.ones((2, len(u))), gradients=np.zeros_like)
    assert 100 < runs.training_set(flat, 10).unit < 2500  # the slope is 500


def test_the_unit_is_the_slope_at_the_limit_state_though_a_batch_ends_where_g_is_flat():
    def g(u):
        return 500 * np.tanh(1 - u[:, 0])

    problem = relfw.Problem(normals(3), g)
    evaluator = Evaluator.of(problem, problem.inputs.space(), 2000, "raise", Session())
    runs, rng = Runs(evaluator, 1, np.empty), np.random.default_rng(0)
    runs.values(rng.standard_normal((1000, 3)))
    runs.values(np.linspace([2, 0, 0], [-6, 0, 0], 1000))
    exact = SimpleNamespace(predict=lambda u: (g(u), g(u)), gradients=lambda u: 0 * u - [1, 0, 0])
    assert runs.training_set(exact, 10).unit == pytest.approx(500, rel=0.2)


def test_the_units_of_margins_are_those_of_the_first_batch_however_small_it_is():
    problem = relfw.Problem(normals(2), lambda u: 3 - u, system="series")
    runs = Runs(Evaluator.of(problem, problem.inputs.space(), 100, "raise", Session()), 1, np.empty)
    runs.values(np.random.default_rng(0).standard_normal((runs.n_first, 2)))
    runs.values(np.tile([[5.0, -5], [-5, 5]], (10, 1)))
    assert runs.training_set(None, 10).whole_table.units == pytest.approx([1, 1], abs=0.6)


@pytest.mark.parametrize(("lifted", "counts"), [(None, True), (np.sinh, False)])
def test_a_huge_g_far_out_is_a_code_unless_the_law_has_a_heavy_tail(lifted, counts):
    u = np.vstack([np.random.default_rng(0).standard_normal((50, 3)), [30, 0, 0]])
    g = np.append(3 - u[:-1, 0], -1e13)
    data = TrainingSet(u, g, OwnUnits.none(), 1.0, None, u[:0], u[:0], 0.1, 8.0, lifted=lifted)
    assert (data.relevance[-1] > 0.01) == counts


@pytest.mark.parametrize(("digits", "is_collapse"), [(12, True), (1, False)])
def test_a_repeated_failing_value_is_a_collapse_unless_g_is_rounded(digits, is_collapse):
    u = np.random.default_rng(0).standard_normal((400, 2))
    g = np.round(1 - u[:, 0], digits)
    g[:5] = -0.5
    data = TrainingSet(u, g, OwnUnits.none(), 1.0, None, u[:0], u[:0], 0.1, 99)
    assert data.censored.tolist() == [is_collapse] * 5 + [False] * 395
