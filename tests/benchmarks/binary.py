"""The `binary` method on the examples of its paper, with labels only.

python tests/benchmarks/binary.py [--seeds 50] [--variant published] [PROBLEM:CALLS ...]
python tests/benchmarks/binary.py --family [--seeds 20]
python tests/benchmarks/binary.py --steps
"""

import argparse
import time

import family
import measure
import numpy as np

import relfw
from relfw import catalogue
from relfw.estimation.estimator import Run
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.session import Session
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.extension import Extension

# With no number of calls, the method has its default budget.
CASES = """four-branch:200 wavy-circle:300 wavy-line:300 metaballs:200 black-swan:300 rastrigin:300
linear-2:200 linear-3:300 linear-5:500 linear-10:700 four-branch wavy-circle wavy-line metaballs
black-swan rastrigin linear-2 linear-3 linear-5 linear-10"""
HEADER = (
    "| Problem | `max_calls` | Calls | Bias | Relative RMSE | Coverage | Interval, times Pf "
    "| Converged | Share's error, mean; largest | First failure | CPU s |\n" + "|---" * 11 + "|"
)


def reference_of(name):
    family, _, size = name.rpartition("-")
    return catalogue.get(family, dimension=int(size)) if size.isdigit() else catalogue.get(name)


def labels_only(problem):
    def label(x):
        return problem.provider.evaluate(x, problem.parameters) <= 0

    return relfw.Problem(problem.inputs, label, failure_states=[True])


def row(name, max_calls, seeds, **options):
    reference = reference_of(name)
    problem, runs = labels_only(reference.problem), []
    for seed in seeds:
        start = time.process_time()
        result = relfw.estimate(problem, "binary", seed=seed, max_calls=max_calls, **options)
        found = result.diagnostics
        share = found.get("input_shares", {}).get("x1", np.nan) - reference.first_input_share
        ends = np.divide([result.pf, *(result.ci or [np.nan] * 2)], reference.pf)
        first, seconds = found.get("first_failure_call", np.nan), time.process_time() - start
        runs.append([*ends, result.n_calls, result.converged, share, first, seconds])
    ratio, low, high, calls, converged, share, first, seconds = np.array(runs).T
    has_interval = not np.isnan(low).all()
    cells = [
        name,
        f"{max_calls:,}" if max_calls else "default",
        f"{calls.mean():,.0f}",
        f"{ratio.mean() - 1:+.1%} ± {ratio.std(ddof=1) / len(ratio) ** 0.5:.1%}",
        f"{np.mean((ratio - 1) ** 2) ** 0.5:.1%}",
        f"{np.mean((low <= 1) & (high >= 1)):.0%}" if has_interval else "",
        f"{np.median(low):.2f} to {np.median(high):.2f}" if has_interval else "",
        f"{converged.mean():.0%}",
        f"{np.nanmean(share):+.3f}; {np.nanmax(np.abs(share)):.3f}",
        f"{np.nanmean(first):.0f}",
        f"{np.median(seconds):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def unseen_problems(seeds, **options):
    """Those of the random family with up to 10 normal inputs, with 300 calls and the default."""
    print(measure.HEADER)
    for name, case in family.CASES.items():
        for calls in (300, None) if case.dimension <= 10 and not case.df else ():
            figures = measure.measure(
                case.problem, case.pf, seeds, "binary", max_calls=calls, **options
            )
            print(figures.row(f"{name}; {calls or 'default'}"), flush=True)


def time_steps():
    """The mean of the 50 steps before each size of the design, the model's own time included."""
    print("| Problem | ms a step at 125 points | 500 | 2,000 |\n|---|---|---|---|")
    for name in ("four-branch", "rastrigin", "linear-10"):
        problem = reference_of(name).problem
        evaluator = Evaluator.of(problem, problem.inputs.space(), 10**6, "raise", Session())
        design, cells = ExperimentalDesign(evaluator), [name]
        extension = Extension(Run(evaluator, np.random.default_rng(0), None), design, 1)
        for size in (125, 500, 2000):
            extension.extend(size - 50 - len(design))
            start = time.process_time()
            extension.extend(50)
            cells.append(f"{(time.process_time() - start) * 1e3 / 50:.1f}")
        print(f"| {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=CASES.split())
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--variant", default="default")
    parser.add_argument("--classifier")
    parser.add_argument("--batch-size", type=int, default=1)
    parser.add_argument("--steps", action="store_true")
    parser.add_argument("--family", action="store_true")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    options = {name: getattr(given, name) for name in ("variant", "classifier", "batch_size")}
    if given.steps:
        time_steps()
    elif given.family:
        unseen_problems(seeds, **options)
    else:
        print(HEADER)
        for name, _, calls in (case.partition(":") for case in given.cases):
            print(row(name, int(calls) if calls else None, seeds, **options), flush=True)


if __name__ == "__main__":
    main()
