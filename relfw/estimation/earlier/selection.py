"""Picks the earlier runs that can be used, and places them in the problem's standard space."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from relfw.estimation.earlier.sources import is_own_cache, read_source
from relfw.estimation.plan import Plan, source_name
from relfw.evaluation.evaluator import Evaluator
from relfw.inputs.inverse import to_standard
from relfw.inputs.law import Space
from relfw.model.problem import Problem
from relfw.results.runs import Columns, Runs, most_runs
from relfw.support.arrays import Floats, Mask, keys_of, with_nan
from relfw.support.errors import InputError, located

FAILED, REPEATED, OUTSIDE, TOO_MANY = (
    "failed",
    "repeated",
    "outside the distributions",
    "over the limit",
)
# An input that only the formula uses is drawn, widely enough to reach where failure lies.
_DRAWN_SPREAD = 1.5


@dataclass
class Selection:
    parts: list[Runs] = field(default_factory=list)
    """The oldest first, with all of the problem's inputs, and points in its standard space."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many runs, by the reason."""
    _seen: set[tuple[float, ...]] = field(default_factory=set)

    def add_older(self, runs: Runs, problem: Problem, space: Space) -> Counter[str]:
        """Take what is new and usable of these runs; return the counts of the others."""
        left_out: Counter[str] = Counter()

        def keep(kept: Mask, reason: str) -> None:
            nonlocal runs
            left_out[reason] += int(np.count_nonzero(~kept))
            runs = runs[np.flatnonzero(kept)]

        held = set(runs.inputs.names)
        runs = replace(runs, inputs=runs.inputs.only([n for n in problem.names if n in held]))
        keep(_is_answered(runs), FAILED)
        keep(self._is_new(runs.inputs.values), REPEATED)
        width = len(runs.margins.names) + len(runs.outputs.names) or 1
        room = most_runs(space.dimension, width) - sum(map(len, self.parts))
        keep(np.arange(len(runs)) >= len(runs) - room, TOO_MANY)
        if len(runs):
            x = _completed(runs.inputs, problem, space)
            u = _standard_points(x, runs.standard_points, space)
            runs = replace(runs, inputs=Columns(problem.names, x), standard_points=u)
            keep(np.asarray(np.isfinite(u).all(axis=1)), OUTSIDE)
        if len(runs):
            self.parts.insert(0, runs)
        self.left_out += left_out
        return +left_out

    def add_newer(self, parts: Sequence[Runs], problem: Problem, space: Space) -> None:
        older, self.parts, self._seen = self.parts, [], set()
        for runs in reversed([*older, *parts]):
            self.add_older(runs, problem, space)

    def _is_new(self, x: Floats) -> Mask:
        """Of equal points the latest counts, since it is likeliest to be of today's model."""
        is_new = np.zeros(len(x), bool)
        for row, key in reversed(list(enumerate(map(tuple, keys_of(x).tolist())))):
            is_new[row] = key not in self._seen
            self._seen.add(key)
        return is_new


def select(evaluator: Evaluator, plan: Plan, seed: int) -> Selection:
    """Reads every source, with no run of the model."""
    selection = Selection()
    for source in reversed(plan.start_from):
        with located(f"start_from {source_name(source)}"):
            parts, left_out = read_source(source, evaluator, plan, seed), Counter[str]()
            for runs in reversed(parts):
                left_out += selection.add_older(runs, evaluator.problem, evaluator.space)
            is_useless = left_out[FAILED] + left_out[OUTSIDE] == sum(map(len, parts))
            # A study may name its own cache from its very first run.
            if is_useless and not is_own_cache(source, evaluator.session):
                raise _no_usable_run(left_out)
    return selection


def _no_usable_run(left_out: Counter[str]) -> InputError:
    if left_out[OUTSIDE]:
        return InputError(
            "Every run has an input at a value that its distribution cannot take; check the units, "
            "and that each column has the right name."
        )
    if left_out[FAILED]:
        return InputError("Every run lacks an input or an answer; give runs that finished.")
    return InputError("It holds no runs; name another source.")


def _is_answered(runs: Runs) -> Mask:
    answered = np.isfinite(runs.inputs.values).all(axis=1)
    if runs.g is not None:
        answered &= ~np.isnan(runs.g)
    if runs.margins.names:
        answered &= ~with_nan(runs.margins.values)
    if runs.outputs.names:
        answered &= ~np.isnan(runs.outputs.values).all(axis=1)
    return np.asarray(answered)


def _completed(inputs: Columns, problem: Problem, space: Space) -> Floats:
    """Every input, with today's constants."""
    shape = len(inputs.values), space.dimension
    x = space.transform.to_inputs(np.random.default_rng(0).normal(0, _DRAWN_SPREAD, shape))
    constants = x[:, problem.inputs.constant_columns]
    x[:, np.isin(problem.names, inputs.names)] = inputs.values
    x[:, problem.inputs.constant_columns] = constants
    return x


def _standard_points(x: Floats, own: Floats | None, space: Space) -> Floats:
    """A run keeps its own point if the laws still take it to the same inputs."""
    if own is None or own.shape[1] != space.dimension:
        return to_standard(space, x)
    moved = ~np.isclose(space.transform.to_inputs(own), x, 1e-12, 0).all(axis=1)
    u = own.copy()
    if moved.any():
        u[moved] = to_standard(space, x[moved])
    return u
