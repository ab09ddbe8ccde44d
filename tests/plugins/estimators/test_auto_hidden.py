"""The default method counts failure that g gives no sign of: plunges, collapses and jumps."""

import numpy as np
import pytest

import relfw
from benchmarks import hidden
from checks import assert_agrees, assert_honest
from relfw import catalogue
from relfw_plugins.estimators.auto.steep_faces import with_bounded_slope
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron


@pytest.mark.parametrize(
    "name",
    [
        "collapse, d=15",
        pytest.param("collapse, d=30, g of -0.1", marks=pytest.mark.slow),
        pytest.param("collapse, d=40, table", marks=pytest.mark.slow),
        pytest.param("collapse in a parabola, d=15", marks=pytest.mark.slow),
        pytest.param("plunge to a floor, d=20, gradient", marks=pytest.mark.slow),
    ],
)
def test_a_region_without_a_slope_counts_in_full(name):
    case = hidden.CASES[name]
    assert_agrees(relfw.estimate(case.problem(0), seed=0), case.pf)


def test_a_collapse_too_far_out_to_matter_costs_few_calls():
    case = hidden.CASES["collapse too far out to matter, d=40"]
    result = relfw.estimate(case.problem(0), seed=0)
    assert_agrees(result, case.pf)
    assert result.n_calls < 1000
    assert result.warnings == []


@pytest.mark.slow
def test_a_strip_of_failure_beside_a_jump_counts():
    reference = catalogue.get("black-swan")
    results = [relfw.estimate(reference.problem, seed=seed) for seed in range(8)]
    assert_honest(results, reference.pf)


class Cliff:
    """Fails beyond 2 in the first coordinate and 5 in the second, and is steep across the first."""

    def predict(self, u):
        scores = np.maximum(20 * (2 - u[:, 0]), 5 - u[:, 1])
        return scores, scores

    def gradients(self, u):
        return np.where(20 * (2 - u[:, :1]) > 5 - u[:, 1:], [-20.0, 0], [0, -1.0])


def test_points_beside_a_steep_face_are_ranked_by_their_distance_from_failure():
    near = np.column_stack([np.linspace(1.9, 3, 50), np.full(50, 5.1)])
    u = np.array([[1.9, 5.5], [3, 4.9], [1.5, 0]])
    _, scores = with_bounded_slope(Cliff(), near).predict(u)
    assert scores[:2] == pytest.approx([0.1, 0.1])
    assert scores[2] > 5


def test_a_surrogate_of_even_slope_is_left_as_it_is():
    planes = Polyhedra([Polyhedron(np.eye(2), np.array([2.0, 5]), np.ones(2))])
    assert with_bounded_slope(planes, np.random.default_rng(0).normal(3, 2, (50, 2))) is planes
