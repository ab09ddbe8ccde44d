"""Points that test a surrogate's modes, and a learner in an elliptical law's own coordinates."""

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import normals
from relfw.evaluation.session import Session
from relfw.plugin import Evaluator
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.toolkit.surrogates.elliptical import Lifted
from relfw_plugins.toolkit.surrogates.exploration import (
    follow_up,
    likely_design_points,
    moved_to_score,
    on_untested_modes,
)
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron


def planes(dimension, distances):
    axes = np.eye(dimension)
    return Polyhedra(
        [Polyhedron(axes[[k]], np.array([b]), np.ones(1)) for k, b in enumerate(distances)]
    )


def test_only_a_mode_that_is_near_and_has_few_runs_is_tested():
    rng, surrogate = np.random.default_rng(0), planes(30, [4.0, 4.5, 9.0])
    known = rng.standard_normal((50, 30))
    known[:, 0] = 4
    pf, none = stats.norm.sf(4), known[:0]
    u = on_untested_modes(rng, surrogate, known, none, pf, 20)
    assert len(u) == 20
    assert u[:, 1] == pytest.approx(4.5, abs=0.05)
    assert not len(on_untested_modes(rng, surrogate, np.vstack([known, u]), none, pf, 20))


def test_a_far_mode_is_tested_where_it_would_matter_until_enough_tests_pass():
    rng, surrogate, pf = np.random.default_rng(0), planes(30, [4.0, 6.0]), stats.norm.sf(4)
    known = rng.standard_normal((50, 30))
    known[:, 0] = 4
    u = on_untested_modes(rng, surrogate, known, known[:0], pf, 200)
    assert len(u) >= 20
    assert stats.norm.sf(u[:, 1]) == pytest.approx(0.03 * pf)
    assert not len(on_untested_modes(rng, surrogate, known, u, pf, 200))


def test_a_plane_is_not_refuted_by_runs_far_out():
    u = np.zeros((10, 2))
    u[:, 0], u[3:, 1] = 5, 20
    plane = Polyhedron(np.eye(2)[:1], np.array([4.0]), np.ones(1))
    assert plane.holds(u, np.arange(10) < 3, reach=8)
    assert not plane.holds(u, np.arange(10) < 1, reach=8)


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


def test_the_design_points_that_matter_are_given_just_inside_their_regions():
    starts = 3 * np.random.default_rng(0).standard_normal((100, 5))
    u = likely_design_points(planes(5, [4.0, 4.5, 6.0]), starts, stats.norm.sf(4))
    assert u == pytest.approx(np.eye(5)[:2] * [[4.3], [4.8]], abs=0.02)


@pytest.mark.parametrize(("distance", "is_real"), [(4.5, True), (6.0, False)])
def test_one_run_tells_whether_a_region_that_only_the_last_fit_shows_is_real(distance, is_real):
    problem = relfw.Problem(normals(5), lambda u: np.minimum(4 - u[:, 0], distance - u[:, 1]))
    evaluator = Evaluator.of(problem, problem.inputs.space(), 100, "raise", Session())
    rng = np.random.default_rng(0)
    search = RegionSearch(rng, Runs(evaluator, 1, np.empty))
    u = likely_design_points(planes(5, [4.0, 4.5]), 3 * rng.standard_normal((100, 5)), 3e-5)
    assert search.fails_unexpectedly(u, planes(5, [4.0]), clear=0.4) == is_real
    assert evaluator.spent == 1


@pytest.mark.parametrize("steps", [3, 5])
def test_a_search_from_deep_in_an_exponential_plunge_reaches_the_limit_state(steps):
    problem = relfw.Problem(normals(5), "1 - exp(4*(x1 - 4))")
    runs = Runs(Evaluator.of(problem, problem.inputs.space(), 200, "raise", Session()), 1, np.empty)
    u = np.array([[6.5, 1, -2, 0, 1]])
    (region,) = follow_up(np.random.default_rng(0), runs, u, runs.values(u), 1e-5, steps)
    assert region.distances == pytest.approx([4], abs=0.3)
