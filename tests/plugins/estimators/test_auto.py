"""The default method: few calls, no bias, and an account of what it did."""

import numpy as np
import pytest
from scipy import stats

import relfw
from benchmarks import engineering, harder, physics
from benchmarks.family import CASES, Case, corner
from checks import Counted, assert_agrees, assert_honest, normals
from relfw import catalogue
from relfw_plugins.estimators import auto
from relfw_plugins.estimators.auto import selection
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.toolkit.surrogates import runs
from relfw_plugins.toolkit.surrogates.ridge import Ridge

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
        ("four-branch", False, 8, 320, 4),
        ("four-branch", True, 8, 360, 4),  # a formula, which is learnt as a table of margins
        ("linear", False, 4, 500, 1),
        ("four-planes", True, 10, 1000, 4),
    ],
)
def test_it_is_unbiased_and_takes_few_calls(name, has_gradient, seeds, most_calls, n_regions):
    reference = catalogue.get(name)
    problem = reference.problem if has_gradient else black_box(name)
    results = [relfw.estimate(problem, seed=seed) for seed in range(seeds)]
    assert_honest(results, reference.pf)
    assert np.mean([calls(result) for result in results]) <= most_calls
    for result in results:
        assert_agrees(result, reference.pf)
        assert result.warnings == []
        assert sum(region.probability > 0.05 * result.pf for region in result.regions) == n_regions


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
    ),
    "a sphere of 100 inputs": (
        relfw.Problem({"x": normals(100)}, "13.5 - sqrt(sum(x^2))"),
        stats.chi.sf(13.5, 100),
    ),
    "a corner among 100 inputs": (
        relfw.Problem({"x": normals(100)}, "max(2.5 - x[3], 3 - x[70])"),
        tail(2.5) * tail(3),
    ),
    "a gradient that is 15° off": (
        relfw.Problem(normals(100), lambda x: 4 - x @ _MANY[:, 0], gradient=_skewed_gradient),
        tail(4),
    ),
    "labels of 12 inputs": (
        relfw.Problem(normals(12), lambda x: x @ _TWO[:, 0] > 3.5, failure_states=[True]),
        tail(3.5),
    ),
    "an island at the bottom of a hollow": (
        relfw.Problem(
            normals(2), lambda x1, x2: np.minimum(4 + x1, 4 * ((x1 - 3) ** 2 + x2**2) - 0.36)
        ),
        tail(4) + stats.ncx2.cdf(0.09, 2, 9),
    ),
    "Student inputs": (
        relfw.Problem(stats.multivariate_t(np.zeros(3), np.eye(3), df=5), "12 - x2"),
        stats.t.sf(12, 5),
    ),
    "a plane of 60 Student inputs": (
        relfw.Problem(
            stats.multivariate_t(np.zeros(60), np.eye(60), df=6),
            lambda x: 9 - x.sum(axis=1) / 60**0.5,
        ),
        stats.t.sf(9, 6),
    ),
    "mostly failure": (relfw.Problem(normals(30), "-1 - x1"), tail(-1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", _HARD)
def test_a_hard_problem_is_learnt_and_the_calls_are_accounted_for(name):
    problem, pf = _HARD[name]
    result = relfw.estimate(problem, seed=0)
    assert_agrees(result, pf)
    assert result.warnings == []
    assert calls(result) < 2500
    repeats = calls(result) - sum(result.diagnostics["calls"].values())
    assert repeats == (3 if "labels" in name else 0)
    assert result.diagnostics["strategy"] in str(result)
    assert f"estimate {result.diagnostics['calls']['estimate']:,}" in str(result)


@pytest.mark.slow
def test_where_nothing_can_be_learnt_it_goes_on_by_levels(monkeypatch):
    monkeypatch.setattr(selection, "learners", lambda *_: [Ridge()])  # others take a minute to fail
    g, pf = harder.largest_term(150, 4.6)
    model = Counted(g)
    result = relfw.estimate(relfw.Problem(normals(150), model), seed=0)
    assert_agrees(result, pf)
    assert "subset simulation" in result.diagnostics["strategy"]
    assert result.diagnostics["set_aside"][0]["reason"] in str(result)
    assert sum(result.diagnostics["calls"].values()) == model.points
    assert result.n_batches <= 200
    assert model(result.regions[0].point[None]) <= 0
    # Both counts scatter by a fifth from seed to seed.
    assert result.n_calls < 1.5 * relfw.estimate(result.problem, "subset", seed=0).n_calls


@pytest.mark.slow
def test_the_levels_of_a_very_rare_failure_take_at_most_200_batches(monkeypatch):
    monkeypatch.setattr(selection, "learners", lambda *_: [Ridge()])
    g, pf = harder.largest_term(40, 6.1)
    result = relfw.estimate(relfw.Problem(normals(40), g), seed=0)
    assert_agrees(result, pf)
    assert "subset simulation" in result.diagnostics["strategy"]
    assert result.converged
    assert result.n_batches <= 200


def test_the_estimate_rests_on_fresh_runs_of_the_true_model():
    asked = []

    def g(x):
        asked.extend(map(tuple, x))
        return 3.5 - x[:, 0] + 0.2 * x[:, 1] ** 2

    result = relfw.estimate(relfw.Problem(normals(2), g), seed=0)
    sample, counted = result.sample, result.diagnostics["calls"]["estimate"]
    points = set(map(tuple, sample.points))
    assert len(points) == counted == sum(point in points for point in asked)
    assert sample.mean(sample.failed)[0] == pytest.approx(result.pf)


def _physics(name, margins=None):
    model = next(model for model in engineering.MODELS if model.name == name)
    if model.margins is None:
        return relfw.Problem(model.marginals, margins or model.g), model
    return relfw.Problem(model.marginals, margins or model.margins, system="series"), model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_calls"), [("truss23", 450), ("beam_rounded", 800), ("tower", 1200)]
)
def test_a_physics_model_takes_few_calls_in_few_batches(name, most_calls):
    problem, model = _physics(name)
    results = [relfw.estimate(problem, seed=seed) for seed in range(2)]
    for result in results:
        assert_agrees(result, model.pf)
    assert np.mean([result.n_calls for result in results]) <= most_calls
    assert np.mean([result.n_batches for result in results]) <= 25


@pytest.mark.slow
def test_with_labels_a_region_that_only_far_probes_hit_counts_in_full():
    directions, betas = turned(10, 2), np.array([3.5, 3.7])
    problem = relfw.Problem(
        normals(10), lambda x: (x @ directions > betas).any(axis=1), failure_states=[True]
    )
    errors = [
        relfw.estimate(problem, seed=seed).pf / (1 - np.prod(1 - tail(betas))) - 1
        for seed in range(5)
    ]
    assert min(errors) > -0.2  # four times the target; the second region is 32% of Pf


@pytest.mark.slow
def test_the_least_of_dozens_of_modes_is_explored_and_comes_with_a_warning():
    model = _physics("stackup")[1]
    result = relfw.estimate(relfw.Problem(model.marginals, model.g), seed=0)
    assert any("so many regions" in warning for warning in result.warnings)
    assert_agrees(result, model.pf)


@pytest.mark.slow
def test_minor_modes_that_are_learnt_too_far_out_count_in_full():
    model = next(model for model in physics.MODELS if model.name == "frame_collapse")
    assert_agrees(relfw.estimate(relfw.Problem(model.marginals, model.g), seed=100), model.pf)


@pytest.mark.parametrize("max_calls", [130, 200, 330])
def test_training_points_leave_a_small_budget_room_for_the_estimate(max_calls):
    model = Counted(lambda x: 3.5 - np.abs(x).max(axis=1))
    result = relfw.estimate(relfw.Problem(normals(16), model), seed=0, max_calls=max_calls)
    assert model.points <= max_calls
    assert result.diagnostics["calls"]["estimate"] > 0


@pytest.mark.parametrize("system", [None, "series"])
def test_no_batch_is_narrower_than_batch_size(system):
    sizes = []

    def g(x):
        sizes.append(len(x))
        table = np.column_stack([3.5 - x[:, 0], 4 - x[:, 1]])
        return table if system else table.min(axis=1)

    result = relfw.estimate(relfw.Problem(normals(4), g, system=system), seed=0, batch_size=64)
    assert_agrees(result, 1 - (1 - tail(3.5)) * (1 - tail(4)))
    assert min(sizes) >= 64
    assert result.n_batches == len(sizes)


def _bent(limit):
    return relfw.Problem(normals(12), lambda x: limit - x @ _TWO[:, 0] + 0.1 * x[:, 0] * x[:, 1])


def test_earlier_runs_at_another_limit_save_most_calls():
    earlier, fresh = (relfw.estimate(_bent(limit), seed=0) for limit in (3.6, 4))
    result = relfw.estimate(_bent(4), seed=0, start_from=earlier)
    assert abs(result.pf - fresh.pf) < 4 * np.hypot(result.std_error, fresh.std_error)
    assert result.n_calls < fresh.n_calls / 2


_PLANE = relfw.Problem(normals(12), lambda x: 4 - x @ _TWO[:, 0])
_OTHER_MODELS = {
    "another plane": lambda x: 4 + x @ _TWO[:, 0],
    "a second mode that shows only far out": lambda x: ([4, 380] - x @ _TWO * [1, 100]).min(axis=1),
}


@pytest.mark.parametrize("name", _OTHER_MODELS)
def test_earlier_runs_of_another_model_cost_no_accuracy(name):
    pf = tail(4) if name == "another plane" else 1 - (1 - tail(4)) * (1 - tail(3.8))
    problem = relfw.Problem(normals(12), _OTHER_MODELS[name])
    assert_agrees(relfw.estimate(problem, seed=0, start_from=relfw.estimate(_PLANE, seed=0)), pf)


def test_earlier_runs_about_one_region_do_not_stand_in_for_probes():
    problem = relfw.Problem(normals(12), lambda x: ([7, 690] - x @ _TWO * [1, 100]).min(axis=1))
    x = np.random.default_rng(0).standard_normal((600, 12)) + 7 * _TWO[:, 0]
    table = {f"x{j + 1}": column for j, column in enumerate(x.T)} | {"g": 7 - x @ _TWO[:, 0]}
    assert_agrees(relfw.estimate(problem, seed=0, start_from=table), tail(7) + tail(6.9))


@pytest.mark.parametrize(("error", "is_kept"), [(0.4, False), (0.02, True)])
def test_a_round_with_most_of_the_weight_and_a_large_error_is_not_kept(monkeypatch, error, is_kept):
    kept, finished = [], auto.finished

    def with_one_more_round(run, loop, target):
        found, pooled = finished(run, loop, target), loop.pooled
        drawn = pooled.rounds[-1][0]
        pooled.clear()
        for _ in range(7):
            pooled.add(drawn, 0.1, 0.3 * drawn.pf)
        loop._count(drawn, 0.015, 0.035, error * drawn.pf, False)
        kept.append(pooled.calls > 0)
        return found

    monkeypatch.setattr(auto, "finished", with_one_more_round)
    relfw.estimate(black_box("linear"), seed=0)
    assert kept == [is_kept]


def test_a_small_last_round_does_not_undo_those_before_it():
    result = relfw.estimate(
        relfw.Problem(normals(1), lambda x: -1 + 0 * x[:, 0]), seed=0, max_calls=2000
    )
    assert result.pf == pytest.approx(1, abs=0.01)
    assert result.n_calls < 1000


def test_forgetting_old_runs_costs_no_accuracy(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_COORDINATES", 500)
    problem = relfw.Problem(normals(4), lambda x: [3.5, 4] - x[:, :2], system="series")
    result = relfw.estimate(problem, seed=0, target_cov=0.01)
    assert result.n_calls * 4 > 1000
    assert_agrees(result, 1 - (1 - tail(3.5)) * (1 - tail(4)))


def test_it_stays_near_the_range_that_matters():
    def g(x):
        assert np.abs(x).max() < 12
        return 60 - x[:, 0]

    assert relfw.estimate(relfw.Problem(normals(2), g), seed=0).pf == 0


def test_a_very_safe_design_is_said_to_be_below_what_is_resolved():
    result = relfw.estimate(relfw.Problem(normals(2), "12 - (x1 + x2) / sqrt(2)"), seed=1)
    assert result.ci == (0, pytest.approx(1e-20, abs=0))
    assert any("the least that relfw resolves" in warning for warning in result.warnings)
    assert result.n_calls < 400


def test_a_flat_g_bounds_pf_by_plain_points_alone():
    result = relfw.estimate(relfw.Problem(normals(2), "1 + 0 * x1"), seed=1)
    assert result.ci == (0, pytest.approx(3.7e-3, rel=0.01))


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


@pytest.mark.slow
def test_a_second_corner_that_every_probe_misses_is_found_by_a_search():
    near, far = corner(2, [2.5, 2.5]), corner(2, [2.3, 2.8])
    case = Case(6, lambda y: np.minimum(near.g(y), 3 * far.g(y[:, 2:])), near.pf + far.pf, False)
    result = relfw.estimate(case.problem(3007), seed=3007)
    assert_agrees(result, case.pf)
    assert len(result.regions) == 2


@pytest.mark.slow
def test_failing_probes_that_the_last_surrogate_calls_safe_are_followed_up():
    case = CASES["hidden plane, differences"]
    assert_agrees(relfw.estimate(case.problem(0), seed=0), case.pf)


@pytest.mark.slow
def test_a_surrogate_that_only_plunges_towards_failing_probes_does_not_explain_them():
    case = harder.CASES["hidden plane, d=15"]
    result = relfw.estimate(case.problem(101), seed=101)  # a Gaussian process does so there
    assert_agrees(result, case.pf)
    assert len(result.regions) == 2


@pytest.mark.slow
def test_a_mode_that_is_first_put_too_far_out_counts_in_full():
    # Four hot cores. One is learnt from safe runs alone, and then seems to hold under 1% of Pf.
    model = next(model for model in physics.MODELS if model.name == "hotspot_rounded")
    result = relfw.estimate(relfw.Problem(model.marginals, model.g), seed=1)
    assert_agrees(result, model.pf)
    assert sum(region.probability > 0.04 * result.pf for region in result.regions) == 4


@pytest.mark.slow
def test_the_peak_of_a_time_history_is_learnt_with_no_table():
    (model,) = (each for each in engineering.MODELS if each.name == "oscillator")
    result = relfw.estimate(relfw.Problem(model.marginals, model.g), seed=0)
    assert_agrees(result, model.pf)
    assert result.n_calls < 3000
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 101])  # the second's first round already meets the target
def test_with_gradients_too_probes_that_a_rough_surrogate_passed_are_followed_up(seed):
    case = harder.CASES["sixty planes, d=300"]
    # Its first probes meet a rough surrogate.
    result = relfw.estimate(case.problem(seed), seed=seed)
    assert result.pf == pytest.approx(case.pf, rel=0.1)
    assert len(result.regions) >= 54  # the least hold 0.4% of Pf each; 56 to 60 are usual


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shown", [np.sign, lambda g: np.minimum(g, 0.5)], ids=["labels", "flat"])
def test_a_very_rare_failure_is_found_though_g_is_constant_all_the_way_there(shown, seed):
    problem = relfw.Problem([stats.norm()] * 2, lambda x: shown(6.5 - x.sum(axis=1) / 2**0.5))
    assert_agrees(relfw.estimate(problem, seed=seed), tail(6.5))


