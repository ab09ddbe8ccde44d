from types import SimpleNamespace

import numpy as np

import relfw
from checks import normals
from relfw.evaluation.session import Session
from relfw.plugin import Evaluator
from relfw_plugins.toolkit.surrogates.runs import Runs


def test_a_flat_surrogate_does_not_shrink_the_unit_of_g():
    problem = relfw.Problem(normals(3), lambda u: 500 * (3 - u[:, 0]))
    runs = Runs(Evaluator.of(problem, problem.inputs.space(), 100, "raise", Session()), 1, np.empty)
    runs.values(np.random.default_rng(0).standard_normal((60, 3)))
    flat = SimpleNamespace(predict=lambda u: np.ones((2, len(u))), gradients=np.zeros_like)
    assert 100 < runs.training_set(flat, 10).unit < 2500  # the slope is 500
