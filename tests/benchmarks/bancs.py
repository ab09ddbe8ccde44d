"""BANCS on its paper's three cases, and its kernels beside OpenTURNS, on one thread.

python tests/benchmarks/bancs.py [--seeds 100]
python tests/benchmarks/bancs.py --speed
"""

import argparse
import time

import measure
import numpy as np
from speed import best
from threadpoolctl import threadpool_limits

import relfw
from relfw import catalogue, kernels
from relfw_plugins.distributions.copulas.bernstein_cells import Cells, amise_order

CASES = ("bancs-1", "four-branch", "bancs-3")


def accuracy(seeds):
    print(measure.HEADER)
    for options in ({}, {"level_size": 10_000}):
        for name in CASES:
            case = catalogue.get(name)
            figures = measure.measure(
                lambda _, c=case: c.problem, case.pf, seeds, "bancs", **options
            )
            print(figures.row(name + ", 10,000 a level" * bool(options)), flush=True)
    print("\n| Published variant | Bias | Relative RMSE | Calls | CPU s |\n|---|---|---|---|---|")
    for name in CASES:
        case, start = catalogue.get(name), time.process_time()
        runs = [relfw.estimate(case.problem, "bancs", seed=s, variant="published") for s in seeds]
        errors = np.array([run.pf for run in runs]) / case.pf - 1
        calls, seconds = np.mean([run.n_calls for run in runs]), time.process_time() - start
        print(
            f"| {name} | {errors.mean():+.0%} | {np.mean(errors**2) ** 0.5:.0%} | {calls:,.0f} "
            f"| {seconds / len(runs):.2f} |"
        )


def comparisons():
    """The same work for us and for OpenTURNS: 1,000 points fitted, and 10,000 evaluated."""
    import openturns as ot

    ot.TBB.Disable()
    rng = np.random.default_rng(0)
    for dimension in (2, 7):
        order = amise_order(1000, dimension)
        # OpenTURNS drops points until the order divides their number.
        count = 1000 - 1000 % order
        x = rng.normal(size=(count, dimension)) + rng.normal(size=(count, 1))
        v = rng.random((10_000, dimension))
        cells = Cells.of(x, np.full(count, 1 / count), order)
        copula, sample = ot.EmpiricalBernsteinCopula(ot.Sample(x), order), ot.Sample(v)
        yield (
            f"Copula log density, d = {dimension}, order {order}",
            lambda v=v, cells=cells: kernels.bernstein_log_density(v, *cells),
            lambda copula=copula, sample=sample: copula.computeLogPDF(sample),
        )
    x, p, width = rng.normal(size=1000), rng.random(10_000), 0.27
    law = ot.KernelSmoothing().build(ot.Sample(x[:, None]), [width])
    yield (
        "Smoothed quantile, making the table included",
        lambda: kernels.smoothed_quantile(
            p, *kernels.smoothed_table(x, np.full(1000, 1e-3), width)
        ),
        lambda: law.computeQuantile(p),
    )


def speed():
    print("| Work | ms | OpenTURNS, ms | Times as fast | Largest difference |\n" + "|---" * 5 + "|")
    for title, ours, theirs in comparisons():
        gap = np.abs(ours() - np.ravel(theirs())).max()
        own, other = best(ours), best(theirs)
        print(f"| {title} | {1e3 * own:.1f} | {1e3 * other:,.0f} | {other / own:.0f} | {gap:.0e} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--speed", action="store_true")
    given = parser.parse_args()
    with threadpool_limits(1):
        speed() if given.speed else accuracy(range(given.seeds))
