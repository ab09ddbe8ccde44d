"""The input model's speed and memory, on one thread, as a Markdown table.

pip install -e ".[peers]" && python tests/benchmarks/inputs.py
"""

import itertools
import time
import tracemalloc

import numpy as np
import openturns as ot
from speed import best
from threadpoolctl import threadpool_limits

import relfw

# Each of relfw's laws by mean and std, beside OpenTURNS's.
PEERS = {
    "normal": ot.Normal,
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
    "weibull": lambda mean, std: ot.WeibullMinMuSigma(mean, std).getDistribution(),
    "uniform": lambda mean, std: ot.Uniform(mean - 3**0.5 * std, mean + 3**0.5 * std),
    "gamma": lambda mean, std: ot.GammaMuSigma(mean, std).getDistribution(),
    "beta": lambda mean, std: ot.BetaMuSigma(mean, std, 0, 1).getDistribution(),
}
CLOSED_FORMS = list(PEERS)[:5]


def moments(names, count):
    """No two inputs share a law, here or between calls, so that nothing is reused."""
    covs = np.random.default_rng().uniform(0.1, 0.3, count)
    return [(name, 0.5, 0.5 * cov) for name, cov in zip(itertools.cycle(names), covs)]


def laws(listed):
    return [relfw.distribution(name, mean=mean, std=std) for name, mean, std in listed]


def chained(count):
    return 0.5 ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def transform(names):
    listed, matrix = moments(names, 20), chained(20)
    ours = relfw.Joint(laws(listed), relfw.copula("gaussian", kind="copula", correlation=matrix))
    theirs = ot.JointDistribution(
        [PEERS[name](mean, std) for name, mean, std in listed],
        ot.NormalCopula(ot.CorrelationMatrix(matrix)),
    ).getInverseIsoProbabilisticTransformation()
    u = np.random.default_rng(0).standard_normal((20_000, 20))
    sample = ot.Sample(u)
    np.testing.assert_allclose(ours.to_inputs(u), theirs(sample), atol=1e-5)
    seconds, peer = best(lambda: ours.to_inputs(u)), best(lambda: theirs(sample))
    return f"{len(u) / seconds:.1e} points a second, {peer / seconds:.1f} times OpenTURNS's"


def nataf(name, **options):
    start = time.perf_counter()
    copula = relfw.copula(name, kind="pearson", correlation=chained(100), **options)
    relfw.Joint(laws(moments(PEERS, 100)), copula)
    return f"{time.perf_counter() - start:.2f} s"


def independent(count):
    listed, u = moments(CLOSED_FORMS, count), np.zeros((100, count))
    building = best(lambda: relfw.Joint(laws(listed)))
    tracemalloc.start()
    joint = relfw.Joint(laws(listed))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mapping = best(lambda: joint.to_inputs(u))
    return f"set-up {building:.2f} s and {peak / 1e6:.1f} MB; 100 points {1e3 * mapping:.1f} ms"


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    print("| Work | Result |\n|---|---|")
    with threadpool_limits(1):
        print(f"| 20 laws under a Gaussian copula, closed forms | {transform(CLOSED_FORMS)} |")
        print(f"| The same with gamma and beta among them | {transform(PEERS)} |")
        print(f"| Setting up 100 different laws with Pearson correlations | {nataf('gaussian')} |")
        print(f"| The same under a Student copula | {nataf('student', df=5)} |")
        for count in (1000, 10_000):
            print(f"| {count:,} different independent laws | {independent(count)} |")
