"""Derivatives by the parameters of laws: what is held fixed, and dependent inputs."""

import numpy as np
import pytest
from scipy import special, stats

import relfw
from checks import SIGMAS
from relfw.derivatives.quantities import Quantities
from relfw.inputs.density import density_slopes
from relfw.inputs.named import as_law

d = relfw.distribution
NODES, WEIGHTS = special.roots_hermitenorm(80)


def lognormal(mean, std):
    return d("lognormal", mean=mean, std=std)


def moments_of(law):
    return dict(zip(("mean", "std"), as_law(law).moments(), strict=True))


def by_name(name, **kept):
    return lambda **given: d(name, **kept, **given)


_LOGNORM, _WEIBULL = stats.lognorm(0.4, scale=3), stats.weibull_min(4, 1, 2)
_GAMMA, _BETA, _GUMBEL = stats.gamma(5, scale=2), stats.beta(4, 6, 1, 2), stats.gumbel_r(9, 2)
# A law, how to build it from some parameters, and their values.
LAWS = {
    "by cov": (d("lognormal", mean=3, cov=0.3), lognormal, {"mean": 3, "std": 0.9}),
    "cov": (d("lognormal", mean=3, cov=0.3), by_name("lognormal", mean=3), {"cov": 0.3}),
    "logs": (lognormal(3, 1), by_name("lognormal"), {"mu_log": 1.0459320, "sigma_log": 0.3245928}),
    "far from zero": (d("gumbel", mean=1e6, std=1), by_name("gumbel"), {"mean": 1e6, "std": 1}),
    "scipy lognorm": (_LOGNORM, lognormal, moments_of(_LOGNORM)),
    "scipy's own": (_LOGNORM, stats.lognorm, {"s": 0.4, "scale": 3}),
    "scipy weibull": (_WEIBULL, by_name("weibull", loc=1), moments_of(_WEIBULL)),
    "scipy gamma": (_GAMMA, by_name("gamma"), moments_of(_GAMMA)),
    "scipy beta": (_BETA, by_name("beta", lower=1, upper=3), moments_of(_BETA)),
    "scipy gumbel": (_GUMBEL, by_name("gumbel"), moments_of(_GUMBEL)),
    "shape": (d("weibull", shape=3, scale=2), by_name("weibull"), {"shape": 3, "scale": 2}),
    "cauchy": (stats.cauchy(1, 2), stats.cauchy, {"loc": 1, "scale": 2}),
    "truncated": (
        d("normal", mean=1, std=2, truncate=[0, None]),
        by_name("normal", truncate=[0, None]),
        {"mean": 1, "std": 2},
    ),
}


@pytest.mark.parametrize("case", LAWS)
def test_an_input_moves_as_its_rebuilt_law_does_and_its_score_agrees(case):
    law, build, values = LAWS[case]
    problem = relfw.Problem({"X": law}, "X")
    z = np.linspace(-4, 4, 9)[:, None]
    x, slopes = problem.inputs.to_inputs(z)[:, 0], density_slopes(problem.inputs.space(), z)[:, 0]
    for key, value in values.items():
        (quantity,) = Quantities(problem).named([f"X.{key}"])
        step = 1e-4 * quantity.unit
        up, down = (as_law(build(**values | {key: value + h})) for h in (step, -step))
        velocity = (up.to_inputs(z) - down.to_inputs(z))[:, 0] / (2 * step)
        assert quantity.value == pytest.approx(value)
        assert not quantity.no_score
        moved = quantity.variation.velocity(z[:, 0], x)
        np.testing.assert_allclose(
            moved, velocity, rtol=1e-3, atol=1e-4 * np.abs(velocity[4:6]).max()
        )
        # The mean of a score beyond a point is the probability that crosses it.
        fine = np.linspace(0.5, 6.5, 3001)[:, None]
        far = problem.inputs.to_inputs(fine)[:, 0]
        drift = quantity.variation.velocity(fine[:, 0], far)
        drift = drift * density_slopes(problem.inputs.space(), fine)[:, 0]
        scores = -drift - quantity.variation.divergence(fine[:, 0], far)
        edge = fine[:1]
        crossing = (up.to_inputs(edge) - down.to_inputs(edge)) / (2 * step) / up.slope(edge)
        beyond = np.trapezoid(scores * stats.norm.pdf(fine[:, 0]), fine[:, 0])
        assert beyond == pytest.approx(crossing.item() * stats.norm.pdf(0.5), rel=0.01)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    ("law", "key"),
    [
        (stats.uniform(), "std"),
        (stats.expon(), "mean"),
        (d("triangular", lower=0, mode=1, upper=3), "upper"),
        (d("weibull", shape=2, scale=1), "loc"),
        (d("beta", alpha=2, beta=2), "upper"),
    ],
)
def test_what_moves_a_bound_has_no_score(law, key):
    (quantity,) = Quantities(relfw.Problem({"X": law}, "X")).named([f"X.{key}"])
    assert "bound" in quantity.no_score


