"""Derivatives of Pf, against exact ones."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import APPROXIMATIONS, FALSE_ALARM, METHODS, SIGMAS, WITHOUT_SAMPLE, Counted, normals
from relfw import catalogue
from relfw_plugins.sensitivities.smoothing import KERNELS

tail, density = stats.norm.sf, stats.norm.pdf


def assert_near(found, truths, error=0.12):
    """Each is within its own error of the truth, and that error is small."""
    for name, truth in truths.items():
        each = found[name]
        assert abs(each.value - truth) <= SIGMAS * each.std_error, (name, truth, found)
        assert each.std_error <= error * abs(truth), (name, truth, found)


@cache
def solved(name, method="auto"):
    return relfw.estimate(catalogue.get(name).problem, method, seed=0)


def plane(g=lambda margin: margin, **settings):
    """Pf is Φ(−c), whatever g of the same sign is made of the margin."""
    return relfw.Problem(
        normals(2), lambda x, c: g(c - x @ [0.6, 0.8]), parameters={"c": 2.5}, **settings
    )


BY_C = {"c": -density(2.5), "x2.mean": 0.8 * density(2.5)}


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "seeds"), [("design-point-is", 20), ("auto", 8)])
def test_the_default_is_unbiased_and_its_errors_hold(estimator, seeds):
    reference = catalogue.get("cantilever-2")
    runs = [
        relfw.sensitivity(relfw.estimate(reference.problem, estimator, seed=seed))["w"]
        for seed in range(seeds)
    ]
    truth = reference.derivatives["w"]
    assert stats.ttest_1samp([run.value for run in runs], truth).pvalue > FALSE_ALARM
    covered = sum(abs(run.value - truth) <= 1.96 * run.std_error for run in runs)
    assert covered >= stats.binom.ppf(FALSE_ALARM, len(runs), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["toy", "cantilever-1", "roof-truss", "duffing"])
def test_the_catalogues_derivatives(name):
    found = relfw.sensitivity(solved(name))
    assert_near(found, catalogue.get(name).derivatives, error=0.25)
    assert found.warnings == [] or name == "duffing"  # whose two regions pull opposite ways


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_it_works_after_every_method_or_says_why_not(method):
    result = relfw.estimate(plane(), method, seed=0)
    assert sum(relfw.importance(result).values()) == pytest.approx(1)
    assert relfw.importance(result)["x2"] == pytest.approx(0.64, abs=0.1)
    if method in APPROXIMATIONS:
        assert relfw.sensitivity(result)["c"].method == "form"
    if method in WITHOUT_SAMPLE:
        with pytest.raises(relfw.InputError, match=r"no sample .*'auto'"):
            relfw.sensitivity(result, "regression")
    else:
        assert_near(relfw.sensitivity(result), BY_C)


@pytest.mark.parametrize(
    ("estimator", "method", "options"),
    [
        *(
            ("auto", "weak", {"kernel": kernel})
            for kernel in ("gaussian", "truncated-gaussian", "bump")
        ),
        ("monte-carlo", "weak", {"kernel": "sinc", "alpha": 1}),
        ("auto", "finite-difference", {"parameters": ["w", "t"]}),
        ("elliptical-mis", "finite-difference", {"parameters": ["w", "t"]}),
        ("line", "line", {}),
        ("directional", "directional", {}),
    ],
)
def test_each_method(estimator, method, options):
    found = relfw.sensitivity(solved("cantilever-1", estimator), method, **options)
    assert_near(found, catalogue.get("cantilever-1").derivatives, error=0.2)
    assert found["w"].method == method


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_kernel_has_an_area_of_one(kernel):
    y = np.linspace(-3000, 3000, 3_000_001)
    assert np.trapezoid(KERNELS[kernel](y), y) == pytest.approx(1, abs=2e-3)


def test_weak_is_the_papers_formula_with_its_width():
    result = relfw.estimate(plane(), "monte-carlo", seed=0)
    g = result.sample.g
    width = np.sort(np.abs(g))[int(np.ceil(0.5 * np.sum(g <= 0))) - 1]
    found = relfw.sensitivity(result, "weak", parameters="c")
    assert found["c"].value == pytest.approx(-np.mean(density(g / width)) / width, rel=1e-4)


def test_a_kernel_with_heavy_tails_owns_up_to_its_bias():
    found = relfw.sensitivity(
        relfw.estimate(plane(), "monte-carlo", seed=0), "weak", kernel="poisson"
    )
    assert_near(found, {"c": BY_C["c"]}, error=np.inf)
    assert "bias" in " ".join(found.warnings)


def test_the_score_runs_no_model_and_refuses_what_moves_a_bound():
    model = Counted(lambda x: 3.5 - x[:, 0] - x[:, 1])
    problem = relfw.Problem({"N": stats.norm(), "U": stats.uniform()}, model)
    result = relfw.estimate(problem, "elliptical-mis", seed=0)
    before, found = model.points, relfw.sensitivity(result, "score")
    assert (model.points, found.n_calls) == (before, 0)
    truth = tail(2.5) - tail(3.5)
    assert_near(found, {"N.mean": truth})
    assert set(found) == {"N.mean", "N.std"}
    with pytest.raises(relfw.InputError, match="moves a bound"):
        found["U.mean"]
    with pytest.raises(relfw.InputError, match="moves a bound"):
        relfw.sensitivity(result, "score", parameters="U.scale")
    assert_near(relfw.sensitivity(result), {"U.mean": truth})


def test_differences_are_made_only_near_the_border_and_counted():
    seen = []

    def model(x, c):
        seen.append(c - x[:, 0])
        return seen[-1]

    result = relfw.estimate(
        relfw.Problem(normals(1), model, parameters={"c": 2.5}), "monte-carlo", seed=0
    )
    seen.clear()
    found = relfw.sensitivity(result)
    assert_near(found, {"c": -density(2.5)})
    assert found.n_calls == len(np.concatenate(seen)) < 100
    assert np.abs(np.concatenate(seen)).max() < 2


@pytest.mark.parametrize("method", ["regression", "weak", "finite-difference"])
@pytest.mark.parametrize("max_calls", [1, 20, 150, 700])
def test_the_budget_is_kept(method, max_calls):
    result = relfw.estimate(plane(), "design-point-is", seed=0, target_cov=0.2, max_calls=200)
    try:
        found = relfw.sensitivity(result, method, max_calls=max_calls)
    except relfw.InputError as error:
        assert "max_calls" in str(error)  # noqa: PT017
    else:
        assert found.n_calls + found.n_gradient_calls <= max_calls
        assert_near(found, {name: BY_C[name] for name in BY_C if name in found}, error=np.inf)


def test_a_thin_sample_is_replaced_and_the_same_result_gives_the_same_derivatives():
    result = relfw.estimate(plane(), "monte-carlo", seed=0, max_calls=2000)
    found = relfw.sensitivity(result)
    assert_near(found, BY_C)
    assert dict(found) == dict(relfw.sensitivity(result))


ROUGH = {
    "labels": plane(lambda margin: margin > 0, failure_states=False),
    "two values": plane(np.sign),
    "steps": plane(lambda margin: np.ceil(4 * margin)),
    "cut off at zero": plane(lambda margin: np.maximum(margin, 0)),
    "a jump": plane(lambda margin: margin + np.sign(margin)),
    "infinite": plane(lambda margin: np.where(margin <= 0, -np.inf, margin)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ROUGH)
def test_where_g_does_not_pass_through_zero_it_turns_to_differences(name):
    found = relfw.sensitivity(relfw.estimate(ROUGH[name], seed=0))
    assert_near(found, BY_C, error=0.4)  # only some fifty outcomes turn
    assert (found["c"].method, found["x2.mean"].method) == ("finite-difference", "score")


@pytest.mark.parametrize(
    "g",
    [
        lambda margin: 1e-12 * margin,
        lambda margin: np.expm1(3 * margin),
        lambda margin: np.where(margin > 0, 20, 1) * margin,
        lambda margin: np.round(margin + 10, 3) - 10,
    ],
)
def test_the_form_of_g_does_not_matter(g):
    result = relfw.estimate(plane(g), "design-point-is", seed=0, target_cov=0.02)
    assert_near(relfw.sensitivity(result), BY_C, error=0.2)


def test_where_most_points_fail():
    problem = relfw.Problem(normals(1), "x1 - c", parameters={"c": 1.5})
    found = relfw.sensitivity(relfw.estimate(problem, "monte-carlo", seed=0, target_cov=0.003))
    assert_near(found, {"c": density(1.5), "x1.mean": -density(1.5)})


def test_modes_in_different_units():
    parameters = {"a": 3.0, "b": 3.1}
    by_each = {"a": -density(3), "b": -density(3.1)}
    lumped = relfw.Problem(normals(2), "min(a - x1, 300*(b - x2))", parameters=parameters)
    assert_near(relfw.sensitivity(relfw.estimate(lumped, "elliptical-mis", seed=0)), by_each, 0.3)
    modes = {"one": "a - x1", "two": "300*(b - x2)"}
    system = relfw.Problem(normals(2), modes, parameters=parameters, system="series")
    assert_near(relfw.sensitivity(relfw.estimate(system, seed=0)), by_each)


@pytest.mark.parametrize(
    ("rule", "by_a"), [("series", -density(2) * tail(-2.5)), ("parallel", -density(2) * tail(2.5))]
)
def test_form_is_exact_for_planes(rule, by_a):
    modes = {"one": lambda x1, a: a - x1, "two": lambda x2: 7 * (2.5 - x2)}
    problem = relfw.Problem([stats.norm()] * 2, modes, parameters={"a": 2.0}, system=rule)
    found = relfw.sensitivity(relfw.estimate(problem, "form", seed=0), "form")
    values = [found[name].value for name in ("a", "x1.mean", "x1.std")]
    assert values == pytest.approx([by_a, -by_a, -2 * by_a], rel=0.002)
    assert found["a"].std_error is None


def test_form_where_the_origin_fails_and_the_derivative_of_beta():
    problem = relfw.Problem(normals(1), "2 * (x1 - c)", parameters={"c": 1.0})
    found = relfw.sensitivity(relfw.estimate(problem, "sorm", seed=0), "form")["c"]
    assert (found.value, found.beta_derivative) == pytest.approx((density(1), -1), rel=1e-4)
    assert found.elasticity == pytest.approx(density(1) / tail(-1), rel=1e-4)


def test_an_inexact_gradient_costs_no_bias():
    problem = plane(gradient=lambda x: np.tile([-0.45, -1.15], (len(x), 1)))
    found = relfw.sensitivity(relfw.estimate(problem, seed=0))
    assert_near(found, {"x1.mean": 0.6 * density(2.5), **BY_C})


def test_a_parameter_that_moves_only_a_jump_is_not_silently_zero():
    problem = relfw.Problem(normals(2), "3 - x2 if x1 > c else 9 - x2", parameters={"c": 1.0})
    result = relfw.estimate(problem, "elliptical-mis", seed=0)
    found = relfw.sensitivity(result)
    assert "finite-difference" in " ".join(found.warnings)
    assert_near(found, {"x1.mean": density(1) * tail(3)})
    result = relfw.estimate(problem, "elliptical-mis", seed=0, target_cov=0.01)
    checked = relfw.sensitivity(result, "finite-difference", parameters="c", max_calls=200_000)
    assert_near(checked, {"c": -density(1) * tail(3)}, error=0.3)


def test_a_count_is_left_out_or_takes_a_whole_step():
    def model(x, n):
        return sum(0.1 for _ in range(n)) - x[:, 0]

    result = relfw.estimate(relfw.Problem(normals(1), model, parameters={"n": 25}), seed=0)
    assert "whole" in relfw.sensitivity(result).left_out["n"]
    found = relfw.sensitivity(result, "finite-difference", parameters="n", steps={"n": 1})
    assert_near(found, {"n": (tail(2.6) - tail(2.4)) / 2})


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("regresion", {}, "did you mean 'regression'"),
        ("weak", {"kernel": "box"}, "'gaussian'"),
        ("regression", {"parameters": ["W"]}, "did you mean 'w'"),
        ("regression", {"parameters": ["Z1"]}, "Z1.mean"),
        ("regression", {"parameters": ["Z1.shape"]}, "distribution of Z1"),
        ("regression", {"parameters": []}, "empty"),
        ("regression", {"max_calls": 0}, "max_calls"),
        ("score", {"parameters": ["w"]}, "no parameter of a distribution"),
        ("finite-difference", {"steps": {"h": 1}}, "steps"),
        ("form", {}, "needs the design points"),
        ("line", {}, "needs the roots"),
    ],
)
def test_bad_requests(method, options, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.sensitivity(solved("cantilever-1"), method, **options)


@pytest.mark.parametrize("ask", [relfw.sensitivity, relfw.importance])
def test_with_no_failure_there_is_nothing_to_say(ask):
    result = relfw.estimate(relfw.Problem(normals(1), "9 - x1"), "monte-carlo", max_calls=100)
    with pytest.raises(relfw.InputError, match="No failure"):
        ask(result)
    with pytest.raises(relfw.InputError, match="takes a relfw"):
        ask(result.pf)


def test_the_error_along_lines_allows_for_the_bias_of_secants():
    """With many lines, their spread alone is far below that bias."""
    reference = catalogue.get("cantilever-2")
    result = relfw.estimate(reference.problem, "line", seed=0, target_cov=0.0005)
    found = relfw.sensitivity(result, "line", parameters="w")["w"]
    assert abs(found.value - reference.derivatives["w"]) < 2 * found.std_error
