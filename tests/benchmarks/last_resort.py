"""The default method with no learner that fits, beside subset simulation.

python tests/benchmarks/last_resort.py [--seeds N]
"""

import argparse
from unittest import mock

import default
from harder import largest_term
from measure import measure
from scipy import stats

import relfw
from relfw_plugins.estimators.auto import selection
from relfw_plugins.toolkit.surrogates.ridge import Ridge


def case_of(dimension, limit):
    g, pf = largest_term(dimension, limit)
    return (lambda seed: relfw.Problem([stats.norm()] * dimension, g)), pf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(100, 100 + parser.parse_args().seeds)
    print(default.HEADER)
    with mock.patch.object(selection, "learners", return_value=[Ridge()]):
        for dimension, limit in (150, 4.6), (40, 6.1):
            for method in "auto", "subset":
                case = case_of(dimension, limit)
                figures = measure(*case, seeds, method, target_cov=0.05, max_calls=5_000_000)
                label = f"d = {dimension}, Pf = {case[1]:.0e}, `{method}`"
                print(default.printed(label, figures), f"at most {figures.batches.max()} batches")
