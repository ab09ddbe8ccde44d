"""FORM and SORM, against closed forms and OpenTURNS."""

import numpy as np
import pytest
from scipy import integrate, stats

import relfw
from awkward import ALONG
from checks import Counted, normals
from curved import CURVED
from relfw import catalogue

tail = stats.norm.sf
FORMULAS = ("form", "breitung", "hohenbichler", "tvedt")
# By each formula, from OpenTURNS 1.28 through tests/benchmarks/approximations.py.
OPENTURNS = {
    "bar": [3.759190e-04, 3.806515e-04, 3.810227e-04, 3.810151e-04],
    "bar, dependent": [1.542256e-03, 1.556680e-03, 1.558096e-03, 1.558074e-03],
    "bar, failing mean": [9.373800e-01, 9.401800e-01, 9.409064e-01, 9.409696e-01],
    "shaft": [1.550090e-05, 1.944590e-05, 1.997150e-05, 1.947063e-05],
    "footing": [1.701270e-04, 1.711653e-04, 1.713036e-04, 1.712355e-04],
}


def run(g, method="form", inputs=None, seed=0, system=None, **options):
    problem = relfw.Problem(inputs or normals(3), g, system=system)
    return relfw.estimate(problem, method, seed=seed, **options)


@pytest.mark.parametrize("differenced", [False, True])
@pytest.mark.parametrize("name", CURVED)
def test_both_agree_with_openturns(name, differenced):
    problem = CURVED[name].problem(differenced)
    first, second = (relfw.estimate(problem, method, seed=0) for method in ("form", "sorm"))
    found = [second.diagnostics[f"pf_{formula}"] for formula in FORMULAS]
    assert found == pytest.approx(OPENTURNS[name], 2e-5)
    assert (first.pf, second.pf) == pytest.approx((found[0], found[-1]), 2e-5)
    assert (first.converged, second.converged, second.warnings) == (True, True, [])
    assert (first.ci, first.std_error, first.sample) == (None, None, None)


@pytest.mark.parametrize("quick", [False, True])
def test_the_design_point_and_the_factors_of_two_lognormals(quick):
    logs = {"R": (5.3, 0.1), "S": (4.5, 0.2)}
    laws = {name: stats.lognorm(s, scale=np.exp(mu)) for name, (mu, s) in logs.items()}
    result = run("R - S", inputs=laws, quick=quick, characteristic_values={"R": 170})
    found, design = result.diagnostics, np.exp(5.3 - 0.8 * 0.2)
    assert result.beta == pytest.approx(0.8 / np.sqrt(0.05), 1e-6)
    assert found["hasofer_lind_beta"] == pytest.approx(result.beta)
    assert found["design_point"] == pytest.approx({"R": design, "S": design}, 1e-5)
    assert result.regions[0].point == pytest.approx([design, design], 1e-5)
    assert found["importance_factors"] == pytest.approx({"R": 0.2, "S": 0.8}, 1e-4)
    factors = {"R": 170 / design, "S": design / laws["S"].mean()}
    assert found["partial_safety_factors"] == pytest.approx(factors, 1e-5)
    assert "Partial factor" in str(result)


@pytest.mark.parametrize("order", ["RST", "TSR"])
def test_the_importance_of_dependent_inputs_does_not_follow_their_order(order):
    laws = {"R": stats.norm(20, 2), "S": stats.norm(5, 1), "T": stats.norm(3, 3)}
    copula = relfw.copula("gaussian", kind="copula", correlation=[["R", "S", 0.6]])
    result = run("R - S - T", inputs=relfw.Joint({k: laws[k] for k in order}, copula=copula))
    assert result.beta == pytest.approx(12 / np.sqrt(14 - 2.4))
    expected = {"R": 4 / 14, "S": 1 / 14, "T": 9 / 14}
    assert result.diagnostics["importance_factors"] == pytest.approx(expected, 1e-5)


def test_the_curvatures_and_formulas_of_a_paraboloid():
    result = run("3 - x1 + 0.15*x2^2 - 0.05*x3^2", "sorm", formula="hohenbichler")
    kappa, found = np.array([-0.1, 0.3]), result.diagnostics
    assert result.regions[0].point == pytest.approx([3, 0, 0], abs=1e-5)
    assert found["curvatures"] == pytest.approx(kappa, 1e-5)
    assert found["pf_breitung"] == pytest.approx(tail(3) / np.sqrt(1 + 3 * kappa).prod(), 1e-5)
    hazard = stats.norm.pdf(3) / tail(3)
    assert result.pf == pytest.approx(tail(3) / np.sqrt(1 + hazard * kappa).prod(), 1e-5)


