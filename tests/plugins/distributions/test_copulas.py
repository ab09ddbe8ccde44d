"""Dependence: each kind of correlation means what it says, far into the tails."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import relfw
from checks import assert_agrees, normals
from relfw import InputError, Joint, copula, distribution
from relfw.inputs.radial import NormalRadius, StudentRadius

MIXED = {
    "a": distribution("gumbel", mean=3, std=1),
    "b": distribution("gamma", mean=2, cov=0.6),
    "c": distribution("uniform", lower=0, upper=1),
}
CLASHING = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
COPULAS = [
    copula("gaussian", kind="pearson", correlation=0.4),
    copula("student", df=3, kind="kendall", correlation=[["c", "a", -0.4]]),
    copula("student", df=3, kind="spearman", correlation=0.4),
    copula("clayton", theta=2),
    copula("gumbel", theta=2),
    copula("frank", theta=6),
    copula("frank", theta=-6, inputs=["c", "a"]),
]


def lognormal(cov):
    return distribution("lognormal", mean=1, cov=cov)


def sample(joint):
    """Evenly spread points, whose moments are far closer than those of random ones."""
    levels = stats.qmc.Sobol(joint.dimension, seed=0).random_base2(16)
    return joint.to_inputs(special.ndtri(levels))


@given(st.floats(0.01, 2), st.floats(0.01, 2), st.floats(-0.98, 0.98))
def test_nataf_equals_the_closed_form_for_lognormals(one, other, own):
    sigmas = np.sqrt(np.log1p([one**2, other**2]))
    pearson = math.expm1(own * sigmas.prod()) / (one * other)
    given = copula("gaussian", kind="pearson", correlation=pearson)
    x = Joint([lognormal(one), lognormal(other)], given).to_inputs(np.array([[0.0, 0], [1, 0]]))
    assert math.log(x[1, 1] / x[0, 1]) / sigmas[1] == pytest.approx(own, abs=1e-9)


MEASURES = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
FAMILIES = [
    ("gaussian", {}),
    ("student", {"df": 3}),
    ("clayton", {}),
    ("gumbel", {}),
    ("frank", {}),
]


@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [(*f, kind) for k, f in enumerate(FAMILIES) for kind in MEASURES if k < 2 or kind != "pearson"],
)
def test_a_sample_has_the_correlation_of_the_kind_named(name, options, kind):
    x = sample(Joint(MIXED, copula(name, correlation=0.55, kind=kind.upper(), **options)))
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        # The standard error of as many random points is 0.003, and the kinds differ by 0.01.
        assert MEASURES[kind](x[:, i], x[:, j])[0] == pytest.approx(0.55, abs=0.003)
    np.testing.assert_allclose(x.mean(axis=0), [3, 2, 0.5], rtol=2e-3)


def test_every_way_of_writing_a_matrix_is_the_same(tmp_path):
    (tmp_path / "m.csv").write_text(";c;a;b\nc;1\na;-0,2;1\nb;0;0,5;1\n")
    full = [[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]
    ways = [np.array(full), [[1], [0.5, 1], [-0.2, 0, 1]], tmp_path / "m.csv"]
    ways += [[["a", "b", 0.5], ["c", "a", -0.2]], {("b", "a"): 0.5, ("a", "c"): -0.2}]
    ways += [{"a": {"b": 0.5, "c": -0.2}}]
    u = np.random.default_rng(0).standard_normal((5, 3))
    expected, *others = (
        Joint(MIXED, copula("gaussian", kind="pearson", correlation=way)).to_inputs(u)
        for way in [full, *ways]
    )
    for found in others:
        np.testing.assert_allclose(found, expected, rtol=1e-12)


GENERATORS = {
    "clayton": (lambda t, h: (1 + t) ** (-1 / h), lambda p, h: p**-h - 1),
    "gumbel": (lambda t, h: mpmath.exp(-(t ** (1 / h))), lambda p, h: (-mpmath.log(p)) ** h),
    "frank": (
        lambda t, h: -mpmath.log1p(mpmath.expm1(-h) * mpmath.exp(-t)) / h,
        lambda p, h: -mpmath.log(mpmath.expm1(-h * p) / mpmath.expm1(-h)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GENERATORS)
@given(theta=st.floats(1.01, 12), u=st.lists(st.floats(-9, 9), min_size=4, max_size=4))
def test_rosenblatt_round_trips_in_high_precision(name, theta, u):
    scores = Joint(normals(4), copula(name, theta=theta)).to_inputs(np.array([u]))[0]
    generator, inverse = GENERATORS[name]
    with mpmath.workdps(150):
        h = mpmath.mpf(theta)
        sums = np.cumsum([inverse(mpmath.ncdf(float(score)), h) for score in scores])
        for k in range(1, 4):
            after, before = (
                mpmath.diff(lambda t: generator(t, h), total, k, h=total * mpmath.mpf(10) ** -30)
                for total in (sums[k], sums[k - 1])
            )
            tail = after / before if u[k] < 0 else 1 - after / before
            assert float(tail) == pytest.approx(special.ndtr(-abs(u[k])), rel=1e-6, abs=0)


@pytest.mark.parametrize("given", COPULAS)
def test_gradients_pass_through_and_batches_change_no_bit(given):
    joint = pickle.loads(pickle.dumps(Joint({"k": 2, **MIXED}, given)))
    rng = np.random.default_rng(0)
    for space in (joint.space(), joint.space(elliptical=True)):
        u, slopes = 2 * rng.standard_normal((6, space.dimension)), rng.standard_normal((6, 4))
        to_inputs, steps = space.transform.to_inputs, 1e-6 * np.eye(space.dimension)
        changes = [(to_inputs(u + step) - to_inputs(u - step)) / 2e-6 for step in steps]
        expected = np.einsum("knd,nd->nk", changes, slopes)
        np.testing.assert_allclose(space.transform.pull_back(u, slopes), expected, 1e-5, 1e-7)
        np.testing.assert_array_equal(to_inputs(u[2:3]), to_inputs(u)[2:3])
        assert np.isfinite(to_inputs(100 * u)).all()


@pytest.mark.parametrize("beside", [{}, {"other": stats.uniform()}])
def test_a_student_copula_stays_spherical_unless_an_input_is_outside_it(beside):
    laws = {"x": distribution("student", df=4, size=3), "k": 1, **beside}
    joint = Joint(laws, copula("student", df=4, correlation=0.5, kind="copula", inputs="x"))
    assert type(joint.space().radial) is NormalRadius
    assert type(joint.space(elliptical=True).radial) is (NormalRadius if beside else StudentRadius)
    result = relfw.estimate(relfw.Problem(joint, "60 - sum(x)"), "elliptical-mis", seed=0)
    assert_agrees(result, stats.t(4).sf(60 / math.sqrt(6)))


@pytest.mark.slow
def test_joint_extremes_have_the_copulas_own_probability():
    uniforms, p = {"x": distribution("uniform", lower=0, upper=1, size=2)}, 1e-6
    low = relfw.Problem(Joint(uniforms, copula("clayton", theta=2)), f"max(x) - {p}")
    assert_agrees(relfw.estimate(low, seed=0), (2 / p**2 - 1) ** -0.5)
    high = relfw.Problem(Joint(uniforms, copula("gumbel", theta=2)), f"{1 - p} - min(x)")
    assert_agrees(relfw.estimate(high, seed=0), 2 * p - 1 + (1 - p) ** math.sqrt(2))


def test_a_gaussian_copula_over_mixed_laws():
    load, joint = stats.gumbel_r(3, 0.5), copula("gaussian", kind="copula", correlation=-0.5)
    problem = relfw.Problem(Joint({"R": stats.norm(12, 1), "S": load}, joint), "R - S")

    def failing(z):
        margin = load.isf(special.ndtr(-z)) - 12 + 0.5 * z
        return stats.norm.pdf(z) * special.ndtr(margin / math.sqrt(0.75))

    assert_agrees(relfw.estimate(problem, seed=0), integrate.quad(failing, 0, 9, epsabs=0)[0])


def test_a_matrix_is_repaired_only_on_request_and_the_result_says_so():
    with pytest.raises(InputError, match=r"not positive definite as given.*-0\.8\b.*repair"):
        Joint(normals(3), copula("gaussian", kind="copula", correlation=CLASHING))
    joint = Joint(normals(3), copula("gaussian", kind="copula", correlation=CLASHING, repair=True))
    factor = joint.to_inputs(np.eye(3)).T
    nearest = [[1, 0.5, 0.5], [0.5, 1, -0.5], [0.5, -0.5, 1]]  # by symmetry
    np.testing.assert_allclose(factor @ factor.T, nearest, atol=1e-5)
    assert "was repaired" in relfw.estimate(relfw.Problem(joint, "3 - x1"), seed=0).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": 0.3, "kind": None}, "Say what kind"),
        ({"correlation": -0.35}, "is positive definite.*but the conversion"),
        ({"correlation": [["a", "b", -0.6]]}, "between a and b is unreachable.* -0.5 to 1"),
        ({"correlation": [["a", "B", 0.3]]}, "did you mean 'b'"),
        ({"correlation": [["a", "b", 0.3], ["b", "a", 0.4]]}, "two correlations"),
        ({"correlation": [["a", "b", 1.2]]}, "between −1 and 1"),
        ({"correlation": [["a", "k", 0.2]]}, "is a constant"),
        ({"correlation": [[1, 0.5], [0.5, 1]]}, "2 rows for 3 random inputs"),
        ({"correlation": [[1, 0.5], [0.4, 1]], "inputs": ["a", "c"]}, "symmetric"),
        ({"correlation": [[4, 0.5], [0.5, 1]], "inputs": ["a", "c"]}, "not covariances"),
    ],
)
def test_bad_correlations_are_explained(options, message):
    laws = {**dict.fromkeys("abc", lognormal(1)), "k": 1}
    with pytest.raises(InputError, match=message):
        Joint(laws, copula("gaussian", **{"kind": "pearson"} | options))


@pytest.mark.parametrize(
    ("laws", "given", "message"),
    [
        ([stats.cauchy(), stats.norm()], COPULAS[0], "too heavy"),
        ([stats.poisson(2), stats.norm()], COPULAS[0], "is discrete"),
        (normals(2), copula("gumbel", theta=0.5), "from 1 to 500"),
        (normals(2), copula("clayton", correlation=-0.2, kind="kendall"), "unreachable"),
        (normals(2), [COPULAS[0], COPULAS[3]], "has a copula already"),
        (normals(6000), COPULAS[0], "limit is 5,000"),
        (normals(2), [[1, 0], [0, 1]], "copula takes relfw.copula"),
    ],
)
def test_copulas_that_do_not_fit_their_inputs(laws, given, message):
    with pytest.raises(InputError, match=message):
        Joint(laws, given)
