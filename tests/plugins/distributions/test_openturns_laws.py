import numpy as np
import pytest
from scipy import special

import relfw
from relfw.testing import check_distribution

ot = pytest.importorskip("openturns")

LAWS = [
    ot.Normal(1, 2),
    ot.LogNormal(1, 0.3, 2),
    ot.Gumbel(8, 70),
    ot.WeibullMin(2, 3, 1),
    ot.WeibullMax(2, 3, 1),
    ot.Frechet(2, 5, 1),
    ot.GeneralizedExtremeValue(1, 2, 0.1),
    ot.GeneralizedPareto(2, 0.1, 1),
    ot.Gamma(2, 3, 1),
    ot.Beta(2, 3, 1, 5),
    ot.Student(5, 1, 2),
    ot.Exponential(2, 1),
    ot.Rayleigh(2, 1),
    ot.Triangular(1, 2, 5),
    ot.Uniform(1, 3),
    ot.Logistic(1, 2),
    ot.Poisson(3),
    ot.Binomial(9, 0.3),
    ot.Geometric(0.3),
    ot.ChiSquare(3),
    ot.TruncatedNormal(1, 2, 0, 3),
    ot.TruncatedDistribution(ot.Gumbel(2, 1), 0.0),
    ot.Mixture([ot.Normal(), ot.Gumbel(2, 5)], [3, 1]),
    ot.ParametrizedDistribution(ot.LogNormalMuSigma(30, 3)),
    ot.Distribution(ot.LogUniform(0, 2)),
]


@pytest.mark.parametrize("given", LAWS, ids=lambda law: law.getClassName())
def test_a_law_has_the_quantiles_that_openturns_gives_it(given):
    law, levels = relfw.distribution(given), [1e-6, 0.3, 0.7, 0.9999]
    check_distribution(law)
    found = law.to_inputs(special.ndtri([levels]).T)[:, 0]
    assert found == pytest.approx(np.ravel(given.computeQuantile(levels)), rel=1e-6)


def joint(copula):
    law = ot.JointDistribution([ot.LogNormal(1, 0.3), ot.Gumbel(2, 1), ot.Uniform()], copula)
    law.setDescription(["R", "S", "w"])
    return law


def pair_and_one(copula):
    return joint(ot.BlockIndependentCopula([ot.IndependentCopula(1), copula]))


MATRIX = ot.CorrelationMatrix([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
JOINTS = {
    "independent": joint(ot.IndependentCopula(3)),
    "normal copula": joint(ot.NormalCopula(MATRIX)),
    "Student copula": joint(ot.StudentCopula(4, MATRIX)),
    "Clayton": pair_and_one(ot.ClaytonCopula(2)),
    "Gumbel": pair_and_one(ot.GumbelCopula(2)),
    "Plackett": pair_and_one(ot.PlackettCopula(6)),
    "normal": ot.Normal([1, 2, 3], [2, 3, 4], MATRIX),
    "Student": ot.Student(4, [1, 2, 3], [2, 3, 4], MATRIX),
}


@pytest.mark.parametrize("name", JOINTS)
def test_a_joint_law_keeps_its_names_and_its_dependence(name):
    given, count = JOINTS[name], 40_000
    problem = relfw.Problem(given, lambda x: x[:, 0])
    assert problem.names == tuple(given.getDescription())
    x = problem.inputs.to_inputs(
        np.random.default_rng(0).standard_normal((count, problem.inputs.dimension))
    )
    for levels in ([0.5, 0.5, 0.5], [0.9, 0.1, 0.1], [0.2, 0.3, 0.9]):
        corner = [given.getMarginal(k).computeQuantile(p)[0] for k, p in enumerate(levels)]
        true = given.computeCDF(corner)
        assert abs((x <= corner).all(axis=1).mean() - true) < 4 * np.sqrt(true / count)
