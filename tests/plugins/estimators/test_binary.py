import numpy as np
import pytest
from scipy import stats

import relfw
from bench import answer
from checks import SIGMAS, Counted, assert_agrees, assert_honest, normals
from relfw import catalogue
from relfw_plugins.toolkit.surrogates.nearest import Nearest

tail = stats.norm.sf
FOUR_BRANCH = catalogue.get("four-branch")


def transformed(case, shape, **arguments):
    def g(x):
        return shape(case.problem.provider.evaluate(x, case.problem.parameters))

    return relfw.Problem(case.problem.inputs, g, **arguments)


def labels_only(case):
    return transformed(case, lambda g: g <= 0, failure_states=[True])


def states_of(result):
    return {state["label"]: state for state in result.diagnostics["states"]}


def assert_state(state, probability, fails):
    assert state["fails"] == fails
    assert abs(state["probability"] - probability) < SIGMAS * state["std_error"]


@pytest.mark.slow
def test_it_is_unbiased_and_its_intervals_cover():
    problem = labels_only(FOUR_BRANCH)
    runs = [relfw.estimate(problem, "binary", seed=seed, max_calls=150) for seed in range(16)]
    assert_honest(runs, FOUR_BRANCH.pf)
    assert np.median([run.cov for run in runs]) < 0.1


def test_too_few_calls_give_a_wide_interval():
    case = catalogue.get("rastrigin")
    result = relfw.estimate(labels_only(case), "binary", seed=0, max_calls=120)
    assert not result.converged
    assert result.ci[1] > max(2 * result.ci[0], case.pf / 2)


@pytest.mark.slow
def test_a_region_that_is_found_late_and_by_its_tip_is_followed():
    # At first the model hides its failures, as a narrow region does from a search.
    model = Counted(lambda x: (4 - x[:, 0]) + 99 * (model.points < 2600))
    problem = relfw.Problem(normals(6), model)
    history = relfw.estimate(problem, "binary", seed=0, max_calls=2900).diagnostics["history"]
    assert history[0]["ci"][1] == 1
    assert history[-1]["n_calls"] == 2900


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["default", "published"])
def test_only_the_sign_counts(variant):
    problems = [
        FOUR_BRANCH.problem,
        transformed(FOUR_BRANCH, lambda g: g * (1.1 + np.sin(1e6 * g)) * 1e9),
        labels_only(FOUR_BRANCH),
    ]
    runs = [relfw.estimate(p, "binary", seed=1, max_calls=80, variant=variant) for p in problems]
    assert len({(run.pf, run.ci, run.n_calls, run.n_gradient_calls) for run in runs}) == 1


def test_each_label_has_its_probability():
    def model(x):
        tests = [x[:, 0] > 3, x[:, 1] < -2.5, x[:, 0] < -2]
        return np.select(tests, ["buckled", "no convergence", "slack"], "holds")

    problem = relfw.Problem(normals(2), model, failure_states=["buckled", "no convergence"])
    result = relfw.estimate(problem, "binary", seed=0)
    states = states_of(result)
    assert_agrees(result, 1 - tail(-3) * tail(-2.5))
    assert_state(states["buckled"], tail(3), True)
    assert_state(states["no convergence"], tail(-3) * tail(2.5), True)
    assert_state(states["slack"], tail(2) * tail(-2.5), False)
    assert sum(state["probability"] for state in states.values()) == pytest.approx(1)
    repeats = result.n_calls - sum(state["n_calls"] for state in states.values())
    assert 0 <= repeats <= 5
    assert "'no convergence'  fails" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("on_error", ["fail", "safe"])
def test_a_crash_is_a_state_of_its_own(on_error):
    def model(x):
        if x[1] > 2.5:
            raise ArithmeticError("diverged")
        return 2 * (x[0] > 2.5)

    problem = relfw.Problem(normals(2), model, vectorized=False, failure_states=[2])
    result = relfw.estimate(problem, "binary", seed=0, on_error=on_error)
    assert_agrees(result, tail(2.5) * (tail(-2.5) + (on_error == "fail")))
    assert_state(states_of(result)["no result"], tail(2.5), on_error == "fail")
    crashes = states_of(result)["no result"]["probability"]
    assert result.diagnostics["error_probability"] == pytest.approx(crashes, 1e-3)
    assert_state(states_of(result)[2], tail(2.5) * tail(-2.5), True)


