"""The default method: few calls, no bias, and an account of what it did."""

import numpy as np
import pytest
from scipy import stats

import relfw
from benchmarks.family import CASES, Case, corner
from checks import Counted, assert_agrees, assert_honest, normals
from relfw import catalogue

tail = stats.norm.sf


def black_box(name):
    problem = catalogue.get(name).problem
    return relfw.Problem(problem.inputs, lambda x: problem.provider.evaluate(x, problem.parameters))


def calls(result):
    return result.n_calls + result.n_gradient_calls


def turned(dimension, count):
    """Orthonormal directions along none of the inputs."""
    return np.linalg.qr(np.random.default_rng(7).standard_normal((dimension, count)))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "has_gradient", "seeds", "most_calls", "n_regions"),
    [
        ("four-branch", False, 10, 250, 4),
        ("linear", False, 4, 500, 1),
        ("four-planes", True, 20, 1000, 4),
        ("portfolio", False, 4, 3000, 1),
    ],
)
def test_it_is_unbiased_and_takes_few_calls(name, has_gradient, seeds, most_calls, n_regions):
    reference = catalogue.get(name)
    problem = reference.problem if has_gradient or name == "portfolio" else black_box(name)
    results = [relfw.estimate(problem, seed=seed) for seed in range(seeds)]
    assert_honest(results, reference.pf)
    assert np.mean([calls(result) for result in results]) <= most_calls
    for result in results:
        assert_agrees(result, reference.pf)
        assert result.warnings == []
        assert len(result.regions) == n_regions


def test_regions_have_their_shares_and_design_points():
    result = relfw.estimate(black_box("four-branch"), seed=0)
    shares = [region.probability / result.pf for region in result.regions]
    assert shares == pytest.approx(catalogue.get("four-branch").region_shares, abs=0.04)
    distances = [np.linalg.norm(region.point) for region in result.regions]
    assert distances == pytest.approx([3, 3, 3.5, 3.5], abs=0.1)


_TWO, _MANY = turned(12, 2), turned(100, 2)


def _skewed_gradient(x):
    return np.tile(-(_MANY @ [1, np.tan(np.radians(15))]), (len(x), 1))


