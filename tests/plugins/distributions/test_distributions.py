import numpy as np
import pytest
from scipy import stats

import relfw
from checks import FALSE_ALARM, assert_agrees, normals
from relfw.inputs.radial import NormalRadius, StudentRadius

MATRIX = np.array([[4, 1.2], [1.2, 1.0]])


def test_scipy_laws_keep_their_own_parameters_far_into_both_tails():
    laws = [
        stats.gumbel_r(100, 12),
        stats.weibull_min(2, scale=3),
        stats.gumbel_r(scale=2),
        stats.norm(3, 2),
        stats.lognorm(0.3, scale=5),
        stats.lognorm(0.3, -1, 5),
        stats.weibull_min(c=5, loc=0),
        stats.t(4),
    ]
    u = np.array([-9, -1, 0.5, 9])
    x = relfw.Joint(laws).to_inputs(np.tile(u[:, None], len(laws)))
    for law, column in zip(laws, x.T, strict=True):
        tails = np.where(u > 0, law.sf(column), law.cdf(column))
        np.testing.assert_allclose(tails, stats.norm.sf(np.abs(u)), rtol=1e-8)


def test_histograms_are_not_mistaken_for_each_other():
    laws = [stats.rv_histogram(([1, height], [0, 1, 2])) for height in (1, 3)]
    x = relfw.Joint([laws[0], laws[1]()]).to_inputs(np.zeros((1, 2)))
    np.testing.assert_allclose(x, [[1, 4 / 3]])


def test_gradients_pass_through_every_transform():
    joint = relfw.Joint(
        {
            "t": stats.multivariate_t([1, 2], MATRIX, df=5),
            "a": relfw.distribution("lognormal", mean=2, cov=0.3, size=2),
            "n": stats.multivariate_normal([0, 1], MATRIX),
            "b": stats.beta(2, 3),
            "c": stats.norm(1, 4),
        }
    )
    rng = np.random.default_rng(0)
    u, slopes = 2 * rng.standard_normal((5, joint.dimension)), rng.standard_normal((5, joint.size))
    for pulled, step in zip(
        joint.pull_back(u, slopes).T, 1e-6 * np.eye(joint.dimension), strict=True
    ):
        change = (joint.to_inputs(u + step) - joint.to_inputs(u - step)) / 2e-6
        np.testing.assert_allclose(pulled, (change * slopes).sum(axis=1), rtol=1e-5, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize("beside", [{}, {"other": stats.uniform()}])
def test_a_linear_function_of_an_elliptical_vector(df, beside):
    law = (
        stats.multivariate_t([1, 2], MATRIX, df=df)
        if df
        else stats.multivariate_normal([1, 2], MATRIX)
    )
    result = relfw.estimate(relfw.Problem({"z": law, **beside}, "15 - sum(z)"), seed=0)
    assert_agrees(result, (stats.t(df) if df else stats.norm).sf(12 / np.sqrt(MATRIX.sum())))


@pytest.mark.parametrize("dimension", [1, 2, 250])
def test_radial_laws(dimension):
    scores = np.array([-8, -1, 0.3, 4, 9])
    squares = {
        NormalRadius(dimension): stats.chi2(dimension),
        StudentRadius(dimension, 4): stats.f(dimension, 4, scale=dimension),
    }
    for radial, law in squares.items():
        radii = radial.radius(scores)
        tails = np.where(scores > 0, law.sf(radii**2), law.cdf(radii**2))
        np.testing.assert_allclose(tails, stats.norm.sf(np.abs(scores)), rtol=1e-7)
        np.testing.assert_allclose(radial.score(radii), scores, atol=1e-7)
        drawn = (radial.draw(np.random.default_rng(0), 3000) ** 2).sum(axis=1)
        assert stats.kstest(drawn, law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("dimension", [1, 5, 100, 1000])
@pytest.mark.parametrize("df", [1, 5, 8, 12])
def test_a_student_radius_is_right_as_far_out_as_any_probe(dimension, df):
    radial, scores = StudentRadius(dimension, df), np.array([-24.0, -20, 20, 24])
    np.testing.assert_allclose(radial.score(radial.radius(scores)), scores, atol=1e-6)
    assert np.isfinite(radial.radius(np.arange(-40, 41))).all()


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("lognorm", {}, "or use 'lognormal'"),
        ("normal", {"std": 1}, "Give mean too"),
        ("normal", {"mean": 1}, "Give std or cov too"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "keep one"),
        ("normal", {"mean": 0, "cov": 0.1}, "mean of 0"),
        ("normal", {"mean": np.nan, "std": 1}, "finite"),
        ("lognormal", {"mean": -1, "std": 1}, "greater than 0"),
        ("normal", {"mean": 0, "std": 1, "size": 10**9}, "limit"),
        (
            "multivariate-normal",
            {"mean": [0, 0], "covariance": [[1, 2], [2, 1]]},
            "eigenvalue is -1",
        ),
        ("multivariate-normal", {"mean": [0, 0], "covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ("multivariate-normal", {"mean": [0], "covariance": MATRIX}, "d by d"),
    ],
)
def test_bad_laws_are_explained(name, parameters, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.distribution(name, **parameters)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": 3.0}, "Every input is a constant"),
        ({"a": "normal"}, "Input 'a'.*not a distribution"),
        ({"a": stats.norm}, "call it"),
        ({"a": stats.norm(0, -1)}, "scale=-1"),
        ({"a": stats.norm([0, 1])}, "arrays"),
        ({}, "no inputs"),
        ({"k": normals(2)}, "both an input and a parameter"),
    ],
)
def test_bad_inputs_are_explained(inputs, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.Problem(inputs, "1", parameters={"k": 1})
