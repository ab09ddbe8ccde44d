"""What each part of the default method earns: a problem that needs it, with it and without it.

python tests/benchmarks/ablation.py [--seeds N] [--only PART ...]
"""

import argparse
from contextlib import nullcontext
from unittest import mock

import default
import numpy as np

from relfw_plugins.estimators.auto import finish, ranking, selection
from relfw_plugins.estimators.auto.local_errors import LocalErrors
from relfw_plugins.estimators.auto.local_searches import LocalSearches
from relfw_plugins.estimators.auto.ranking import Ranking
from relfw_plugins.estimators.auto.search import RegionSearch
from relfw_plugins.estimators.auto.strata import Allocation
from relfw_plugins.toolkit.surrogates import annealing, exploration

HEADER = (
    "| Part | Problem | Calls | Worst error | Without it: calls | Worst error |\n"
    "|---|---|---|---|---|---|"
)


def returning(owner, name, value):
    return mock.patch.object(owner, name, mock.Mock(return_value=value))


def without_learner(word):
    """The word is in its name, or is that of its class."""
    every = selection.learners

    def others(*arguments):
        return [each for each in every(*arguments) if word not in each.name + type(each).__name__]

    return mock.patch.object(selection, "learners", others)


def without_points(name):
    draw = getattr(exploration, name)
    return mock.patch.object(exploration, name, lambda *arguments: draw(*arguments)[:0])


# Each part's switch, and the suite and name of a problem.
PARTS = {
    "Points on untested modes": (
        without_points("on_untested_modes"),
        ("physics", "hotspot_rounded, d = 74"),
    ),
    "Wide points": (without_points("wide_points"), ("physics", "settlement_noisy, d = 45")),
    "2,000 wide points for many regions": (
        mock.patch.object(finish, "_EXPLORING_CALLS", 10**9),
        ("least", "stackup, d = 25"),
    ),
    "Searches from local minima": (
        returning(RegionSearch, "_new_minima", np.empty(0, int)),
        ("harder", "island beside a plane, d=2"),
    ),
    "Searches before stopping": (
        returning(RegionSearch, "explain", False),
        ("family", "hidden plane, differences"),
    ),
    "Chains before those searches": (
        returning(annealing, "chain_ends", np.empty(0, int)),
        ("more", "weir_seepage, d = 104"),
    ),
    "Searches by sides": (
        returning(LocalSearches, "by_sides", []),
        ("hidden", "collapse, d=40, table"),
    ),
    "Distances beside steep faces": (
        mock.patch.object(ranking, "with_bounded_slope", lambda surrogate, _: surrogate),
        ("catalogue", "black-swan"),
    ),
    "A second learner for missed failures": (
        returning(selection.Selection, "_add_for_missed", None),
        ("harder", "hidden plane, d=2"),
    ),
    "Rough rounds near the limit state": (
        mock.patch.object(Allocation, "learning_calls", Allocation.calls),
        ("harder", "masked corner, d=3"),
    ),
    "Calibration on values of g": (
        returning(Ranking, "calibrate_on_values", None),
        ("engineering", "buckling, d = 15"),
    ),
    "Errors by failure mode": (
        mock.patch.object(LocalErrors, "ranking", lambda _, surrogate: surrogate),
        ("harder", "plane and cylinder, d=8"),
    ),
    "Gaussian process": (without_learner("Kriging"), ("literature", "parabola and line")),
    "Distance from failure": (without_learner("distance"), ("harder", "masked corner, d=3")),
    "Sparse quadratic": (without_learner("Quadratic"), ("engineering", "truss23, d = 10")),
    "Soft minimum": (without_learner("additive"), ("harder", "ten planes, d=12")),
    "Hinges": (without_learner("hinges"), ("engineering", "stackup, d = 25, table")),
    "Cut sets": (without_learner("cut sets"), ("harder", "corner of four, d=8")),
    "Linear classifier": (without_learner("classifier"), ("family", "three staircases")),
    "Elliptical coordinates": (without_learner("Elliptical"), ("family", "plane, Student, d=5")),
    "Regression beside planes": (
        without_learner("Beside"),
        ("family", "hidden plane, differences"),
    ),
}


def cells(switch, suite, label, seeds):
    with switch:
        figures = default.run(suite, seeds, label)
    return f"{figures.calls.mean():,.0f} | {max(figures.errors, key=abs):+.0%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[""], help="the starts of parts' names")
    arguments = parser.parse_args()
    print(HEADER)
    for part, (switch, problem) in PARTS.items():
        if part.startswith(tuple(arguments.only)):
            both = [
                cells(each, *problem, range(arguments.seeds)) for each in (nullcontext(), switch)
            ]
            print(f"| {part} | {problem[1]} | {' | '.join(both)} |", flush=True)
