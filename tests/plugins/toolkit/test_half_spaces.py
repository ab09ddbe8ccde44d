"""Regions are found from the sides of runs alone."""

import numpy as np
import pytest

import relfw
from checks import normals
from relfw.evaluation.session import Session
from relfw.plugin import Evaluator
from relfw_plugins.toolkit.surrogates.half_spaces import HalfSpaces
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron

_AXES = np.linalg.qr(np.random.default_rng(3).standard_normal((20, 3)))[0].T
_KNOWN = Polyhedra([Polyhedron(_AXES[2:], np.array([4.4]), np.ones(1))])


def searched(collapses, max_calls=10_000):
    def g(x):
        return np.where(collapses(x @ _AXES.T), -1.0, _KNOWN.predict(x)[0])

    rng = np.random.default_rng(0)
    problem = relfw.Problem(normals(20), g)
    runs = Runs(
        Evaluator.of(problem, problem.inputs.space(), max_calls, "raise", Session()), 1, np.empty
    )
    runs.values(3.5 * rng.standard_normal((200, 20)))
    found = HalfSpaces(runs, _KNOWN, 0.5, 1.0)
    has_calls = found.search(rng, 5e-6)
    return sorted(found.regions, key=lambda each: each.distances[0]), has_calls


def test_planes_on_both_sides_are_found_and_the_known_one_is_left_alone():
    regions, has_calls = searched(lambda y: np.abs(y[:, 0]) > 4)
    assert has_calls
    cosines = np.array([_AXES @ region.normals[0] for region in regions])
    assert np.sort(cosines[:2, 0]) == pytest.approx([-1, 1], abs=0.05)
    assert [region.distances[0] for region in regions[:2]] == pytest.approx([4, 4], abs=0.2)
    assert cosines[:, 2].max() < 0.5


def test_a_plane_follows_a_curved_region_in_to_its_design_point():
    nearest = searched(lambda y: y[:, 0] > 3.5 + 0.3 * y[:, 1] ** 2)[0][0]
    assert nearest.normals[0] @ _AXES[0] > 0.9
    assert 3.4 < nearest.distances[0] < 4.1


def test_it_says_so_if_the_calls_run_out():
    assert not searched(lambda y: y[:, 0] > 4, max_calls=290)[1]
