"""The networks, on limit states with several modes."""

import numpy as np
import pytest

import relfw
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.lbfgs import minimised
from relfw_plugins.toolkit.surrogates.network import Network
from relfw_plugins.toolkit.surrogates.training import TrainingSet

LOADS = relfw.Joint({"x": relfw.distribution("gumbel", mean=0, std=1, size=20)})


def mirrored(u):
    return np.minimum(5 - np.abs(u[:, :4]).sum(axis=1) / 1.5, 3 - u[:, 4])


def fitted(u, g, is_minimum, own_units, members=1):
    data = TrainingSet(u, g, own_units, 1.0, None, u[:0], u[:0], error=0.03, reach=100.0)
    return Network("", np.random.default_rng(0), is_minimum, 24, members).fit(data)


def test_mirror_images_are_learnt_from_fewer_runs_than_sixteen_planes_would_take():
    u, fresh = 1.5 * np.random.default_rng(0).standard_normal((2, 250, 20))
    errors = fitted(u, mirrored(u), True, OwnUnits.none()).predict(fresh)[0] - mirrored(fresh)
    assert errors.std() < 0.2 * mirrored(fresh).std()


def test_cut_sets_learn_modes_that_must_fail_together():
    u, fresh = 1 + np.random.default_rng(0).standard_normal((2, 400, 10))
    g, fresh_g = ((1.5 - each[:, :4]).max(axis=1) for each in (u, fresh))
    errors = fitted(u, g, True, OwnUnits.none(), members=6).predict(fresh)[0] - fresh_g
    assert errors.std() < 0.15 * fresh_g.std()


@pytest.mark.parametrize(("is_minimum", "members"), [(True, 1), (True, 6), (False, 1)])
def test_the_gradients_are_those_of_the_scores(is_minimum, members):
    u = np.random.default_rng(0).standard_normal((200, 20))
    own_units = OwnUnits.of(LOADS.space(), u)
    assert len(own_units.columns) == 20
    net = fitted(u, mirrored(own_units(u)) - 0.3 * u[:, 5], is_minimum, own_units, members)
    points, step = u[:10] + 0.1 * np.sign(u[:10]), 0.02  # clear of the kinks at zero
    ahead, behind = (
        [net.predict(points + side * each)[1] for each in np.eye(20)] for side in (step, -step)
    )
    differences = np.subtract(ahead, behind).T / (2 * step)
    assert net.gradients(points) == pytest.approx(differences, abs=0.03)


def test_a_preconditioner_takes_the_optimiser_through_a_badly_scaled_loss():
    curvatures = np.geomspace(1, 1e6, 200)
    guess = curvatures * np.random.default_rng(0).uniform(0.5, 2, 200)

    def loss(x):
        return curvatures @ x**2 / 2, curvatures * x

    plain = minimised(loss, np.ones(200), 60)
    preconditioned = minimised(loss, np.ones(200), 60, lambda x: lambda step: step / guess)
    assert np.abs(preconditioned).max() < 1e-4 < 0.5 < np.abs(plain).max()
