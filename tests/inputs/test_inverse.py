import numpy as np
import pytest
from scipy import stats

from relfw import Joint, copula, distribution
from relfw.inputs.inverse import to_standard

MARGINALS = {
    "a": distribution("lognormal", mean=60, cov=0.2),
    "b": distribution("gumbel", mean=-5, std=2),
    "c": stats.gamma(2.5),
}
MATRIX = [[1, 0.7, 0.2], [0.7, 1, -0.3], [0.2, -0.3, 1]]
MEASURED = np.random.default_rng(0).multivariate_normal([0, 0, 0], MATRIX, 100)
LAWS = {
    "marginals": lambda: Joint(MARGINALS | {"k": 2.0, "v": stats.uniform(1, 2)}),
    "normal": lambda: Joint(stats.multivariate_normal([1, 2, 3], MATRIX)),
    "student": lambda: Joint(stats.multivariate_t([1, 2, 3], MATRIX, df=4)),
    "gaussian copula": lambda: Joint(
        MARGINALS, copula("gaussian", kind="pearson", correlation=MATRIX)
    ),
    "student copula": lambda: Joint(
        MARGINALS, copula("student", kind="kendall", correlation=0.4, df=5)
    ),
    "clayton": lambda: Joint(MARGINALS, copula("clayton", theta=2)),
    "gumbel": lambda: Joint(MARGINALS, copula("gumbel", theta=2, inputs=["c", "a"])),
    "bernstein": lambda: Joint(MARGINALS, copula("bernstein", values=MEASURED, order=8)),
}


@pytest.mark.parametrize("elliptical", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_points_come_back(name, elliptical):
    law = LAWS[name]()
    space = law.space(elliptical=elliptical)
    u = np.random.default_rng(1).normal(0, 1.5, (200, space.dimension))
    x = space.transform.to_inputs(u)
    found = to_standard(space, x)
    np.testing.assert_allclose(space.transform.to_inputs(found), x, rtol=1e-4, atol=1e-4)
    if space.dimension <= law.size:
        np.testing.assert_allclose(found, u, atol=1e-2)


def test_a_value_outside_the_support_has_no_point():
    space = Joint({"a": MARGINALS["a"], "v": stats.uniform(1, 2)}).space()
    found = to_standard(space, np.array([[-1, 2], [60, 3.1], [60, 0.9], [1e300, 2], [1e4, 3]]))
    assert np.isnan(found).any(axis=1).tolist() == [True, True, True, True, False]


def test_a_discrete_value_gets_the_middle_of_its_probability():
    law = distribution("discrete", values=[0, 1 / 3, 5], probabilities=[0.2, 0.7, 0.1])
    found = to_standard(Joint([law]).space(), np.array([[0], [0.3333333], [5], [2], [6]]))
    np.testing.assert_allclose(stats.norm.cdf(found[:, 0]), [0.1, 0.55, 0.95, np.nan, np.nan], 1e-4)