@pytest.mark.parametrize("seed", range(2))
def test_dozens_of_minor_members_beside_a_main_one_count_in_full(seed):
    # Each holds about 1% of Pf, and all together 35%.
    limits = np.append(5.0, np.full(50, 5.8))
    problem = relfw.Problem(normals(51), lambda x: limits - x, system="series")
    result = relfw.estimate(problem, seed=seed)
    assert_agrees(result, 1 - stats.norm.cdf(limits).prod())
    assert len(result.regions) >= 48


@pytest.mark.parametrize("calls_left", [1000, 10])
def test_a_region_that_shows_after_the_last_round_is_counted_or_warned_of(monkeypatch, calls_left):
    problem, reviews = black_box("linear"), []

    def fails_at_first(search, *_):
        reviews.append(search)
        if len(reviews) == 1:
            count = search._runs.evaluator.remaining - calls_left
            search._runs.values(np.random.default_rng(0).standard_normal((count, 10)), keep=False)
        return len(reviews) == 1

    monkeypatch.setattr(RegionSearch, "fails_unexpectedly", fails_at_first)
    result, is_counted = relfw.estimate(problem, seed=0, max_calls=1500), calls_left > 10
    assert (len(reviews) > 1, result.converged) == (is_counted, is_counted)
    assert any("Pf too low" in warning for warning in result.warnings) != is_counted


def test_few_probes_are_spent_where_little_is_safe():
    result = relfw.estimate(relfw.Problem(normals(10), lambda x: -1.3 - x[:, 0]), seed=0)
    assert_agrees(result, tail(-1.3))
    assert result.diagnostics["calls"]["probing"] < 30