def test_a_formula_that_the_curvatures_rule_out_gives_no_sound_answer():
    result = run("3 - x1 - 0.14*x2^2", "sorm")
    assert not result.converged
    assert "rule out Tvedt's formula" in result.warnings[0]
    assert "formula='hohenbichler'" in result.warnings[0]
    assert result.diagnostics["pf_tvedt"] is None
    assert result.diagnostics["pf_breitung"] == pytest.approx(tail(3) / 0.4, 1e-4)


@pytest.mark.parametrize("quick", [False, True])
def test_the_search_does_not_rest_on_a_saddle(quick):
    result = run("4 - x1 - 0.5*x2^2", quick=quick)
    assert result.diagnostics["hasofer_lind_beta"] == pytest.approx(np.sqrt(7), 1e-6)
    assert len(result.regions) == (1 if quick else 2)


def test_the_search_steps_back_from_invalid_points():
    # From the origin, a full Newton step lands where the logarithm is NaN.
    def g(x):
        room = 3.2 - x @ ALONG
        return np.where(room > 0, np.log(np.abs(room) / 0.2), np.nan)

    result = run(g, quick=True, on_error="fail")
    assert (result.converged, result.beta) == (True, pytest.approx(3, 1e-6))
    assert result.n_errors > 0


def test_a_failing_mean_with_two_ways_to_safety():
    result = run("abs(x1) - 2")
    assert result.pf == pytest.approx(1 - 2 * tail(2), 1e-6)
    assert result.diagnostics["hasofer_lind_beta"] == pytest.approx(-2)


def test_design_points_combine_with_their_overlap():
    result = run("min(1.5 - x1, 2 - 0.6*x1 - 0.8*x2)")
    safe = stats.multivariate_normal.cdf([1.5, 2], cov=[[1, 0.6], [0.6, 1]], abseps=1e-9)
    assert result.pf == pytest.approx(1 - safe, 1e-4)
    assert sum(region.probability for region in result.regions) == pytest.approx(result.pf)


def test_sorm_corrects_every_design_point():
    result = relfw.estimate(catalogue.get("four-branch").problem, "sorm", seed=0)
    assert len(result.regions) == 4
    expected = 2 * tail(3) / np.sqrt(1 + 3 * 0.4) + 2 * tail(3.5)
    assert result.diagnostics["pf_breitung"] == pytest.approx(expected, 1e-3)


