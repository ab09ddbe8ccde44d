"""The default method and active learning over many seeds, as Markdown tables.

python tests/benchmarks/default.py {table,active,family,harder,literature} [--seeds N] [--first N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import family
import harder
import literature
import numpy as np
from measure import HEADER, measure

import relfw
from relfw import catalogue


def reference(name, gradient=False, **settings):
    found = catalogue.get(name, **settings)
    problem = found.problem
    if not gradient:
        model = problem.provider.evaluate
        problem = relfw.Problem(problem.inputs, lambda x: model(x, found.problem.parameters))
    return (lambda seed: problem), found.pf


def cases(module):
    return {
        label: (lambda case=case: (case.problem, case.pf), "auto", {})
        for label, case in module.CASES.items()
    }


def row(name, method="auto", max_calls=None, **settings):
    return partial(reference, name, **settings), method, {"max_calls": max_calls}


SUITES = {
    "table": {
        "Four planes, d = 200, gradient": row("four-planes", gradient=True),
        "Four planes, d = 1000, gradient": row("four-planes", gradient=True, dimension=1000),
        "Duffing, d = 100, gradient": row("duffing", gradient=True),
        "Student portfolio, d = 250": row("portfolio"),
        "Four-branch": row("four-branch"),
        "BANCS 1": row("bancs-1"),
        "Roof truss": row("roof-truss"),
        "Linear, d = 10": row("linear"),
    },
    "active": {
        "Four-branch, 100 calls": row("four-branch", "active-learning", 100),
        "BANCS 1, 25 calls": row("bancs-1", "active-learning", 25),
    },
    "family": cases(family),
    "harder": cases(harder),
    "literature": cases(literature),
}


def run(suite, seeds, label):
    build, method, options = SUITES[suite][label]
    return measure(*build(), seeds, method, **options)


def summary(all_figures):
    errors, calls, covered, warned = (
        np.array([getattr(figures, name) for figures in all_figures])
        for name in ("errors", "calls", "covered", "warned")
    )
    return (
        f"{len(errors)} problems: within 10% {np.mean(np.abs(errors) <= 0.1):.1%}, "
        f"median calls {np.median(calls):,.0f}, coverage {covered.mean():.1%} "
        f"(least {covered.mean(axis=1).min():.0%}), warned {warned.mean():.1%}, "
        f"silently wrong {sum(figures.silently_wrong for figures in all_figures)} of {errors.size}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    labels = SUITES[arguments.suite]
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    print(HEADER)
    done = []
    with ProcessPoolExecutor(arguments.processes) as pool:
        for label, figures in zip(
            labels, pool.map(partial(run, arguments.suite, seeds), labels), strict=True
        ):
            done.append(figures)
            print(figures.row(label), flush=True)
    print(f"\n{summary(done)}")
