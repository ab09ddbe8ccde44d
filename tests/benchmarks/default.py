"""The default method and active learning over many seeds, as Markdown tables.

python tests/benchmarks/default.py SUITE [--seeds N] [--first N] [--only NAME ...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import engineering
import family
import harder
import hidden
import literature
import numpy as np
import physics
import physics_more
import written
from measure import measure

import relfw
from relfw import catalogue

HEADER = (
    "| Problem | Calls | Batches | Bias | Relative RMSE | Coverage | Padding | Warned "
    "| Silently wrong | CPU s |\n|---|---|---|---|---|---|---|---|---|---|"
)
_LIMITS = {"truss23": "TRUSS", "slope_circles": "SLOPE", "sram_snm": "SNM", "beam_rounded": "BEAM"}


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


def problem_of(model, with_table=True):
    if model.margins and with_table:
        return relfw.Problem(model.marginals, model.margins, system="series")
    return relfw.Problem(model.marginals, model.g)


def at_another_limit(model, seed):
    """An analysis with the limit 10% higher or lower, by turns."""
    name = _LIMITS.get(model.name, model.name.upper()) + "_LIMIT"
    with mock.patch.object(engineering, name, getattr(engineering, name) * (1.1, 0.9)[seed % 2]):
        return relfw.estimate(problem_of(model), seed=seed, max_calls=5000)


def models(chosen, with_table=True, with_earlier=False):
    def build(model):
        return (lambda seed: problem_of(model, with_table)), model.pf

    return {
        f"{model.name}, d = {len(model.marginals)}"
        + (", table" if model.margins and with_table else ""): (
            partial(build, model),
            "auto",
            {"earlier_for_seed": partial(at_another_limit, model)} if with_earlier else {},
        )
        for model in chosen
    }


SUITES = {
    "engineering": models(engineering.MODELS),
    "least": models([model for model in engineering.MODELS if model.margins], with_table=False),
    "earlier": models(engineering.MODELS, with_earlier=True),
    "physics": models(physics.MODELS),
    "more": models(physics_more.MODELS),
    "more-least": models(
        [model for model in physics.MODELS + physics_more.MODELS if model.margins], with_table=False
    ),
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
    "catalogue": {name: row(name, gradient=True) for name in catalogue.names()},
    "active": {
        "Four-branch, 100 calls": row("four-branch", "active-learning", 100),
        "BANCS 1, 25 calls": row("bancs-1", "active-learning", 25),
    },
    "family": cases(family),
    "harder": cases(harder),
    "literature": cases(literature),
    "written": cases(written),
    "hidden": cases(hidden),
}


def run(suite, seeds, label):
    build, method, options = SUITES[suite][label]
    return measure(*build(), seeds, method, **options)


def printed(label, figures):
    cells = [
        label,
        f"{figures.calls.mean():,.0f}",
        f"{np.median(figures.batches):.0f}",
        f"{figures.errors.mean():+.1%} ± {figures.bias_error:.1%}",
        f"{figures.rmse:.1%}",
        f"{figures.covered.mean():.0%}",
        f"{figures.padding:.1f}",
        f"{figures.warned.mean():.0%}",
        f"{figures.silently_wrong}",
        f"{np.median(figures.seconds):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def summary(all_figures):
    errors, calls, batches, covered, warned = (
        np.array([getattr(figures, name) for figures in all_figures])
        for name in ("errors", "calls", "batches", "covered", "warned")
    )
    return (
        f"{len(errors)} problems: within 10% {np.mean(np.abs(errors) <= 0.1):.1%}, "
        f"median calls {np.median(calls):,.0f}, median batches {np.median(batches):.0f}, "
        f"median padding {np.median([figures.padding for figures in all_figures]):.2f}, "
        f"coverage {covered.mean():.1%} "
        f"(least {covered.mean(axis=1).min():.0%}), warned {warned.mean():.1%}, "
        f"silently wrong {sum(figures.silently_wrong for figures in all_figures)} of {errors.size}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help="the starts of problems' names")
    arguments = parser.parse_args()
    labels = [each for each in SUITES[arguments.suite] if each.startswith(tuple(arguments.only))]
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    print(HEADER)
    done = []
    with ProcessPoolExecutor(arguments.processes) as pool:
        for label, figures in zip(
            labels, pool.map(partial(run, arguments.suite, seeds), labels), strict=True
        ):
            done.append(figures)
            print(printed(label, figures), flush=True)
    print(f"\n{summary(done)}")
