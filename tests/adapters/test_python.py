import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees, normals

INPUTS = {"a": stats.norm(), "v": normals(2), "µ": stats.norm()}
X = np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]])


def positional(a, k, /):
    return a * k


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda v, a: v.sum(axis=1) - a, [4, 8]),
        (lambda µ: µ, [4, 8]),
        (lambda k, a, unrelated=3: k * a + unrelated, [13, 53]),
        (positional, [10, 50]),
        (lambda **named: named["k"] + named["a"], [11, 15]),
        (lambda x: x[:, 3], [4, 8]),
        (lambda x, k: k * x[:, 0], [10, 50]),
        (lambda x, **design: x[:, 0] * len(design), [1, 5]),
    ],
)
def test_each_argument_gets_what_its_name_says(function, expected):
    problem = relfw.Problem(INPUTS, function, parameters={"k": 10})
    assert problem.provider.evaluate(X, problem.parameters).tolist() == expected


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, V: a, "'V' for the limit state; did you mean 'v'"),
        (lambda A, v: v, "did you mean 'a'"),
        (lambda x, kk: x, "did you mean 'k'"),
        (lambda a, K=1: a, "did you mean 'k'"),
        (lambda a, V=0: a, "did you mean 'v'"),
        (lambda: 1, "no argument"),
        (lambda k: k, "no input"),
    ],
)
def test_an_argument_that_names_nothing_is_refused(function, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.Problem(INPUTS, function, parameters={"k": 10})


@pytest.mark.parametrize(
    ("function", "gradient"),
    [
        (lambda x1, x2: 4 - max(x1, x2), lambda x1, x2: [-1, 0] if x1 > x2 else [0, -1]),
        (lambda x: 4 - x.max(), lambda x: -1.0 * (x == x.max())),
    ],
)
def test_point_by_point(function, gradient):
    problem = relfw.Problem(normals(2), function, gradient=gradient, vectorized=False)
    result = relfw.estimate(problem, "design-point-is", seed=0)
    assert_agrees(result, 1 - stats.norm.cdf(4) ** 2)
    assert result.n_gradient_calls > 0


def test_a_model_may_overwrite_its_argument():
    def model(x):
        x -= 3
        return -x[:, 0]

    assert_agrees(relfw.estimate(relfw.Problem(normals(2), model), seed=0), stats.norm.sf(3))


@pytest.mark.parametrize("vectorized", [True, False])
def test_np_vectorize_keeps_the_names_and_the_fractions(vectorized):
    @np.vectorize
    def g(k, µ, a):
        return -1 if a < 2 else a / µ + k

    problem = relfw.Problem(INPUTS, g, parameters={"k": 10}, vectorized=vectorized)
    found = problem.provider.evaluate(X if vectorized else X[1:], problem.parameters)
    assert np.ravel(found).tolist() == [-1, 10.625][not vectorized :]


class Described:
    """As an OpenTURNS function: it gives back its columns."""

    def __init__(self, *names):
        self.names = names

    def getInputDescription(self):
        return self.names

    def __call__(self, *arguments):
        return arguments[0]


class Fitted:
    feature_names_in_ = np.array(["x2", "x1"], dtype=object)

    def predict(self, table):
        return table


@pytest.mark.parametrize(
    ("function", "columns"),
    [
        (Described("x2", "x1"), [2, 1]),
        (Described("X2", "k"), [2, 10]),
        (Described("x2"), [2]),
        (Described("x0", "x1"), [1, 2]),
        (Described("F", "L"), [1, 2]),
        (Fitted().predict, [2, 1]),
    ],
)
def test_a_model_that_names_its_columns_gets_them_by_name(function, columns):
    problem = relfw.Problem(normals(2), function, parameters={"k": 10})
    assert problem.provider.evaluate(X[:1, :2], problem.parameters).tolist() == [columns]


def test_columns_that_match_in_part_are_refused_with_both_orders():
    with pytest.raises(relfw.InputError, match="columns x2, L, but the inputs are x1, x2"):
        relfw.Problem(normals(2), Described("x2", "L"))


def test_an_openturns_function_in_another_order():
    ot = pytest.importorskip("openturns")
    inputs = {"L": stats.lognorm(0.05, scale=np.e), "F": stats.lognorm(0.2, scale=np.exp(0.7))}
    problem = relfw.Problem(inputs, ot.SymbolicFunction(["F", "L"], ["30 - F * L^2"]))
    assert relfw.estimate(problem, "form", seed=0).pf == pytest.approx(8.57e-4, 1e-3)
