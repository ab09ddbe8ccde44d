"""solve, curve and optimize over many seeds, as a Markdown table.

python tests/benchmarks/design.py [--seeds N] [--first N] [--only NAME ...]
"""

import argparse
import copy
import time

import numpy as np
from design_problems import CASES

import relfw

HEADER = (
    "| Problem | Calls | Calls of `estimate` | Batches | RMSE of Pf | Cost over the least "
    "| Within 1.1 targets | Coverage | Converged | CPU s |\n" + "|---" * 10 + "|"
)
_ESTIMATES = 20


def estimate_calls(case):
    """Of one estimate at the true answer, or of one at each value of a curve."""
    name, values = case.arguments["vary"], case.arguments.get("values", [case.truth] * _ESTIMATES)
    if name not in case.problem.parameters:
        return "-"
    calls = []
    for seed, value in enumerate(values):
        problem = copy.copy(case.problem)
        problem.parameters = problem.parameters | {name: value}
        calls.append(relfw.estimate(problem, seed=seed).n_calls)
    return f"{np.sum(calls) if case.kind == 'curve' else np.mean(calls):,.0f}"


def row(label, case, seeds):
    start, answers = time.process_time(), [case.ask(seed=seed) for seed in seeds]
    seconds = (time.process_time() - start) / len(seeds)
    errors, covered = map(np.array, zip(*map(case.errors, answers), strict=True))
    own = ["-", "-", "-", "-"]
    if case.kind == "optimize":
        costs = np.array([answer.cost for answer in answers]) / case.truth - 1
        own[2:] = (
            f"{costs.mean():+.2%}, at most {costs.max():+.2%}",
            f"{(errors.max(1) <= 0.1).mean():.0%}",
        )
    else:
        own[:2] = estimate_calls(case), f"{np.sqrt((errors**2).mean(axis=0)).max():.1%}"
    cells = [
        label,
        f"{np.mean([answer.n_calls for answer in answers]):,.0f}",
        own[0],
        f"{np.median([answer.n_batches for answer in answers]):.0f}",
        *own[1:],
        f"{covered.mean():.0%}",
        f"{np.mean([answer.converged for answer in answers]):.0%}",
        f"{seconds:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="+", default=[""], help="the starts of problems' names")
    arguments = parser.parse_args()
    print(HEADER)
    for label, case in CASES.items():
        if label.startswith(tuple(arguments.only)):
            seeds = range(arguments.first, arguments.first + arguments.seeds)
            print(row(label, case, seeds), flush=True)