def test_the_failures_of_a_system_are_named_by_their_limit_states():
    problem = relfw.Problem(normals(2), {"a": "2.5 - x1", "b": "2.8 - x2"}, system="series(a, b)")
    result = relfw.estimate(problem, "binary", seed=0)
    assert_state(states_of(result)["b"], tail(2.8) * tail(-2.5), True)
    assert result.components["b"].share == pytest.approx(tail(2.8) / result.pf, abs=0.06)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_the_share_of_dependent_inputs_goes_to_the_one_that_acts(names):
    copula = relfw.copula("student", df=4, correlation=0.7, kind="copula", inputs=list(names))
    problem = relfw.Problem(relfw.Joint(dict.fromkeys(names, stats.norm()), copula), "2.5 - b")
    shares = relfw.estimate(problem, "binary", seed=0, max_calls=100).diagnostics["input_shares"]
    assert shares["b"] == pytest.approx(1 - shares["a"])
    assert shares["b"] > 0.7


def test_countless_labels_are_pooled():
    problem = relfw.Problem(
        normals(2), lambda x: np.where(x[:, 0] > 2, 0, x[:, 1] + 99), failure_states=[0]
    )
    result = relfw.estimate(problem, "binary", seed=0)
    assert_agrees(result, tail(2))
    assert "other safe states" in states_of(result)


@pytest.mark.parametrize("variant", ["default", "published"])
def test_shares_and_history(variant):
    case = catalogue.get("linear", dimension=3)
    result = relfw.estimate(labels_only(case), "binary", seed=0, max_calls=300, variant=variant)
    shares, history = result.diagnostics["input_shares"], result.diagnostics["history"]
    assert shares["x1"] == pytest.approx(case.first_input_share, abs=0.03)
    assert sum(shares.values()) == pytest.approx(1)
    calls = [row["n_calls"] for row in history]
    assert calls == sorted(calls)
    assert result.diagnostics["first_failure_call"] < calls[0]
    assert (calls[-1], history[-1]["pf"]) == (result.n_calls, result.pf)


@pytest.mark.slow
@pytest.mark.parametrize("classifier", ["nearest", "radial-basis"])
def test_the_published_variant_gives_no_interval_and_says_so(classifier):
    settings = {"seed": 0, "max_calls": 300, "variant": "published", "classifier": classifier}
    result = relfw.estimate(labels_only(FOUR_BRANCH), "binary", **settings)
    assert result.pf == pytest.approx(FOUR_BRANCH.pf, 0.25)
    assert result.ci is None
    assert "cannot tell the error" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"variant": "published"}], ids=str)
def test_a_larger_budget_repeats_every_call_of_a_smaller(tmp_path, options):
    model = Counted(lambda x: np.where(np.abs(x).max(axis=1) > 3, "yields", "holds"))
    # Point by point, so that no calls go to testing whether it mixes rows.
    problem = relfw.Problem(
        normals(2), lambda x: model(x[None])[0], failure_states=["yields"], vectorized=False
    )
    for calls in (7, 50, 101):
        settings = {"seed": 0, "max_calls": calls, **options}
        result = relfw.estimate(problem, "binary", cache=tmp_path, **settings)
        assert model.points == calls
    assert result.n_cached == 50
    assert answer(result) == answer(relfw.estimate(problem, "binary", **settings))


def test_batches_are_full_and_spread_out():
    batches = []

    def g(x):
        batches.append(x)
        return 3 - x.sum(axis=1) / np.sqrt(2)

    result = relfw.estimate(relfw.Problem(normals(2), g), "binary", seed=0, batch_size=8)
    assert_agrees(result, tail(3))
    assert result.n_calls > 7 * len(batches)
    assert len(np.unique(np.vstack(batches), axis=0)) == result.n_calls


def test_the_nearest_point_gives_the_likeliest_label():
    rng = np.random.default_rng(0)
    known, u, labels = rng.normal(size=(40, 3)), rng.normal(size=(200, 3)), rng.integers(2, 6, 40)
    classifier, distances = Nearest(known, labels), np.linalg.norm(u[:, None] - known, axis=2)
    found = classifier.labels[classifier.chances(u).argmax(axis=1)]
    np.testing.assert_array_equal(found, labels[distances.argmin(axis=1)])
