"""Chains that tell a hidden mode from a surrogate's error far out."""

import numpy as np

import relfw
from checks import normals
from relfw.evaluation.session import Session
from relfw.plugin import Evaluator
from relfw_plugins.toolkit.surrogates.annealing import chain_ends, falls_short
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.tangents import Polyhedra, Polyhedron

DIMENSION = 100
KNOWN = Polyhedra([Polyhedron(np.eye(DIMENSION)[:1], np.array([4.0]), np.ones(1))])


def followed(g, max_calls=2000):
    """The runs, and the ends of chains from five failing probes."""
    problem, rng = relfw.Problem(normals(DIMENSION), g), np.random.default_rng(0)
    evaluator = Evaluator.of(problem, problem.inputs.space(), max_calls, "raise", Session())
    runs, probes = Runs(evaluator, 1, np.empty), 3 * rng.standard_normal((5, DIMENSION))
    probes[:, :2] = 0, 6
    assert (runs.values(probes) < 0).all()
    assert falls_short(KNOWN, runs.u, runs.g, 1.0).all()
    return runs, chain_ends(rng, runs, KNOWN, np.arange(5), 1.0)


def two_modes(u):
    return ([4, 4.3] - u[:, :2]).min(axis=1)


def test_a_hidden_mode_is_followed_in():
    runs, ends = followed(two_modes)
    assert len(ends) >= 3
    assert (runs.u[ends, 1] > 3.8).all()
    assert ((runs.u[ends] ** 2).mean(axis=1) < 4.5).all()  # the probes have 9


def test_an_error_that_grows_with_the_radius_is_given_up():
    runs, ends = followed(lambda u: 4 - u[:, 0] - 0.002 * (u**2).mean(axis=1) ** 4)
    assert not len(ends)
    assert len(runs.g) < 200


def test_a_small_budget_is_left_to_the_estimate():
    runs, ends = followed(two_modes, max_calls=200)
    assert (len(runs.g), len(ends)) == (5, 0)


def test_the_largest_numbers_compare_by_their_side():
    g = np.finfo(float).max * np.array([-1, 1])
    assert falls_short(KNOWN, np.zeros((2, DIMENSION)), g, 0.01).tolist() == [True, False]