def test_inputs_without_such_derivatives_are_left_out_with_a_reason():
    inputs = {"n": stats.poisson(3), "c": 2.0, "wild": stats.cauchy(), "v": d(stats.norm(), size=2)}
    known = Quantities(relfw.Problem(inputs, "n + c + wild + sum(v)"))
    usual, left_out = known.usual()
    assert [q.name for q in usual] == ["v[0].mean", "v[0].std", "v[1].mean", "v[1].std"]
    assert "discrete" in left_out["n.mean"]
    assert "loc or scale" in left_out["wild.std"]
    assert [q.name for q in known.named(["v.std"])] == ["v[0].std", "v[1].std"]
    with pytest.raises(relfw.InputError, match="constant"):
        known.named(["c.mean"])


def _joined(name, **options):
    def build(mean, std):
        laws = {"R": lognormal(mean, std), "S": d("gumbel", mean=5, std=1)}
        return relfw.Joint(laws, relfw.copula(name, **options))

    return build, "R - S", "R"


def _vector(df):
    def build(mean, std):
        scale = std * np.sqrt(1 - 2 / df)
        shape = [[scale**2, 0.4 * scale], [0.4 * scale, 1]]
        if np.isinf(df):
            return stats.multivariate_normal([mean, 5], shape)
        return stats.multivariate_t([mean, 5], shape, df=df)

    return build, "x1 - x2", "x1"


DEPENDENT = {
    "gaussian": _joined("gaussian", kind="copula", correlation=0.4),
    "student": _joined("student", df=5, kind="copula", correlation=0.4),
    "clayton": _joined("clayton", theta=1.0),
    "normal vector": _vector(np.inf),
    "student vector": _vector(6),
}


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["elliptical-mis", "monte-carlo"])
@pytest.mark.parametrize("case", DEPENDENT)
def test_dependent_inputs(case, estimator):
    """The truth is a difference of Pf between rebuilt laws, on the same lines."""
    build, formula, name = DEPENDENT[case]

    def pf(mean, std):
        problem = relfw.Problem(build(mean, std), formula)
        if case.endswith("vector"):
            df = 6 if "student" in case else 1e9
            scale = std * np.sqrt(1 - 2 / df)
            return stats.t(df).cdf((5 - mean) / np.sqrt(scale**2 + 1 - 0.8 * scale))
        return _below(problem.inputs)

    truths = {
        f"{name}.mean": (pf(9.01, 1.5) - pf(8.99, 1.5)) / 0.02,
        f"{name}.std": (pf(9, 1.51) - pf(9, 1.49)) / 0.02,
    }
    result = relfw.estimate(
        relfw.Problem(build(9, 1.5), formula), estimator, seed=0, target_cov=0.02
    )
    for method in ("regression", "score"):
        found = relfw.sensitivity(result, method)
        for key, truth in truths.items():
            assert abs(found[key].value - truth) < SIGMAS * found[key].std_error, (method, found)
            assert found[key].std_error < 0.25 * abs(truth), (method, found)


def _below(inputs):
    """P(R <= S), by bisection on S's coordinate and quadrature over the others."""
    grids = np.meshgrid(*[np.arange(len(NODES))] * (inputs.dimension - 1))
    u = np.insert(np.column_stack([NODES[grid.ravel()] for grid in grids]), 1, 0.0, axis=1)
    weights = np.prod([WEIGHTS[grid.ravel()] / WEIGHTS.sum() for grid in grids], axis=0)
    u, weights = u[weights > 1e-12], weights[weights > 1e-12]
    for step in 8 * 0.5 ** np.arange(30):
        x = inputs.to_inputs(u)
        u[:, 1] += np.where(x[:, 0] > x[:, 1], step, -step)
    return weights @ stats.norm.sf(u[:, 1])


@pytest.mark.parametrize("law", [stats.norm(1, 2), stats.lognorm(0.3), stats.gamma(4)])
def test_any_number_of_like_inputs_has_a_density(law):
    """Without one, each input's derivative would take model runs."""
    space = relfw.Joint([law] * 40).space()
    u = np.random.default_rng(0).standard_normal((3, 40))
    x = space.transform.to_inputs(u)
    expected = (law.logpdf(x + 1e-6) - law.logpdf(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(density_slopes(space, u), expected, 1e-4, 1e-5)