_HARD = {
    "a mode that shows only far out": (
        relfw.Problem(normals(12), lambda x: ([4.5, 380] - x @ _TWO * [1, 100]).min(axis=1)),
        1 - (1 - tail(4.5)) * (1 - tail(3.8)),
        "tangent planes",
    ),
    "a sphere of 100 inputs": (
        relfw.Problem({"x": normals(100)}, "13.5 - sqrt(sum(x^2))"),
        stats.chi.sf(13.5, 100),
        "directions that matter",
    ),
    "a corner among 100 inputs": (
        relfw.Problem({"x": normals(100)}, "max(2.5 - x[3], 3 - x[70])"),
        tail(2.5) * tail(3),
        "directions that matter",
    ),
    "a gradient that is 15° off": (
        relfw.Problem(normals(100), lambda x: 4 - x @ _MANY[:, 0], gradient=_skewed_gradient),
        tail(4),
        "tangent planes",
    ),
    "labels of 12 inputs": (
        relfw.Problem(normals(12), lambda x: x @ _TWO[:, 0] > 3.5, failure_states=[True]),
        tail(3.5),
        "tangent planes",
    ),
    "an island at the bottom of a hollow": (
        relfw.Problem(
            normals(2), lambda x1, x2: np.minimum(4 + x1, 4 * ((x1 - 3) ** 2 + x2**2) - 0.36)
        ),
        tail(4) + stats.ncx2.cdf(0.09, 2, 9),
        "Gaussian process",
    ),
    "Student inputs": (
        relfw.Problem(stats.multivariate_t(np.zeros(3), np.eye(3), df=5), "12 - x2"),
        stats.t.sf(12, 5),
        "Gaussian process",
    ),
    "mostly failure": (relfw.Problem(normals(30), "-1 - x1"), tail(-1), "counting"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", _HARD)
def test_a_strategy_that_suits_is_found_and_named(name):
    problem, pf, strategy = _HARD[name]
    result = relfw.estimate(problem, seed=0)
    assert_agrees(result, pf)
    assert result.warnings == []
    assert calls(result) < 2500
    assert strategy in result.diagnostics["strategy"]
    assert sum(result.diagnostics["calls"].values()) == calls(result)
    assert result.diagnostics["strategy"] in str(result)
    assert f"estimate {result.diagnostics['calls']['estimate']:,}" in str(result)
    for tried in result.diagnostics["set_aside"]:
        assert tried["reason"] in str(result)


@pytest.mark.slow
def test_where_nothing_can_be_learnt_it_falls_back_with_the_regions_found():
    directions = turned(5, 2)
    problem = relfw.Problem(
        normals(5), lambda x: (x @ directions > 2.3).all(axis=1), failure_states=[True]
    )
    result = relfw.estimate(problem, seed=0)
    assert_agrees(result, tail(2.3) ** 2)
    assert "elliptical-mis" in result.diagnostics["strategy"]
    assert len(result.diagnostics["set_aside"]) >= 2


def test_the_estimate_rests_on_fresh_runs_of_the_true_model():
    asked = []

    def g(x):
        asked.extend(map(tuple, x))
        return 3.5 - x[:, 0] + 0.2 * x[:, 1] ** 2

    result = relfw.estimate(relfw.Problem(normals(2), g), seed=0)
    sample, counted = result.sample, result.diagnostics["calls"]["estimate"]
    assert set(map(tuple, sample.points)) == set(asked[-counted:])
    assert not set(asked[-counted:]) & set(asked[:-counted])
    assert sample.mean(sample.failed)[0] == pytest.approx(result.pf)


def test_it_asks_for_batches():
    sizes = []
    problem = catalogue.get("roof-truss").problem

    def g(x):
        sizes.append(len(x))
        return problem.provider.evaluate(x, {})

    result = relfw.estimate(relfw.Problem(problem.inputs, g), seed=0)
    with_eight_workers = np.ceil(np.array(sizes) / 8).sum()
    assert with_eight_workers < result.n_calls / 4


def test_it_stays_near_the_range_that_matters():
    def g(x):
        assert np.abs(x).max() < 12
        return 60 - x[:, 0]

    assert relfw.estimate(relfw.Problem(normals(2), g), seed=0).pf == 0


@pytest.mark.parametrize("max_calls", [29, 40, 90])
def test_a_small_budget_gives_a_wide_interval_that_holds(max_calls):
    model = Counted(lambda x: 3 - x[:, 0] + 0.1 * x[:, 1] ** 2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    pf = weights @ tail(3 + 0.1 * nodes**2) / weights.sum()
    result = relfw.estimate(relfw.Problem(normals(2), model), seed=0, max_calls=max_calls)
    assert model.points <= max_calls
    assert not result.converged
    assert any("max_calls" in warning for warning in result.warnings)
    assert result.ci[0] / 1.5 <= pf <= result.ci[1] * 1.5


def test_a_looser_target_takes_no_more_calls():
    problem = black_box("bancs-1")
    usual, loose = (relfw.estimate(problem, seed=0, target_cov=cov) for cov in (0.05, 0.5))
    assert loose.converged
    assert loose.n_calls <= usual.n_calls


def test_regions_are_sought_again_where_failure_first_seemed_radial():
    case = CASES["three staircases"]
    result = relfw.estimate(case.problem(33), seed=33)
    assert_agrees(result, case.pf)
    assert len(result.regions) == 3


@pytest.mark.slow
def test_a_second_corner_that_every_probe_misses_is_found_by_a_search():
    near, far = corner(2, [2.5, 2.5]), corner(2, [2.3, 2.8])
    case = Case(6, lambda y: np.minimum(near.g(y), 3 * far.g(y[:, 2:])), near.pf + far.pf, False)
    result = relfw.estimate(case.problem(3007), seed=3007)
    assert_agrees(result, case.pf)
    assert len(result.regions) == 2
