"""BANCS on its paper's three cases.

python tests/benchmarks/bancs.py [--seeds 100]
"""

import argparse
import time

import measure
import numpy as np
from threadpoolctl import threadpool_limits

import relfw
from relfw import catalogue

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=100)
    given = parser.parse_args()
    with threadpool_limits(1):
        accuracy(range(given.seeds))
