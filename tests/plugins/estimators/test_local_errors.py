import numpy as np
import pytest

from relfw_plugins.estimators.auto.local_errors import LocalErrors


class TwoPlanes:
    """Fails past 3 in either coordinate. Its values are ten times its scores."""

    def predict(self, u):
        scores = 3 - u.max(axis=1)
        return 10 * scores, scores

    def gradients(self, u):
        return -np.eye(2)[u.argmax(axis=1)]


def ranking(first_error, second_error, offset=0.0):
    rng, surrogate, errors = np.random.default_rng(0), TwoPlanes(), LocalErrors(2)
    modes = np.arange(200) % 2
    u = np.eye(2)[modes] * rng.uniform(2.5 - offset, 3.5 - offset, (200, 1))
    misses = np.where(modes, second_error, first_error) * rng.standard_normal(200)
    errors.add(surrogate, u, surrogate.predict(u)[0] + 10 * misses)
    return surrogate, errors.ranking(surrogate)


def test_a_point_of_a_rough_mode_ranks_as_nearer_to_the_limit_state():
    surrogate, scaled = ranking(0.01, 0.3)
    u = np.array([[2.8, 0], [0, 2.8], [3.2, 0], [0, 3.2]])
    values, scores = scaled.predict(u)
    assert values == pytest.approx(surrogate.predict(u)[0])
    assert list(np.argsort(scores)) == [2, 3, 1, 0]
    assert scores[0] > 2 * scores[1] > 0
    assert scaled.gradients(u)[[0, 1], [0, 1]] == pytest.approx(-scores[:2] / 0.2)


def test_like_errors_leave_the_surrogate_as_it_is():
    surrogate, scaled = ranking(0.3, 0.3)
    assert scaled is surrogate


def test_runs_far_from_the_limit_state_say_nothing_of_it():
    surrogate, scaled = ranking(0.01, 0.3, offset=2.0)
    assert scaled is surrogate
