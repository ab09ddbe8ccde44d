"""The same work for relfw and for a peer: (title, ours, {peer: theirs}).

A work that returns a count of calls is compared by its time for each.
"""

import itertools

import numpy as np
import openturns as ot
from scipy import special, stats

import relfw
from relfw import kernels
from relfw_plugins.toolkit.sampling.bernstein_cells import Cells, amise_order

ot.TBB.Disable()

# Each of relfw's laws by mean and std, beside OpenTURNS's.
LAWS = {
    "normal": ot.Normal,
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
    "weibull": lambda mean, std: ot.WeibullMinMuSigma(mean, std).getDistribution(),
    "uniform": lambda mean, std: ot.Uniform(mean - 3**0.5 * std, mean + 3**0.5 * std),
    "gamma": lambda mean, std: ot.GammaMuSigma(mean, std).getDistribution(),
    "beta": lambda mean, std: ot.BetaMuSigma(mean, std, 0, 1).getDistribution(),
}
CLOSED_FORMS = list(LAWS)[:5]


def normals(dimension):
    return relfw.distribution("normal", mean=0, std=1, size=dimension)


def directions():
    rng, count, dimension = np.random.default_rng(0), 2000, 1000
    axes, axis, kappa = np.eye(1, dimension), np.zeros(count, np.intp), np.full(count, 170.0)
    peers = {
        "SciPy": lambda: stats.vonmises_fisher(axes[0], 170).rvs(count, rng),
        "NumPy's normals": lambda: rng.standard_normal((count, dimension)),
    }
    title = "von Mises–Fisher sampling, 2,000 points, d = 1000"
    return title, lambda: kernels.vmf_sample(rng, axes, axis, kappa), peers


def mixture():
    rng = np.random.default_rng(0)
    cosines, radii = rng.uniform(-0.3, 0.3, (100_000, 16)), rng.normal(size=100_000)
    ones, heights = np.ones(16), rng.normal(size=16)
    components = (np.arange(16), 30 * ones, -np.inf * ones, np.inf * ones, heights)
    return (
        "Mixture log weights, 1e5 points, 16 components",
        lambda: kernels.mixture_log_weights(cosines, radii, *components),
        {"SciPy's logsumexp": lambda: -special.logsumexp(heights + 30 * (cosines - 1), axis=1)},
    )


def plane(dimension, beta):
    normal = np.full(dimension, dimension**-0.5)
    return lambda x: beta - x @ normal


def events(dimension, beta):
    """OpenTURNS gets the same NumPy function, or the plane as its own compiled linear function."""
    g, normal = plane(dimension, beta), ot.Matrix(np.full((1, dimension), -(dimension**-0.5)))
    functions = {
        "OpenTURNS": ot.PythonFunction(
            dimension, 1, func_sample=lambda x: g(np.asarray(x))[:, None]
        ),
        "OpenTURNS, with g in C++": ot.LinearFunction([0.0] * dimension, [beta], normal),
    }
    for name, function in functions.items():
        vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
        yield name, ot.ThresholdEvent(vector, ot.LessOrEqual(), 0.0)


