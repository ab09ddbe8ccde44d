"""Inputs as engineers have them, against true probabilities."""

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees
from relfw import Problem, distribution

NORMAL = distribution("normal", mean=0, std=1)


def sea_state():
    period = distribution("lognormal", mu_log="1.5 + 0.25 * sqrt(H)", sigma_log=0.1)
    return Problem(
        {"T": period, "H": distribution("weibull", shape=1.5, scale=2.8)}, "0.2 - H / T^2"
    )


def openturns_laws():
    ot = pytest.importorskip("openturns")
    return Problem({"R": ot.LogNormal(5, 0.1), "S": ot.Gumbel(8, 70)}, "R - S")


def yearly_maxima():
    values = stats.genextreme(-0.1, 30, 5).ppf((np.arange(200) + 0.5) / 200)
    return Problem({"x": distribution("data", values=values, fit="genextreme")}, "100 - x")


def long_table():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 150_000)
    joint = relfw.Joint({"a": NORMAL, "b": NORMAL}, relfw.copula("bernstein", values=z))
    return Problem(joint, "5 - a - b")


def one(formula, name, **parameters):
    return lambda: Problem({"x": distribution(name, **parameters)}, formula)


PAIR = {"mean": [0, 0], "covariance": [[1, 0.6], [0.6, 1]]}
CASES = {
    "conditional": (sea_state, 4.669e-6),
    "OpenTURNS": (openturns_laws, 2.219e-4),
    "fitted GEV": (yearly_maxima, 1.51e-4),
    "two quantiles": (one("x - 12", "lognormal", quantiles={0.05: 20, 0.95: 45}), 1.008e-4),
    "median": (one("150 - x", "lognormal", median=50, cov=0.3), 9.115e-5),
    "point mass": (
        one("25 - x", "mixture", components=[0, stats.gumbel_r(10, 2)], weights=[0.9, 0.1]),
        5.529e-5,
    ),
    "mixture": (
        one(
            "22 - x",
            "mixture",
            components=[stats.norm(10), stats.norm(16, 2)],
            weights=[0.95, 0.05],
        ),
        6.749e-5,
    ),
    "maximum": (one("20 - x", "normal", mean=10, std=2, maximum_of=50), 1.433e-5),
    "truncated pair": (
        one("7 - sum(x)", "multivariate-normal", **PAIR, truncate=[0, np.inf]),
        1.293e-4,
    ),
    "named step": (
        lambda: Problem({"a": NORMAL, "b": NORMAL}, "30 - s - s^2", define={"s": "a + b"}),
        2.145e-4,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_default_method_finds_the_true_probability(name):
    build, pf = CASES[name]
    result = relfw.estimate(build(), seed=0)
    assert_agrees(result, pf)
    assert result.n_calls < 1500


@pytest.mark.slow
def test_a_long_table_gives_the_probability_within_its_own_noise():
    result, true = relfw.estimate(long_table(), seed=0), 1.946e-3
    assert not result.warnings
    assert abs(result.pf / true - 1) < 3 * np.hypot(result.cov, (150_000 * true) ** -0.5)
