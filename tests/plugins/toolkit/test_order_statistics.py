import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.order_statistics import Sorted
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron


def test_only_inputs_with_the_very_same_law_are_sorted_together():
    wire, other, load = stats.lognorm(0.3), stats.lognorm(0.3, scale=2), stats.norm(1, 2)
    problem = relfw.Problem([wire, other, wire, load, other, wire, load, other], lambda x: x[:, 0])
    u = np.random.default_rng(0).standard_normal((40, 8))
    groups = OwnUnits.of(problem.inputs.space(), u).like_inputs
    assert sorted(group.tolist() for group in groups) == [[0, 2, 5], [1, 4, 7]]


def test_slopes_go_back_to_the_inputs_that_hold_each_rank():
    plane = Polyhedra([Polyhedron(np.array([[1.0, 2, 3, 4]]), np.zeros(1), np.ones(1))])
    surrogate, u = Sorted(plane, (np.array([0, 2, 3]),)), np.array([[5.0, 9, -1, 2]])
    assert surrogate.predict(u)[1] == pytest.approx(-(-1 + 2 * 9 + 3 * 2 + 4 * 5))
    assert surrogate.gradients(u)[0] == pytest.approx([-4, -2, -1, -3])


@pytest.mark.slow
def test_five_out_of_thirty_is_learnt_as_one_mode():
    problem = relfw.Problem([stats.lognorm(0.3)] * 30, lambda x: 1.8 - np.sort(x, axis=1)[:, -5])
    result = relfw.estimate(problem, seed=0)
    assert_agrees(result, stats.binom.sf(4, 30, stats.lognorm(0.3).sf(1.8)))
    assert result.n_calls < 1000
    assert result.warnings == []