def monte_carlo(dimension, count, block):
    g = plane(dimension, 3.0)
    problem = relfw.Problem(normals(dimension), g)

    def ours():
        return relfw.estimate(problem, "monte-carlo", target_cov=1e-4, max_calls=count).n_calls

    def bare():
        rng, size = np.random.default_rng(), 100_000 // dimension
        for _ in range(count // size):
            np.count_nonzero(g(rng.standard_normal((size, dimension))) <= 0)
        return count

    def theirs(event):
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(count // block // 4)
        algorithm.setMaximumCoefficientOfVariation(0)
        algorithm.run()
        return algorithm.getResult().getOuterSampling() * block

    peers = {name: lambda e=event: theirs(e) for name, event in events(dimension, 3.0)}
    title = f"`monte-carlo`, d = {dimension}, {count:,} points"
    return title, ours, peers | {"a bare NumPy loop": bare}


def subset(dimension=200, beta=4.0):
    problem = relfw.Problem(normals(dimension), plane(dimension, beta))

    def theirs(event):
        function = event.getFunction()
        before, algorithm = function.getEvaluationCallsNumber(), ot.SubsetSampling(event)
        algorithm.setBlockSize(1000)
        algorithm.setMaximumOuterSampling(10)
        algorithm.run()
        return function.getEvaluationCallsNumber() - before

    return (
        f"`subset`, d = {dimension}, Pf = 3e-5",
        lambda: relfw.estimate(problem, "subset", seed=0).n_calls,
        {name: lambda e=event: theirs(e) for name, event in events(dimension, beta)},
    )


def moments(names, count):
    """No two inputs share a law, here or between calls, so that nothing is reused."""
    covs = np.random.default_rng().uniform(0.1, 0.3, count)
    return [(name, 0.5, 0.5 * cov) for name, cov in zip(itertools.cycle(names), covs)]


def laws(listed):
    return [relfw.distribution(name, mean=mean, std=std) for name, mean, std in listed]


def chained(count):
    return 0.5 ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def transform(title, names):
    listed, matrix = moments(names, 20), chained(20)
    ours = relfw.Joint(laws(listed), relfw.copula("gaussian", kind="copula", correlation=matrix))
    theirs = ot.JointDistribution(
        [LAWS[name](mean, std) for name, mean, std in listed],
        ot.NormalCopula(ot.CorrelationMatrix(matrix)),
    ).getInverseIsoProbabilisticTransformation()
    u = np.random.default_rng(0).standard_normal((20_000, 20))
    sample = ot.Sample(u)
    np.testing.assert_allclose(ours.to_inputs(u), theirs(sample), atol=1e-5)
    return title, lambda: ours.to_inputs(u), {"OpenTURNS": lambda: theirs(sample)}


def copula_density(dimension):
    rng, order = np.random.default_rng(0), amise_order(1000, dimension)
    count = 1000 - 1000 % order  # OpenTURNS drops points until the order divides their number
    x = rng.normal(size=(count, dimension)) + rng.normal(size=(count, 1))
    v, cells = rng.random((10_000, dimension)), Cells.of(x, np.full(count, 1 / count), order)
    copula, sample = ot.EmpiricalBernsteinCopula(ot.Sample(x), order), ot.Sample(v)
    return agreed(
        f"Bernstein copula's log density, 10,000 points, d = {dimension}",
        lambda: kernels.bernstein_log_density(v, *cells),
        lambda: copula.computeLogPDF(sample),
    )


def smoothed_quantiles():
    rng, width = np.random.default_rng(0), 0.27
    x, weights, p = rng.normal(size=1000), np.full(1000, 1e-3), rng.random(10_000)
    law = ot.KernelSmoothing().build(ot.Sample(x[:, None]), [width])
    return agreed(
        "10,000 quantiles of a kernel-smoothed law",
        lambda: kernels.smoothed_quantile(p, *kernels.smoothed_table(x, weights, width)),
        lambda: law.computeQuantile(p),
    )


def agreed(title, ours, theirs):
    np.testing.assert_allclose(ours(), np.ravel(theirs()), atol=1e-9)
    return title, ours, {"OpenTURNS": theirs}


def comparisons():
    yield directions()
    yield mixture()
    yield monte_carlo(2, 10_000_000, 10_000)
    yield monte_carlo(2, 1_000_000, 10_000)
    yield monte_carlo(2, 100_000, 5_000)
    yield monte_carlo(200, 400_000, 1000)
    yield subset()
    yield transform("20,000 points of 20 correlated laws with closed forms", CLOSED_FORMS)
    yield transform("The same, with gamma and beta among them", LAWS)
    yield copula_density(2)
    yield copula_density(7)
    yield smoothed_quantiles()
