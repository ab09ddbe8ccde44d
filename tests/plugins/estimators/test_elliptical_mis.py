import numpy as np
import pytest
from scipy import stats

import relfw
from benchmarks.family import CASES
from checks import assert_agrees, assert_honest, normals
from relfw import catalogue
from relfw_plugins.estimators.elliptical_mis.proposal import Proposal
from relfw_plugins.toolkit.sampling.multiple_importance import polar_pool
from relfw_plugins.toolkit.sampling.spherical import Polar, SphericalMixture
from relfw_plugins.toolkit.search.regions import FailureRegions

# These need more than the default budget for 3%.
COSTLY = {"corner of five", "cylinder, 5 of 50"}


def estimate(problem, seed=0, **options):
    return relfw.estimate(problem, "elliptical-mis", seed=seed, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_problems_outside_the_catalogue(name):
    case = CASES[name]
    result = estimate(case.problem(0), target_cov=0.05 if name in COSTLY else None)
    assert_agrees(result, case.pf)
    assert result.warnings == []
    assert sum(region.probability for region in result.regions) == pytest.approx(result.pf)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-branch", "portfolio"])
def test_it_is_unbiased_and_its_intervals_cover(name):
    reference = catalogue.get(name)
    assert_honest([estimate(reference.problem, seed) for seed in range(60)], reference.pf)


def test_regions_are_reported_at_their_design_points_in_the_inputs_units():
    inputs = {"a": stats.norm(10, 2), "b": stats.lognorm(0.5)}
    result = estimate(relfw.Problem(inputs, lambda a, b: np.minimum(16 - a, b - np.exp(-1.75))))
    points = [region.point for region in result.regions]
    np.testing.assert_allclose(points, [[16, 1], [10, np.exp(-1.75)]], rtol=0.01)
    assert [region.probability for region in result.regions] == pytest.approx(
        stats.norm.sf([3, 3.5]), rel=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "beta"), [(200, 3.5), (20, 2.5), (1000, 5)])
def test_no_region_is_swallowed_or_dropped(dimension, beta):
    problem = catalogue.get("four-planes", dimension=dimension, beta=beta).problem
    assert {len(estimate(problem, seed, target_cov=0.1).regions) for seed in range(10)} == {4}


@pytest.mark.slow
def test_no_staircase_is_lost_when_the_first_failures_are_far_out():
    case = CASES["three staircases"]
    counts = {len(estimate(case.problem(seed), seed, target_cov=0.1).regions) for seed in range(50)}
    assert min(counts) == 3


def test_a_heavy_point_does_not_lure_a_density_out_of_its_region():
    radial = relfw.Joint([normals(2)]).space().radial
    regions, pool, proposal = FailureRegions(radial), polar_pool(2), Proposal(radial)
    for point in np.array([[3.0, 0], [0, 3.5]]):
        regions.add(point, np.linalg.norm(point))
    # These fail in the first region, where the second's density reaches too.
    u = np.array([[3.1, 3.3]]) + 0.01 * np.random.default_rng(0).standard_normal((30, 2))
    pool.add(SphericalMixture.uniform(2), Polar.of(u, radial), -np.ones(30))
    proposal.fit(regions, pool)
    assert proposal.density().axes[2].tolist() == [0, 1]


def test_a_density_is_tightened_before_its_region_is_given_up():
    # Half-space geometry expects failure at x1 = 2; it lies at about 7.
    result = estimate(relfw.Problem({"x": normals(200)}, "2 - x[0] + 0.03*sum(x[1:]^2)"))
    s = np.linspace(50, 350, 3001)
    assert_agrees(result, np.trapezoid(stats.norm.sf(2 + 0.03 * s) * stats.chi2.pdf(s, 199), s))


@pytest.mark.parametrize("stand_in", ["4.5 - x1", "2 - x1", "3.5 - x2"])
def test_a_misleading_stand_in_costs_no_bias(stand_in):
    problem = relfw.Problem(normals(3), "ceil(3.5 - x1)")
    assert_agrees(estimate(problem, stand_in=stand_in), stats.norm.sf(3.5))


def test_a_stand_in_guides_the_search_and_is_counted():
    problem = relfw.Problem({"x": normals(200)}, lambda x: np.sign(4 - x[:, 0]))
    result = estimate(
        problem,
        stand_in=lambda x: 4 - x[:, 0],
        stand_in_gradient=lambda x: np.tile(-np.eye(200)[0], (len(x), 1)),
    )
    assert_agrees(result, stats.norm.sf(4))
    assert result.diagnostics["search"] == "gradient"
    assert result.n_gradient_calls > 0


