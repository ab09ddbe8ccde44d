import math

import numpy as np
import pytest
from scipy import special, stats

import relfw
from checks import assert_agrees
from relfw import InputError, Joint, Problem, distribution
from relfw.inputs.inverse import to_standard
from relfw.testing import check_distribution

H = distribution("uniform", lower=1, upper=2)
A = distribution("normal", mean=1, std=2)
U = np.random.default_rng(0).normal(0, 2.5, (12, 2))
LAWS = [
    ("normal", {"mean": "H", "cov": 0.2}),
    ("normal", {"loc": 1, "scale": "H"}),
    ("lognormal", {"mean": "3 * H", "std": "H", "shift": 1}),
    ("lognormal", {"median": "H", "cov": 0.3}),
    ("lognormal", {"median": "H", "sigma_log": 0.3}),
    ("gumbel", {"mean": "H", "std": 2}),
    ("gumbel-min", {"loc": 0, "scale": "H"}),
    ("weibull", {"mean": "H", "std": 0.4}),
    ("weibull", {"shape": "H", "scale": 2}),
    ("frechet", {"mean": 3, "cov": "H / 10"}),
    ("gev", {"xi": "H - 1.5", "loc": 0, "scale": 1}),
    ("gev", {"xi": 0.1, "mean": "H", "std": 1}),
    ("generalized-pareto", {"xi": 0.1, "scale": "H"}),
    ("gamma", {"mean": "H", "std": 0.5}),
    ("gamma", {"shape": 2, "rate": "H"}),
    ("beta", {"mean": "H", "std": 0.3, "upper": 4}),
    ("uniform", {"lower": 0, "upper": "H"}),
    ("uniform", {"mean": "H", "std": 1}),
    ("triangular", {"lower": 0, "mode": "H", "upper": 3}),
    ("triangular", {"mean": "H", "std": 1}),
    ("exponential", {"mean": "H"}),
    ("exponential", {"rate": "H"}),
    ("rayleigh", {"scale": "H"}),
    ("student", {"df": "3 * H", "mean": 1, "std": 2}),
    ("logistic", {"loc": "H"}),
    ("poisson", {"mu": "H"}),
    ("normal", {"mean": "H", "std": 1, "truncate": [0, np.inf]}),
    ("normal", {"mean": 0, "std": 1, "truncate": [None, "H"]}),
    ("gumbel", {"loc": 0, "scale": 1, "truncate": ["-H", "H"], "minimum_of": 3}),
    ("rayleigh", {"scale": 2, "maximum_of": "100 * H"}),
]


def at(given, h):
    if isinstance(given, list):
        return [at(each, h) for each in given]
    return eval(given, {"H": h}) if isinstance(given, str) else given


@pytest.mark.parametrize(("name", "given"), LAWS)
def test_at_each_point_it_is_the_law_with_those_numbers(name, given):
    joint = Joint({"H": H, "T": distribution(name, **given)})
    for u, (h, t) in zip(U, joint.to_inputs(U), strict=True):
        law = distribution(name, **{key: at(value, h) for key, value in given.items()})
        assert t == pytest.approx(law.to_inputs(u[None, 1:])[0, 0], rel=1e-9, abs=1e-12)


def chain():
    return {
        "c": distribution("normal", mean="2 * b - a", std=1, size=2),
        "b": distribution("gumbel", loc=lambda a: a / 2, scale=lambda H: math.sqrt(H)),
        "a": A,
        "H": H,
    }


def test_a_chain_in_any_order_conforms_and_can_be_inverted():
    joint = Joint(chain(), relfw.copula("gaussian", kind="copula", correlation=[["a", "H", 0.5]]))
    check_distribution(joint)
    u = np.random.default_rng(1).standard_normal((20, 5))
    assert to_standard(joint.space(), joint.to_inputs(u)) == pytest.approx(u, abs=1e-6)


