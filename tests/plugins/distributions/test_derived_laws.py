"""Extremes, mixtures, laws by quantiles and truncated vectors, with their tails against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import relfw
from relfw import InputError, distribution
from relfw.testing import check_distribution

SCORES = special.ndtri([1e-12, 1e-6, 0.2])
PAIR = {"mean": [0, 0], "covariance": [[1, 0.6], [0.6, 1]]}


def gumbel(x):
    return mp.exp(-mp.exp((10 - x) / 2))


def first_of_pair(x):
    def density(a):
        return mp.npdf(a) * mp.ncdf(a * mp.mpf("0.75"))

    return mp.quad(density, mp.linspace(0, x, 9)) / (mp.mpf(1) / 4 + mp.asin("0.6") / (2 * mp.pi))


EXACT = {
    "maximum": (
        distribution("normal", mean=1, std=2, maximum_of=50),
        lambda x: mp.ncdf(x, 1, 2) ** 50,
    ),
    "minimum": (
        distribution(stats.gumbel_r(10, 2), minimum_of=1e6),
        lambda x: 1 - (1 - gumbel(x)) ** 1e6,
    ),
    "gev": (distribution("gev", xi=0.2, loc=0, scale=1), lambda x: mp.exp(-((1 + x / 5) ** -5))),
    "pareto": (
        distribution("generalized-pareto", xi=0.25, scale=1),
        lambda x: 1 - (1 + x / 4) ** -4,
    ),
    "mixture": (
        distribution(
            "mixture", components=[stats.norm(9), stats.gumbel_r(10, 2)], weights=[0.75, 0.25]
        ),
        lambda x: (3 * mp.ncdf(x, 9, 1) + gumbel(x)) / 4,
    ),
    "point mass": (
        distribution("mixture", components=[10, stats.gumbel_r(10, 2)], weights=[0.25, 0.75]),
        lambda x: ((x >= 10) + 3 * gumbel(x)) / 4,
    ),
    "quantiles": (
        distribution("lognormal", quantiles={0.5: 1, special.ndtr(2): np.e}),
        lambda x: mp.ncdf(2 * mp.log(x)),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_both_tails_are_exact_and_the_law_conforms(name):
    law, cdf = EXACT[name]
    check_distribution(law)
    with mp.workdps(60):
        for u in (*SCORES, *-SCORES):
            below = cdf(mp.mpf(law.to_inputs(np.array([[u]]))[0, 0]))
            assert abs((below if u < 0 else 1 - below) / mp.ncdf(-abs(u)) - 1) < 1e-12


def test_a_truncated_pair_has_exact_tails():
    law = distribution("multivariate-normal", **PAIR, truncate=[0, np.inf])
    check_distribution(law)
    with mp.workdps(30):
        for u in (-3, 0.3, *-SCORES):
            a, b = map(mp.mpf, law.to_inputs(np.array([[u, 7.0]]))[0])
            assert abs((1 - first_of_pair(a)) / mp.ncdf(-u) - 1) < 1e-11
            beyond = mp.ncdf((a * mp.mpf("0.6") - b) / mp.mpf("0.8")) / mp.ncdf(a * mp.mpf("0.75"))
            assert abs(beyond / mp.ncdf(-7) - 1) < 1e-12


def test_a_truncated_vector_agrees_with_rejection():
    rng, covariance = np.random.default_rng(0), 0.5 * np.eye(5) + 0.5
    covariance[0, 1] = covariance[1, 0] = -0.2
    lower, upper = np.array([0, -1, -np.inf, 0.5, -np.inf]), np.array([np.inf, 1, np.inf, 3, 2])
    law = distribution(
        "multivariate-normal", mean=np.ones(5), covariance=covariance, truncate=[lower, upper]
    )
    kept = rng.multivariate_normal(np.ones(5), covariance, 1_000_000)
    kept = kept[((lower < kept) & (kept < upper)).all(axis=1)]
    x = law.to_inputs(rng.standard_normal((3000, 5)))
    for weights in (*np.eye(5), np.ones(5), [1, -1, 0, 1, -1]):
        assert stats.ks_2samp(x @ weights, kept @ weights).pvalue > 1e-4
    assert [each.moments()[0] for each in law.components()] == pytest.approx(kept.mean(0), abs=0.01)


@pytest.mark.parametrize(
    "bounds", [[[0, 0], [np.inf, np.inf]], [[0, np.inf], [0, None]], {"lower": 0}, (0, None)]
)
def test_the_bounds_of_a_vector_may_be_written_in_several_ways(bounds):
    u, laws = (
        np.ones((1, 2)),
        (distribution("multivariate-normal", **PAIR, truncate=b) for b in (bounds, [0, np.inf])),
    )
    assert np.array_equal(*(law.to_inputs(u) for law in laws))


NAMES = ["normal", "lognormal", "gumbel", "gumbel-min", "weibull", "frechet", "gamma", "uniform"]


@pytest.mark.parametrize(
    ("name", "own"),
    [
        *((name, {}) for name in [*NAMES, "triangular", "logistic", "exponential"]),
        ("beta", {"upper": 1000}),
        ("gev", {"xi": 0.2}),
        ("student", {"df": 5}),
    ],
)
@pytest.mark.parametrize(
    "known",
    [
        {"quantiles": {0.05: 300, 0.95: 420}},
        {"quantiles": {0.05: 300}, "cov": 0.1},
        {"quantiles": {0.98: 400}, "mean": 300},
        {"median": 350, "std": 60},
    ],
)
def test_a_law_has_the_figures_that_it_was_given(name, own, known):
    law = distribution(name, **own, **known)
    for level, value in known.get("quantiles", {0.5: known.get("median")}).items():
        assert law.to_inputs(special.ndtri([[level]]))[0, 0] == pytest.approx(value, rel=1e-10)
    mean, std = law.moments()
    for key, value in {"mean": mean, "std": std, "cov": std / mean}.items():
        assert value == pytest.approx(known.get(key, value), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "quantiles"),
    [
        ("frechet", {0.1: 1e-9, 0.9: 1e-5}),
        ("normal", {1e-9: 2e11, 0.5: 2.1e11}),
        ("exponential", {0.9: 4}),
        ("gev", {0.5: 30, 0.98: 55, 0.999: 82}),
    ],
)
def test_quantiles_fix_a_law_in_any_units_and_number(name, quantiles):
    law = distribution(name, quantiles=quantiles)
    found = law.to_inputs(special.ndtri([list(quantiles)]).T)[:, 0]
    assert found == pytest.approx(list(quantiles.values()), rel=1e-10)


def test_a_study_writes_them_as_tables(tmp_path):
    (tmp_path / "study.toml").write_text("""
