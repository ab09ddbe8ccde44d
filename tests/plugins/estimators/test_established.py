"""The established sampling methods, against exact answers."""

import numpy as np
import pytest
from scipy import stats

import relfw
from awkward import CASES
from checks import SIGMAS, assert_agrees, assert_honest, normals
from relfw import catalogue

tail = stats.norm.sf
BY_LEVELS, BY_LINES = ["cross-entropy", "nais", "subset"], ["directional", "line"]
SAMPLING = [*BY_LEVELS, *BY_LINES, "design-point-is", "radial-is"]
FOUR_BRANCH = catalogue.get("four-branch")


@pytest.mark.slow
@pytest.mark.parametrize("method", SAMPLING)
def test_it_is_unbiased_and_its_intervals_cover(method):
    results = [
        relfw.estimate(FOUR_BRANCH.problem, method, seed=seed, target_cov=0.08)
        for seed in range(25)
    ]
    assert_honest(results, FOUR_BRANCH.pf)
    assert all(result.converged for result in results)
    if method not in ("directional", "radial-is"):
        assert {len(result.regions) for result in results} == {4}


@pytest.mark.slow
@pytest.mark.parametrize("method", [*SAMPLING, "monte-carlo"])
@pytest.mark.parametrize("sampler", ["independent", "latin-hypercube", "sobol"])
def test_every_sampler_serves_every_method(method, sampler):
    problem = relfw.Problem(normals(2), "11 - x1^2 - x2^2 if x1 > 0 else 6 - x1^2 - x2^2")
    result = relfw.estimate(problem, method, seed=0, sampler=sampler)
    assert_agrees(result, (np.exp(-5.5) + np.exp(-3)) / 2)


@pytest.mark.parametrize("method", SAMPLING)
def test_the_sample_gives_means_given_failure_and_batches_are_large(method):
    sizes = []

    def g(x):
        sizes.append(len(x))
        return 2.5 - x[:, 0]

    result = relfw.estimate(relfw.Problem(normals(2), g), method, seed=0)
    sample = result.sample
    mean, error = sample.mean(sample.failed * sample.points[:, 0])
    assert abs(mean - stats.norm.pdf(2.5)) < SIGMAS * error < 0.25 * mean
    assert np.average(sizes, weights=sizes) > 50


@pytest.mark.parametrize("method", SAMPLING)
def test_the_shares_of_a_system(method):
    parts = {"a": "2 - x1", "b": "1e6 * (1.5 - x2)", "c": "1e-6 * (1 - x3)"}
    problem = relfw.Problem(normals(3), parts, system="series(a, parallel(b, c))")
    result, (a, b, c) = relfw.estimate(problem, method, seed=0), tail([2, 1.5, 1])
    pf = a + b * c - a * b * c
    assert_agrees(result, pf)
    part = result.components["a"]
    assert abs(part.share - a / pf) < SIGMAS * part.std_error < 0.2


def test_a_limit_state_that_no_point_shows_has_no_certain_share():
    problem = relfw.Problem(
        normals(30), {f"g{i}": f"4 - x{i}" for i in range(1, 31)}, system="series"
    )
    for part in relfw.estimate(problem, "line", seed=1).components.values():
        assert abs(part.share - 1 / 30) < SIGMAS * part.std_error


@pytest.mark.parametrize("move", ["conditional", "metropolis"])
def test_subset_holds_up_with_a_thousand_inputs(move):
    problem = relfw.Problem(normals(1000), lambda x: 3 - x.sum(axis=1) / np.sqrt(1000))
    result = relfw.estimate(problem, "subset", seed=0, move=move, target_cov=0.15)
    assert result.converged
    assert abs(np.log(result.pf / tail(3))) < SIGMAS * result.cov


@pytest.mark.slow
def test_subset_is_unbiased_with_ties():
    problem = relfw.Problem(normals(2), lambda x: np.ceil(2.7 - x[:, 0]))
    results = [
        relfw.estimate(problem, "subset", seed=seed, target_cov=0.15, cross_check=False)
        for seed in range(100)
    ]
    assert_honest(results, tail(2.7))


@pytest.mark.parametrize(("dimension", "family"), [(5, "gaussian-mixture"), (60, "vmfn-mixture")])
def test_cross_entropy_chooses_its_family_by_dimension(dimension, family):
    problem = relfw.Problem(normals(dimension), "3.5 - abs(x1)")
    result = relfw.estimate(problem, "cross-entropy", seed=0)
    assert_agrees(result, 2 * tail(3.5))
    assert result.diagnostics["family"] == family


@pytest.mark.slow
@pytest.mark.parametrize("recycle", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "gaussian-mixture", "vmfn-mixture", "kernels"])
def test_cross_entropy_works_with_each_family(family, recycle):
    reference = catalogue.get("bancs-1")
    result = relfw.estimate(
        reference.problem, "cross-entropy", seed=0, family=family, recycle=recycle
    )
    assert_agrees(result, reference.pf)


def test_the_cross_check_objects_when_the_levels_lead_away_from_a_region():
    problem = relfw.Problem(normals(8), "min(3.5 - x1, 1e6 * (3 - x2) if x1 < 0 else 9)")
    options = {"level_size": 100, "target_cov": 0.2, "family": "gaussian"}
    results = [relfw.estimate(problem, "cross-entropy", seed=s, **options) for s in range(4)]
    pf = tail(3.5) + tail(3) / 2
    for result in results:
        missed = any("missed a failure region" in warning for warning in result.warnings)
        assert missed != result.converged
        assert missed or abs(np.log(result.pf / pf)) < SIGMAS * result.cov
    assert not all(result.converged for result in results)


@pytest.mark.parametrize("method", BY_LINES)
def test_every_crossing_along_a_line_counts(method):
    problem = relfw.Problem(normals(2), "(x1 - 2) * (2.3 - x1) * (x1 - 2.7)")
    assert_agrees(relfw.estimate(problem, method, seed=0), tail(2) - tail(2.3) + tail(2.7))


@pytest.mark.parametrize("method", BY_LINES)
def test_crossings_finer_than_any_step_give_no_sound_answer(method):
    result = relfw.estimate(relfw.Problem(normals(2), "max(2 - x1, sin(100*x1))"), method, seed=0)
    assert not result.converged
    assert "smaller step" in result.warnings[0]


def test_the_radius_shrinks_to_the_closest_failure():
    result = relfw.estimate(CASES["Pf = 1e-12"].build()[0], "radial-is", seed=0)
    assert result.diagnostics["radius"] == pytest.approx(stats.norm.isf(1e-12), 0.01)
