"""The law of one input: moments, both tails, slopes and truncation."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relfw
from checks import assert_agrees, normals
from relfw import distribution
from relfw.testing import check_distribution

SCORES = np.array([-12, -9, -8.76, -5.1, -0.7, 0, 0.3, 4.4, 8.76, 9, 12])
NODES = np.linspace(-14, 14, 5601)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()

# Each form of each built-in law, beside the same law in SciPy's terms.
TWINS = [
    ("normal", {"loc": 3, "scale": 2}, stats.norm(3, 2)),
    ("lognormal", {"mu_log": 1, "sigma_log": 0.4}, stats.lognorm(0.4, scale=math.e)),
    ("lognormal", {"mu_log": 0, "sigma_log": 0.4, "shift": -2}, stats.lognorm(0.4, -2)),
    ("gumbel", {"loc": 3, "scale": 2}, stats.gumbel_r(3, 2)),
    ("gumbel-min", {"loc": 3, "scale": 2}, stats.gumbel_l(3, 2)),
    ("weibull", {"shape": 1.7, "scale": 2}, stats.weibull_min(1.7, 0, 2)),
    ("Fréchet", {"shape": 4, "scale": 2, "loc": 1}, stats.invweibull(4, 1, 2)),
    ("gamma", {"shape": 0.4, "scale": 2}, stats.gamma(0.4, 0, 2)),
    ("gamma", {"shape": 300, "rate": 4}, stats.gamma(300, 0, 0.25)),
    ("beta", {"alpha": 2, "beta": 30, "lower": 0, "upper": 7}, stats.beta(2, 30, 0, 7)),
    ("beta", {"a": 0.5, "b": 0.7}, stats.beta(0.5, 0.7)),
    ("uniform", {"lower": -1, "upper": 4}, stats.uniform(-1, 5)),
    ("triangular", {"lower": 0, "mode": 1, "upper": 4}, stats.triang(0.25, 0, 4)),
    ("triangular", {"lower": 0, "mode": 0, "upper": 4}, stats.triang(0, 0, 4)),
    ("exponential", {"rate": 4}, stats.expon(0, 0.25)),
    ("exponential", {"mean": 4}, stats.expon(0, 4)),
    ("rayleigh", {"scale": 3}, stats.rayleigh(0, 3)),
    ("student", {"df": 3, "loc": 1, "scale": 2}, stats.t(3, 1, 2)),
    ("student", {"df": 1}, stats.cauchy()),
    ("Gen_Extreme", {"c": -0.2, "loc": 5}, stats.genextreme(-0.2, 5)),
    ("gev", {"xi": 0.1, "loc": 30, "scale": 5}, stats.genextreme(-0.1, 30, 5)),
    ("GEV", {"xi": -0.3, "loc": 30, "scale": 5}, stats.genextreme(0.3, 30, 5)),
    ("gev", {"xi": 0, "loc": 30, "scale": 5}, stats.gumbel_r(30, 5)),
    ("generalized-pareto", {"xi": 0.2, "scale": 5}, stats.genpareto(0.2, 0, 5)),
    ("gpd", {"xi": -0.2, "scale": 5, "loc": 3}, stats.genpareto(-0.2, 3, 5)),
    ("generalized-pareto", {"xi": 0, "scale": 5}, stats.expon(0, 5)),
    ("scipy.stats.logistic", {"scale": 2}, stats.logistic(0, 2)),
    ("invgauss", {"mu": 0.3}, stats.invgauss(0.3)),
    ("pareto", {"shapes": [3]}, stats.pareto(3)),
]


def at(law, u):
    return law.to_inputs(np.asarray(u, dtype=float)[:, None])[:, 0]


def assert_exact(law, cdf, sf, scores=SCORES):
    """Each value has the wanted tail probability, or is within rounding of one that has."""
    x, wanted = at(law, scores), special.ndtr(-np.abs(scores))
    rounding = 8 * np.spacing(np.abs(x))
    with np.errstate(all="ignore"):
        ends = [np.where(scores > 0, sf(x + step), cdf(x + step)) for step in (-rounding, rounding)]
    assert (np.minimum(*ends) <= wanted * (1 + 1e-8)).all(), ends / wanted
    assert (np.maximum(*ends) >= wanted * (1 - 1e-8)).all(), ends / wanted


def assert_slopes(law):
    u = np.array([-4.4, -1.3, 0.2, 2.9, 4.4])
    differences = (at(law, u + 1e-4) - at(law, u - 1e-4)) / 2e-4
    np.testing.assert_allclose(law.slope(u[:, None])[:, 0], differences, rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize(("name", "parameters", "twin"), TWINS)
def test_own_parameters_tails_and_slopes(name, parameters, twin):
    sf = twin.sf
    if name == "triangular":  # SciPy's is 1 − cdf, so its mirror image serves
        sf = lambda x: stats.triang(1 - twin.args[0], 0, 4).cdf(4 - x)  # noqa: E731
    for law in (distribution(name, **parameters), distribution(twin)):
        assert_exact(law, twin.cdf, sf)
        assert_slopes(law)
        np.testing.assert_array_equal(at(pickle.loads(pickle.dumps(law)), SCORES), at(law, SCORES))


SHAPES = {
    **{
        name: {}
        for name in ["normal", "lognormal", "gumbel", "gumbel-min", "weibull", "frechet", "gamma"]
    },
    **{name: {} for name in ["uniform", "triangular", "exponential", "rayleigh", "logistic"]},
    "student": {"df": 6},
    "gev": {"xi": 0.1},
    "generalized-pareto": {"xi": -0.1},
    "chi": {"df": 3},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHAPES, "beta"])
@given(mean=st.floats(1e-9, 1e12), cov=st.floats(1e-4, 0.6))
def test_mean_and_spread_are_those_of_the_input_itself(name, mean, cov):
    shape = SHAPES.get(name, {"lower": 0, "upper": 3 * mean})
    for spread in ({"cov": cov}, {"std": cov * mean}):
        law = distribution(name, mean=mean, **spread, **shape)
        x = at(law, NODES)
        assert WEIGHTS @ x == pytest.approx(mean, rel=1e-7)
        assert math.sqrt(WEIGHTS @ (x / mean - 1) ** 2) == pytest.approx(cov, rel=1e-5)
        assert law.moments() == pytest.approx((mean, cov * mean), rel=1e-7)


@given(st.sampled_from(["normal", "lognormal"]), st.floats(1e-6, 1e12), st.floats(1e-3, 2))
def test_moments_hold_for_a_wide_spread(name, mean, cov):
    for spread in ({"cov": cov}, {"std": cov * mean}):
        x = at(distribution(name, mean=mean, **spread), NODES)
        assert WEIGHTS @ x == pytest.approx(mean)
        assert WEIGHTS @ (x / mean - 1) ** 2 == pytest.approx(cov**2)


@given(
    st.sampled_from(["gamma", "t", "weibull_min", "invweibull", "chi", "loggamma", "nakagami"]),
    st.floats(0.5, 50),
    st.floats(-10, 10),
)
def test_round_trips(name, shape, score):
    twin = getattr(stats, name)(shape, scale=3)
    assert_exact(distribution(twin), twin.cdf, twin.sf, np.array([score]))


def test_new_style_scipy_laws():
    gamma = stats.make_distribution(stats.gamma)(a=3)
    mixture = stats.Mixture([stats.Normal(mu=-2), stats.Normal(mu=3)], weights=[0.4, 0.6])
    for twin in (stats.Normal(mu=1, sigma=2), 2 * gamma + 1, mixture, stats.Uniform(a=0, b=2)):
        assert_exact(distribution(twin), twin.cdf, twin.ccdf)


@pytest.mark.slow
def test_a_tail_that_scipy_cannot_compute_is_cut_with_a_warning():
    class Rounded(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x)

    problem = relfw.Problem({"x": Rounded(a=0)}, "60 - x")
    assert any("upper tail" in warning for warning in relfw.estimate(problem, seed=0).warnings)


def test_no_input_is_ever_infinite():
    laws = [distribution(name, **parameters) for name, parameters, _ in TWINS]
    laws += [distribution("lognormal", mu_log=0, sigma_log=40), stats.t(0.1), stats.levy()]
    for copula in (None, relfw.copula("student", df=1, correlation=0.5, kind="copula")):
        joint = relfw.Joint(laws, copula)
        u = np.outer([-1e6, -60, -38, 38, 60, 1e6], np.ones(joint.dimension))
        assert np.isfinite(joint.to_inputs(u)).all()


@pytest.mark.parametrize("bounds", [(-1, 2), (0, math.inf), (-math.inf, -7), (9, 10)])
def test_a_truncated_normal(bounds):
    law, twin = distribution("normal", mean=0, std=1, truncate=bounds), stats.truncnorm(*bounds)
    np.testing.assert_allclose(at(law, SCORES[3:-3]), twin.ppf(special.ndtr(SCORES[3:-3])), 1e-8)
    assert law.moments() == pytest.approx((twin.mean(), twin.std()))
    assert bounds[0] <= at(law, SCORES).min() < at(law, SCORES).max() <= bounds[1]
    assert_slopes(law)


def test_truncation_keeps_the_open_tail_exact():
    twin, law = stats.gamma(3), distribution(stats.gamma(3), truncate=[5, None])
    assert_exact(law, twin.cdf, lambda x: twin.sf(x) / twin.sf(5), SCORES[SCORES > 0])


def test_laws_side_by_side_keep_their_own_values_to_the_last_bit():
    laws = [distribution(name, **parameters) for name, parameters, _ in TWINS]
    laws += [distribution(law, truncate=at(law, [-1, 2])) for law in laws]
    u = 3 * np.random.default_rng(0).standard_normal((40, len(laws)))
    joint = relfw.Joint(laws)
    np.testing.assert_array_equal(joint.to_inputs(u).T, list(map(at, laws, u.T)))
    np.testing.assert_array_equal(joint.to_inputs(u[7:8]), joint.to_inputs(u)[7:8])


@pytest.mark.parametrize("twin", [stats.poisson(3), stats.binom(40, 0.3), stats.geom(0.1, loc=2)])
def test_discrete_laws_are_exact_in_both_tails(twin):
    scores = SCORES[SCORES != 0]
    x, tails = at(distribution(twin), scores), special.ndtr(-np.abs(scores))
    assert np.where(scores > 0, twin.sf(x) <= tails, twin.cdf(x) >= tails).all()
    assert np.where(scores > 0, twin.sf(x - 1) > tails, twin.cdf(x - 1) < tails).all()


def test_a_rare_value_of_a_discrete_input():
    switch = distribution("discrete", values=[1, 0], probabilities=[1e-4, 1 - 1e-4])
    problem = relfw.Problem({"s": switch, "z": stats.norm()}, "4.5 - z - 4*s")
    assert_agrees(relfw.estimate(problem, seed=0), stats.norm.sf([0.5, 4.5]) @ [1e-4, 1 - 1e-4])
    with pytest.raises(relfw.InputError, match="cannot handle discrete"):
        relfw.estimate(problem, "elliptical-mis", variant="published")


def test_constants_change_no_bit_and_unused_inputs_only_the_noise():
    plain = relfw.estimate(relfw.Problem({"x": normals(2)}, "5 - sum(x)"), seed=0)
    fixed = {"c": 5, "x": normals(2), "k": distribution("constant", value=0, size=3)}
    assert relfw.estimate(relfw.Problem(fixed, "c - sum(x) + sum(k)"), seed=0).pf == plain.pf
    idle = {
        "a": stats.cauchy(),
        "x": normals(2),
        "b": distribution("gamma", shape=2, scale=1, size=30),
    }
    assert_agrees(
        relfw.estimate(relfw.Problem(idle, "5 - sum(x)"), seed=0), stats.norm.sf(5 / 2**0.5)
    )


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("lognormal", {"loc": 200, "scale": 20}, "SciPy's s, loc and scale belong"),
        ("lognormal", {"mean": 200, "sigma_log": 0.1}, "do not go together"),
        ("normal", {"mean": 1, "sd": 1}, "did you mean 'std'"),
        ("normal", {"mean": 1, "std": -1}, "std cannot be -1"),
        ("normal", {"mean": 1, "std": 0}, '"constant" distribution'),
        ("normal", {"mean": 1, "std": 1, "lower": 0}, "truncate = "),
        ("normal", {"mean": 1, "std": 1, "truncate": [2, 1]}, "a lower and a higher"),
        ("uniform", {"lower": 0, "upper": 1, "truncate": [2, 3]}, "no probability"),
        ("uniform", {"lower": 2, "upper": 1}, "lower should be the smaller"),
        ("beta", {"mean": 0.5, "std": 0.6}, "must be below 0.5"),
        ("student", {"df": 2, "mean": 0, "std": 1}, "no finite std"),
        ("normal", {"mean": 1, "variance": 4}, "square root as std"),
        ("gev", {"shape": 0.1, "loc": 1, "scale": 1}, "did you mean 'xi'.*−c for SciPy's"),
        ("gev", {"xi": 0.5, "mean": 1, "std": 1}, "no finite std"),
        ("genextreme", {"shape": 0.1}, '^(?!.*scale).*c is −ξ.*"gev"'),
        ("genextreme", {"xi": 0.1}, "c is −ξ"),
        ("genextreme", {"loc": 1}, "c is −ξ"),
        ("genpareto", {"shape": 0.1}, r"^(?!.*scale).*c is \+ξ"),
        ("truncnorm", {"lower": 4, "upper": 20}, "standard deviations.*truncate = "),
        ("truncnorm", {"a": 1.8e11, "b": 2.4e11, "mean": 2.1e11, "cov": 0.05}, "truncate = "),
        ("truncexpon", {"b": 1e-9, "mean": 1, "std": 2}, "no (spread|finite std)"),
        ("triang", {"c": 5, "loc": 2, "scale": 6}, "mode's fraction"),
        ("data", {"values": np.ones((9, 2))}, r"its shape is \(9, 2\)"),
        ("data", {"values": [1, 2, 3, 4, np.nan, 6]}, "index 4 is missing"),
        ("discrete", {"values": {3, 1}, "probabilities": [0.1, 0.9]}, "no order"),
        ("weibul", {}, "did you mean 'weibull'"),
        ("discrete", {"values": [1, 2], "probabilities": [0.5, 0.4]}, "add up to 0.9"),
    ],
)
def test_mistakes_are_explained(name, parameters, message):
    with pytest.raises(relfw.InputError, match=message):
        distribution(name, **parameters)


@pytest.mark.slow
def test_the_limit_of_a_discrete_law():
    assert distribution("discrete", values=np.arange(1_000_000)).moments()[0] > 0
    with pytest.raises(relfw.InputError, match="limit is 1,000,000"):
        distribution("discrete", values=np.arange(1_000_001))


@pytest.mark.parametrize("name", ["data", "discrete"])
@pytest.mark.parametrize("shape", [(-1, 1), (1, -1)])
def test_one_column_or_row_of_values_is_a_list(name, shape):
    values = stats.norm(30, 3).ppf((np.arange(200) + 0.5) / 200)
    for table in (values.reshape(shape), values.reshape(shape).tolist()):
        np.testing.assert_array_equal(
            at(distribution(name, values=table), SCORES),
            at(distribution(name, values=values), SCORES),
        )


@pytest.mark.parametrize("xi", [-1.5, -0.3, -0.04, -1e-9, 0, 1e-310, 1e-12, 0.04, 0.2, 2])
@pytest.mark.parametrize("name", ["gev", "generalized-pareto"])
def test_the_extreme_value_laws_conform_at_any_shape(name, xi):
    shape = xi if abs(xi) > 1e-300 else 0
    twin = stats.genextreme(-shape, 3, 2) if name == "gev" else stats.genpareto(shape, 3, 2)
    check_distribution(name, reference=twin, xi=xi, loc=3, scale=2)


def test_a_heavy_tail_has_a_positive_xi():
    problem = relfw.Problem({"x": distribution("gev", xi=0.1, loc=30, scale=5)}, "70 - x")
    result = relfw.estimate(problem, "form", seed=0)
    assert result.pf == pytest.approx(-math.expm1(-(1.8**-10)), rel=1e-4)


@pytest.mark.parametrize(
    "law",
    [
        distribution("truncnorm", a=4, b=20, mean=10, std=2),
        distribution("truncnorm", a=4, b=20, loc=10, scale=2, size=2),
        distribution("truncnorm", a=-20, b=20, scale=5, truncate=[0, 30]),
        distribution("truncexpon", b=20, mean=5, std=3),
        stats.truncnorm(0, np.inf, 10, 2),
        stats.truncnorm(0.9, 1.1, 1, 0.03),
        stats.truncnorm(12, 20, 10, 2),
        stats.truncexpon(50, scale=10),
        stats.truncweibull_min(2, 5, 20, scale=10),
        stats.truncpareto(3, 500, scale=100),
    ],
)
def test_scipys_bounds_in_the_inputs_units_are_doubted(law):
    (doubt,) = relfw.Joint({"x": law}).caveats(1e-3)
    assert "not in the input's units" in doubt
    assert "truncate = " in doubt


@pytest.mark.parametrize(
    "law",
    [
        distribution("truncnorm", a=-3, b=5, loc=10, scale=2),
        distribution("truncnorm", a=-2, b=2, mean=1, std=0.5),
        stats.truncnorm(0, np.inf, scale=2),
        stats.truncnorm(4, np.inf, scale=2),
        stats.truncnorm(-6, 6, scale=2),
        stats.truncnorm(-20, np.inf, 200, 10),
        stats.truncnorm(1, 3, 10, 2),
        stats.truncnorm(4, 5),
        stats.truncexpon(10, scale=5),
        stats.truncweibull_min(2, 0.5, 2, scale=10),
        stats.truncpareto(2, 5, scale=100),
    ],
)
def test_scipys_bounds_in_its_own_units_are_not(law):
    assert not relfw.Joint({"x": law}).caveats(1e-3)