def test_two_out_of_three_planes_and_their_shares():
    parts = {"a": "2 - x1", "b": "1e6*(2.5 - x2)", "c": "1.5 - x3"}
    result, (a, b, c) = run(parts, system="at_least(2)"), tail([2, 2.5, 1.5])
    assert result.pf == pytest.approx(a * b + a * c + b * c - 2 * a * b * c, 1e-5)
    assert result.components["a"].share == pytest.approx(a * (b + c - b * c) / result.pf, 1e-5)
    found = result.diagnostics
    assert found["design_point"] == pytest.approx({"x1": 2, "x2": 0, "x3": 1.5}, abs=1e-6)
    assert found["hasofer_lind_beta"] == pytest.approx(2.5)
    assert [record["limit_state"] for record in found["design_points"]] == ["c", "a", "b"]


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_parallel_limit_states_are_linearised_where_they_meet(method):
    result = run({"a": "3 - x1", "b": "1 - x2 + 0.1*x1^2"}, method, system="parallel")
    assert result.converged
    assert result.regions[0].point == pytest.approx([3, 1.9, 0], abs=1e-4)
    assert result.diagnostics["hasofer_lind_beta"] == pytest.approx(np.hypot(3, 1.9), 1e-5)
    pf = integrate.quad(lambda x: stats.norm.pdf(x) * tail(1.9 + 0.6 * (x - 3)), 3, 9)[0]
    assert result.pf == pytest.approx(pf, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_surfaces_that_meet_where_their_planes_do_not_are_noticed(seed):
    parts = {"a": "2 - x1 - 0.2*x2^2", "b": "2 + x1 - 0.2*x2^2", "c": "4.5 - x3"}
    result = run(parts, seed=seed, system="series(c, parallel(a, b))")
    assert "poor here" in result.warnings[-1]


@pytest.mark.parametrize(("b", "point"), [("0.5 - x2", [-2, 0, 0]), ("-1 - x2", [-2, -1, 0])])
def test_a_failing_system_has_its_design_point_at_the_closest_safe_one(b, point):
    found = run({"a": "-2 - x1", "b": b}, system="series").diagnostics
    assert list(found["design_point"].values()) == pytest.approx(point, abs=1e-5)
    assert found["hasofer_lind_beta"] == pytest.approx(-np.linalg.norm(point))


def test_a_system_with_too_many_cases_is_refused_before_the_search():
    model = Counted(lambda x: {f"g{i}": 2 - x[:, i] for i in range(20)})
    rule = f"at_least(10, {', '.join(f'g{i}' for i in range(20))})"
    with pytest.raises(relfw.InputError, match="too many"):
        run(model, inputs=normals(20), system=rule)
    assert model.points < 10


def test_a_poor_approximation_is_called_so():
    result = run("2 - x1 + 2*x2^2 + 2*x3^2")
    assert "approximation is poor" in result.warnings[0]
    assert result.diagnostics["check_interval"][1] < result.pf


@pytest.mark.parametrize("seed", range(5))
def test_a_check_that_cannot_tell_is_no_pass(seed):
    # FORM is 2.6 times too low, and the check's weights have a heavy tail.
    assert "poor here" in run("4 - x1 - 0.12*x2^2", seed=seed).warnings[0]


@pytest.mark.parametrize("g", ["max(2 - x1, 2 - x2)", "3 - x1 if x1 < 2.5 else -1"])
def test_a_corner_or_a_jump_is_no_design_point(g):
    result = run(g)
    assert not result.converged
    assert "did not converge" in result.warnings[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_steep_mode_keeps_its_design_point(seed):
    result = run(lambda x: np.minimum(4.5 - x[:, 0], 1e4 * (3.7 - x[:, 1])), seed=seed)
    assert result.pf == pytest.approx(tail(4.5) + tail(3.7), 0.01)


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("seed", range(6))
def test_an_output_with_few_digits_is_not_taken_for_curvature(method, seed):
    result = run(lambda x: np.round(3 - x @ ALONG, 3), method, seed=seed)
    assert result.converged
    assert result.pf == pytest.approx(tail(3), 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quick": True, "target_cov": 0.1}, "drop one"),
        ({"characteristic_values": {"x7": 1}}, "Unknown input 'x7'"),
    ],
)
def test_options_that_could_have_no_effect_are_refused(options, message):
    with pytest.raises(relfw.InputError, match=message):
        run("3 - x1", **options)


def test_target_cov_sharpens_the_check():
    low, high = run("3 - x1", target_cov=0.01).diagnostics["check_interval"]
    assert high / low < 1.05


def turned(degrees, noise=0.0):
    """A plane in 20 inputs, whose gradient is off by this angle."""
    angle, rng = np.radians(degrees), np.random.default_rng(0)
    gradient = np.pad([-np.cos(angle), np.sin(angle)], (0, 18))
    return relfw.Problem(
        normals(20),
        lambda x: 3.69 - x[:, 0] + noise * rng.standard_normal(len(x)),
        gradient=lambda x: np.tile(gradient, (len(x), 1)),
    )


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_an_inexact_gradient_gives_way_to_differences(method):
    result = relfw.estimate(turned(16), method, seed=0)
    assert (result.converged, result.beta) == (True, pytest.approx(3.69, 1e-5))
    assert ["gradient is inexact" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_quick_search_tells_of_an_inexact_gradient(noise):
    result = relfw.estimate(turned(16, noise), "form", seed=0, quick=True)
    assert not result.converged
    assert "gradient is inexact" in result.warnings[0]
    assert result.n_calls < 50


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_a_right_gradient_is_not_accused_for_curvature_or_noise(noise, seed):
    rng = np.random.default_rng(seed)
    problem = relfw.Problem(
        normals(20),
        lambda x: 3 - x[:, 0] + (x[:, 1:] ** 2).sum(axis=1) + noise * rng.standard_normal(len(x)),
        gradient=lambda x: np.column_stack([-np.ones(len(x)), 2 * x[:, 1:]]),
    )
    warnings = relfw.estimate(problem, "form", seed=seed, quick=True).warnings
    assert not any("inexact" in warning for warning in warnings)


def test_a_search_that_is_lost_names_the_gradient():
    result = relfw.estimate(turned(180), "form", seed=0, quick=True)
    assert "check its sign, its units and the order" in result.warnings[-1]
