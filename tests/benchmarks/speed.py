"""The kernels beside their plain twins, on one thread, as a Markdown table.

python tests/benchmarks/speed.py
"""

import timeit

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

from relfw import kernels


def best(work):
    work()
    return min(timeit.repeat(work, number=1, repeat=7))


def comparisons():
    rng = np.random.default_rng(0)
    count, dimension = 2000, 1000
    axes, axis, kappa = np.eye(1, dimension), np.zeros(count, np.intp), np.full(count, 170.0)

    def sample():
        return kernels.vmf_sample(rng, axes, axis, kappa)

    label = "von Mises–Fisher sampling, 2,000 points, d = 1000"
    yield label, sample, "SciPy", lambda: stats.vonmises_fisher(axes[0], 170).rvs(count, rng)
    yield label, sample, "NumPy's normals", lambda: rng.standard_normal((count, dimension))

    cosines, radii = rng.uniform(-0.3, 0.3, (100_000, 16)), rng.normal(size=100_000)
    ones, heights = np.ones(16), rng.normal(size=16)
    components = (np.arange(16), 30 * ones, -np.inf * ones, np.inf * ones, heights)
    yield (
        "Mixture log weights, 1e5 points, 16 components",
        lambda: kernels.mixture_log_weights(cosines, radii, *components),
        "SciPy's logsumexp",
        lambda: -special.logsumexp(heights + 30 * (cosines - 1), axis=1),
    )


if __name__ == "__main__":
    print("| Work | ms | Beside | Times as fast |\n|---|---|---|---|")
    with threadpool_limits(1):
        for work, ours, peer, theirs in comparisons():
            seconds = best(ours)
            print(f"| {work} | {1e3 * seconds:.1f} | {peer} | {best(theirs) / seconds:.1f} |")
