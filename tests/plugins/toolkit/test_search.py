import numpy as np
import pytest

import relfw
from checks import normals
from relfw.evaluation.budget import Ledger
from relfw.evaluation.evaluator import Evaluator
from relfw_plugins.estimators.elliptical_mis.bulges import Bulge
from relfw_plugins.estimators.elliptical_mis.published import important_ring
from relfw_plugins.toolkit.search.hlrf import LocalSearch, Status
from relfw_plugins.toolkit.search.surfaces import ModelSurface


def search(problem, inner=0.0):
    space, rng = problem.inputs.space(), np.random.default_rng(0)
    evaluator = Evaluator(problem, space, Ledger(10_000), "raise", problem.provider, None)
    starts = rng.standard_normal((5, space.dimension))
    ring = LocalSearch(inner, outer=12, reach=5, tolerance=1e-4, max_steps=60)
    return ring.run(ModelSurface(evaluator, rng, 1e-6), starts, evaluator.values(starts))


@pytest.mark.parametrize(
    ("formula", "inner", "optimum"),
    [
        ("4 - x1", 0, [4, 0, 0]),
        ("exp(2*(4 - x1)) - 1", 0, [4, 0, 0]),
        ("3 - x1 + 2*x2^2 + x3^2", 0, [3, 0, 0]),
        ("3 - x1 - 0.1*x2^2", 0, [3, 0, 0]),
        ("max(2 - x1, 300 - 100*x2, 1 - x3)", 0, [2, 3, 1]),
        ("2 - x1 + 0.2*x2^2", 6, [6, 0, 0]),
    ],
)
def test_every_start_reaches_the_optimum(formula, inner, optimum):
    for outcome in search(relfw.Problem(normals(3), formula), inner):
        assert outcome.status is Status.CONVERGED
        np.testing.assert_allclose(outcome.point, optimum, atol=0.03)


def test_an_inexact_gradient_still_ends_near_the_optimum():
    wrong = -1.26 * np.array([np.cos(np.radians(15)), np.sin(np.radians(15))])
    problem = relfw.Problem(normals(2), lambda x: 4 - x[:, 0], gradient=lambda x: wrong + 0 * x)
    for outcome in search(problem):
        assert outcome.point[0] == pytest.approx(4, abs=0.01)
        assert np.linalg.norm(outcome.point) < 4 * 1.04


@pytest.mark.parametrize("formula", ["1", "1 + x1^2 + x2^2", "20 - x1", "1 + abs(x1)"])
def test_no_optimum_is_claimed_where_nothing_fails(formula):
    endings = {outcome.status for outcome in search(relfw.Problem(normals(2), formula))}
    assert endings <= {Status.NOT_FOUND, Status.NOT_CONVERGED}


def test_the_published_ring_is_the_papers():
    rings = {
        relfw.Joint([normals(200)]): (10.02, 18.26),
        relfw.Joint([normals(100)]): (5.83, 14.17),
        relfw.Joint(
            [
                relfw.distribution(
                    "multivariate-student", mean=np.zeros(250), dispersion=np.eye(250), df=4
                )
            ]
        ): (5.62, 398.22),
    }
    for inputs, printed in rings.items():
        ring = important_ring(inputs.space(elliptical=True).radial)
        assert (ring.inner, ring.outer) == pytest.approx(printed, abs=0.02)


def test_a_bulge_lifts_its_centre_out_of_failure_and_nothing_beyond_it():
    bulge = Bulge(np.array([3.0, 0]), g=-2.0, slope=1.0)
    u, step = np.array([[3, 0], [3.5, 1], [3, 3.4]]), np.array([0, 1e-6])
    lift, tilt = bulge.lift(u)
    assert lift[0] > 2
    assert lift[2] == 0
    change = (bulge.lift(u + step)[0] - bulge.lift(u - step)[0]) / 2e-6
    np.testing.assert_allclose(tilt[:, 1], change, atol=1e-6)