@pytest.mark.slow
def test_countless_minor_design_points_do_not_prolong_the_search():
    # The stand-in has a design point for every choice of 63 of the 250 inputs.
    reference = catalogue.get("portfolio")
    for seed in range(12):
        result = estimate(reference.problem, seed, stand_in=reference.stand_in)
        assert_agrees(result, reference.pf)
        assert result.diagnostics["n_search_calls"] < result.n_calls / 2


def test_a_small_region_gets_few_points():
    result = estimate(relfw.Problem(normals(50), "min(3 - x1, 4.2 - x2)"))
    main, small = result.diagnostics["points_per_region"]
    assert small < main / 10


def test_a_region_behind_a_jump_is_found():
    problem = relfw.Problem(normals(30), lambda x: 4 - x[:, 0] - 100 * (x[:, 0] < -3.8))
    result = estimate(problem)
    assert_agrees(result, stats.norm.sf([4, 3.8]).sum())
    assert len(result.regions) == 2


def test_a_mode_that_the_gradient_ignores_is_found():
    problem = relfw.Problem(
        normals(10),
        lambda x: 4.5 - np.maximum(x[:, 0], x[:, 1:5].sum(axis=1) / 2),
        gradient=lambda x: np.tile(-np.eye(10)[0], (len(x), 1)),
    )
    for seed in range(5):
        result = estimate(problem, seed)
        assert_agrees(result, 2 * stats.norm.sf(4.5))
        assert len(result.regions) == 2


def test_a_narrow_mode_of_all_inputs_alike_is_found_behind_another():
    laws = [stats.norm()] + [stats.expon()] * 20
    problem = relfw.Problem(laws, lambda x: np.minimum(4.5 - x[:, 0], x[:, 1:].sum(axis=1) - 6.5))
    result = estimate(problem)
    assert_agrees(result, stats.norm.sf(4.5) + stats.gamma.cdf(6.5, 20))
    assert len(result.regions) == 2


def test_a_narrow_mode_of_one_input_is_found_behind_another():
    formula = "min(4.5 - x[0], 100*(2.4 + 0.1*sum(x[2:]^2) - x[1]))"
    s = np.linspace(0, 100, 4001)
    hidden = np.trapezoid(stats.norm.sf(2.4 + 0.1 * s) * stats.chi2.pdf(s, 18), s)
    assert_agrees(estimate(relfw.Problem({"x": normals(20)}, formula)), hidden + stats.norm.sf(4.5))


def test_a_corner_behind_another_mode_is_a_region_of_its_own():
    problem = relfw.Problem(normals(20), "min(4.5 - x3, 1000*max(2.6 - x1, 2.6 - x2))")
    assert {len(estimate(problem, seed, target_cov=0.1).regions) for seed in range(10)} == {2}


@pytest.mark.slow
def test_failure_inside_a_ball_is_one_region():
    result = estimate(relfw.Problem(normals(5), lambda x: (x**2).sum(axis=1) - 0.02))
    assert_agrees(result, stats.chi2.cdf(0.02, 5))
    assert (len(result.regions), result.warnings) == (1, [])


def test_a_zero_gradient_falls_back_on_a_search_without_one():
    problem = relfw.Problem(normals(10), lambda x: np.ceil(4 - x[:, 0]), gradient=np.zeros_like)
    result = estimate(problem)
    assert_agrees(result, stats.norm.sf(4))
    assert result.diagnostics["search"] == "gradient-free"


def test_certain_failure_is_one():
    result = estimate(relfw.Problem(normals(3), "-1 - x1^2"))
    assert (result.pf, result.ci[1]) == (1, 1)
    assert "Every point failed" in result.warnings[0]


def test_a_search_cut_short_says_so():
    result = estimate(relfw.Problem(normals(500), lambda x: 3 - np.abs(x[:, 0])), max_calls=3000)
    assert not result.converged
    assert any("some may be missing" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "regions", "kappa"),
    [("four-planes", 4, 79), ("duffing", 2, None), ("portfolio", 1, 7)],
)
def test_the_published_variant_repeats_the_paper(name, regions, kappa):
    reference = catalogue.get(name)
    result = estimate(reference.problem, variant="published", stand_in=reference.stand_in)
    assert abs(np.log(result.pf / reference.pf)) < 4 * result.cov < 0.6
    assert len(result.regions) == regions
    if kappa:
        assert np.mean(result.diagnostics["concentrations"]) == pytest.approx(kappa, abs=4)


def test_the_published_variant_says_when_it_drops_a_region():
    problem = catalogue.get("four-planes").problem
    result = estimate(problem, variant="published", initial_concentration=1)
    assert not result.converged
    assert any("dropped" in warning for warning in result.warnings)
