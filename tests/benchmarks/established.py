"""The established sampling methods over many seeds, as Markdown tables.

python tests/benchmarks/established.py {peers,many-inputs,few-inputs} [--seeds N] [--method NAME]
"""

import argparse

from measure import HEADER, measure

from relfw import catalogue

# The problems on which the cost of other tools is known.
PEERS = [
    ("nais", "four-branch", {}),
    ("nais", "bancs-1", {}),
    ("cross-entropy", "four-branch", {}),
    ("cross-entropy", "bancs-1", {}),
    ("cross-entropy", "four-planes", {"dimension": 200}),
    ("subset", "four-branch", {}),
    ("subset", "four-planes", {"dimension": 200}),
    ("line", "bancs-1", {}),
    ("directional", "four-branch", {}),
    ("design-point-is", "linear", {"dimension": 10}),
    ("design-point-is", "four-branch", {}),
]
MANY_INPUTS = [
    ("design-point-is", "four-planes", {"dimension": 200}),
    ("line", "four-planes", {"dimension": 200}),
    ("cross-entropy", "portfolio", {}),
    ("subset", "portfolio", {}),
    ("subset", "four-planes", {"dimension": 1000, "beta": 3.5}),
]
# Each method meets every problem of the catalogue with up to this many inputs.
MOST_INPUTS = {
    "design-point-is": 10,
    "line": 10,
    "directional": 10,
    "radial-is": 6,
    "cross-entropy": 10,
    "nais": 10,
    "subset": 10,
}
FEW_INPUTS = [
    (method, name, {})
    for method, most in MOST_INPUTS.items()
    for name in catalogue.names()
    if catalogue.get(name).problem.inputs.dimension <= most
]
SUITES = {"peers": PEERS, "many-inputs": MANY_INPUTS, "few-inputs": FEW_INPUTS}


def row(method, name, sizes, seeds):
    reference = catalogue.get(name, **sizes)
    problem = reference.problem
    figures = measure(lambda seed: problem, reference.pf, range(seeds), method)
    return figures.row(", ".join([f"`{method}`", name, *(f"{k} {v}" for k, v in sizes.items())]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--method", choices=MOST_INPUTS)
    arguments = parser.parse_args()
    print(HEADER)
    for method, name, sizes in SUITES[arguments.suite]:
        if arguments.method in (None, method):
            print(row(method, name, sizes, arguments.seeds), flush=True)
