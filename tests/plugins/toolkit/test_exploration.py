"""Points that test a surrogate's modes, and a learner in an elliptical law's own coordinates."""

import numpy as np
import pytest
from scipy import stats

from relfw_plugins.toolkit.surrogates.elliptical import Lifted
from relfw_plugins.toolkit.surrogates.exploration import moved_to_score, on_untested_modes
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron


def planes(dimension, distances):
    axes = np.eye(dimension)
    return Polyhedra(
        [Polyhedron(axes[[k]], np.array([b]), np.ones(1)) for k, b in enumerate(distances)]
    )


def test_only_a_mode_that_is_near_and_has_few_runs_is_tested():
    rng, surrogate = np.random.default_rng(0), planes(30, [4.0, 5.0, 9.0])
    known = rng.standard_normal((50, 30))
    known[:, 0] = 4
    u = on_untested_modes(rng, surrogate, known, stats.norm.sf(4), 20)
    assert len(u) == 20
    assert u[:, 1] == pytest.approx(5, abs=0.05)

    known = np.vstack([known, u])
    assert not len(on_untested_modes(rng, surrogate, known, stats.norm.sf(4), 20))


def test_points_move_either_way_to_their_scores():
    u = np.random.default_rng(0).standard_normal((3, 5))
    moved = moved_to_score(planes(5, [4.0]), u, np.array([-1.0, 0, 7]))
    assert moved[:, 0] == pytest.approx([5, 4, -3], abs=0.05)
    assert moved[:, 1:] == pytest.approx(u[:, 1:])


def test_a_lifted_surrogate_has_the_gradients_of_its_scores():
    def lifted(u):
        return u * np.exp(np.linalg.norm(u, axis=1, keepdims=True) / 3)

    surrogate = Lifted(planes(4, [5.0]), lifted)
    u = np.random.default_rng(0).standard_normal((6, 4))
    rises = [surrogate.predict(u + h)[1] - surrogate.predict(u - h)[1] for h in 1e-5 * np.eye(4)]
    assert surrogate.gradients(u) == pytest.approx(np.transpose(rises) / 2e-5, rel=0.01, abs=1e-3)