def test_a_function_that_would_mix_rows_gets_one_point_at_a_time():
    law = distribution("normal", mean=lambda a, H: np.max([a, H]) + 0 * a, std=1e-9)
    x = Joint({"a": A, "H": H, "T": law}).to_inputs(np.hstack([U, U[:, :1]]))
    assert x[:, 2] == pytest.approx(x[:, :2].max(axis=1), abs=1e-7)


def linear(gradient=True):
    """b is N(2, 17), and fails above 16."""
    inputs = {"b": distribution("normal", mean="twice", std=1), "a": A}
    if gradient:
        return Problem(inputs, "16 - b", define={"twice": "2 * a"})
    return Problem(inputs | {"b": distribution("normal", mean="2 * a", std=1)}, lambda b: 16 - b)


BETA = 14 / math.sqrt(17)


@pytest.mark.parametrize("method", ["auto", "subset", "elliptical-mis"])
def test_sampling_methods_take_it(method):
    assert_agrees(relfw.estimate(linear(), method, seed=0), special.ndtr(-BETA))


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("method", ["form", "auto"])
def test_a_parameter_acts_through_the_laws_that_use_its_input(method, gradient):
    result = relfw.estimate(linear(gradient), method, seed=0)
    found = relfw.sensitivity(result, *["form"] * (method == "form"))
    by_beta = {
        "a.mean": -2 / 17**0.5,
        "b.mean": -1 / 17**0.5,
        "a.std": -8 * BETA / 17,
        "b.std": -BETA / 17,
    }
    for name, slope in by_beta.items():
        true, own = -stats.norm.pdf(BETA) * slope, found[name]
        assert abs(own.value - true) < 4 * (own.std_error or 0) + 0.02 * true
    assert sum(relfw.importance(result).values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        (
            {"b": {"mean": "c"}, "c": {"mean": "d"}, "d": {"mean": "b"}},
            r"circle.*(\w) -> \w -> \w -> \1",
        ),
        ({"b": {"mean": "b"}}, "b -> b"),
        ({"b": {"mean": "aa"}}, "'b', mean: .*did you mean 'a'"),
        ({"b": {"mean": lambda x: x}}, "Unknown input 'x'"),
        ({"b": {"mean": np.sqrt}}, "named arguments"),
        ({"b": {"mean": lambda a: None}}, "returned None"),
        ({"b": {"std": "a"}}, r"At a = -?0.*std cannot be.*Truncate"),
        ({"b": {"mean": "sqrt(a + 4)"}}, r"At a = -4.5: mean cannot be nan"),
        ({"b": {"mean": "a * [1, 2]"}}, "gives 2 values"),
        ({"b": {"mean": "a", "sdt": 1}}, "Unknown parameter 'sdt'"),
    ],
)
def test_a_faulty_law_is_refused_with_its_cause(laws, message):
    inputs = {k: distribution("normal", **{"mean": 0, "std": 1} | own) for k, own in laws.items()}
    with pytest.raises(InputError, match=message):
        Joint({"a": A, **inputs})


def test_a_copula_cannot_join_it():
    with pytest.raises(InputError, match="'c\\[0\\]' has a conditional distribution"):
        Joint(chain(), relfw.copula("gaussian", kind="copula", correlation=0.1))


def test_a_law_that_is_invalid_only_far_out_warns_where_that_could_matter():
    inputs = {"a": A, "b": distribution("normal", mean=0, std="1 + 1e-9 * sqrt(a + 11)")}
    common, rare = (relfw.estimate(Problem(inputs, f"{beta} - b"), seed=0) for beta in (3, 6))
    assert_agrees(common, special.ndtr(-3))
    assert not common.warnings
    assert any("At a = -11.5: std cannot be nan" in warning for warning in rare.warnings)


def test_an_invalid_point_that_the_first_check_passed_by_is_named():
    law = distribution("normal", mean=0, std="1 if abs(a - 1.2) > 0.01 else -1")
    with pytest.raises(InputError, match=r"At a = 1\.2: std cannot be -1"):
        Joint({"a": A, "b": law}).to_inputs(np.array([[0.1, 0.0]]))
