"""Accuracy and cost over many seeds, as Markdown tables.

python tests/benchmarks/accuracy.py {headline,published,catalogue,family} [--seeds N]
"""

import argparse

from family import CASES
from measure import HEADER, measure
from scipy import stats

import relfw
from relfw import catalogue

HEADLINE = {
    "Four planes, β = 5, d = 200": ("four-planes", {}),
    "Four planes, β = 5, d = 1000": ("four-planes", {"dimension": 1000}),
    "Four planes, β = 3.5, d = 200": ("four-planes", {"beta": 3.5}),
    "Duffing, d = 100": ("duffing", {}),
    "Student portfolio, d = 250": ("portfolio", {}),
    "Four-branch": ("four-branch", {}),
}


def job(reference, problem=None, **options):
    return (lambda seed: problem or reference.problem), reference.pf, options


def without_gradient(problem):
    """The same problem as a black box, with SciPy's laws for inputs."""
    laws = [stats.norm() for _ in problem.names]
    return relfw.Problem(laws, lambda x: problem.provider.evaluate(x, problem.parameters))


def headline():
    references = {label: catalogue.get(name, **more) for label, (name, more) in HEADLINE.items()}
    for label, reference in references.items():
        yield label, job(reference)
    for label, reference in references.items():
        if reference.stand_in:
            yield f"{label}, stand-in", job(reference, stand_in=reference.stand_in)
        else:
            yield f"{label}, no gradient", job(reference, without_gradient(reference.problem))


def published():
    for label, (name, more) in HEADLINE.items():
        reference = catalogue.get(name, **more)
        yield label, job(reference, variant="published", stand_in=reference.stand_in)


def rest_of_catalogue():
    shown = {name for name, _ in HEADLINE.values()}
    for name in catalogue.names():
        if name not in shown:
            yield name, job(catalogue.get(name))


def family():
    for label, case in CASES.items():
        yield label, (case.problem, case.pf, {})


SUITES = {
    "headline": headline,
    "published": published,
    "catalogue": rest_of_catalogue,
    "family": family,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    print(HEADER)
    for label, (problem_for_seed, pf, options) in SUITES[arguments.suite]():
        figures = measure(problem_for_seed, pf, range(arguments.seeds), "elliptical-mis", **options)
        print(figures.row(label), flush=True)