limit_state = "R - S"
inputs.R = { distribution = "lognormal", quantiles = { 0.05 = 20, "95%" = 45 } }
[inputs.S]
distribution = "mixture"
components = [0, { distribution = "gumbel", loc = 10, scale = 2, maximum_of = 5 }]
weights = [0.9, 0.1]
""")
    inputs = relfw.load_study(tmp_path / "study.toml").problem.inputs
    x = inputs.to_inputs(special.ndtri([[0.05, 0.89], [0.95, 0.95]]))
    assert x.ravel() == pytest.approx([20, 0, 45, stats.gumbel_r(10, 2).ppf(0.5**0.2)])


def test_the_mean_of_a_maximum_s_repetitions_has_a_derivative():
    problem = relfw.Problem({"x": distribution("gumbel", mean=10, std=2, maximum_of=50)}, "30 - x")
    found = relfw.sensitivity(relfw.estimate(problem, "form"), "form")["x.mean"]
    assert found.at == pytest.approx(10)
    assert found.elasticity == pytest.approx(10 * np.pi / (2 * 6**0.5), rel=0.01)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("normal", {"mean": 0, "std": 1, "maximum_of": 0.5}, "number of repetitions"),
        ("normal", {"mean": 0, "std": 1, "maximum_of": 2, "minimum_of": 2}, "keep one"),
        ("normal", {"median": 3}, "takes 2 of these, and 1"),
        ("normal", {"quantiles": {5: 1, 95: 2}}, "between 0 and 1"),
        ("normal", {"quantiles": {0.05: 2, 0.95: 1}}, "rise together"),
        ("normal", {"median": 3, "mean": 4}, "No normal distribution"),
        ("lognormal", {"quantiles": {0.05: -2, 0.95: 1}}, "set shift"),
        ("mixture", {"components": [0, 1], "weights": [0.5, 0.6]}, "add up to 1.1"),
        ("mixture", {"components": [0, "normal"]}, "Component 2: 'normal' is text"),
        ("mixture", {"components": [distribution("normal", mean="a", std=1)]}, "give a number"),
        ("multivariate-normal", {**PAIR, "truncate": [[0, 1], [2, 3]]}, "say which"),
        ("multivariate-normal", {**PAIR, "truncate": [1, 0]}, "lower and higher"),
        ("multivariate-normal", {**PAIR, "truncate": [9, 10]}, "check the units"),
    ],
)
def test_bad_input_names_its_cause(name, given, message):
    with pytest.raises(InputError, match=message):
        distribution(name, **given)
