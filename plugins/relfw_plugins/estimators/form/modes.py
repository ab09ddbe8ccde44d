"""The design points of each limit state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import BudgetExhausted, Evaluator, Floats, Gate, Run
from relfw_plugins.estimators.form.gradient_check import gradient_misleads
from relfw_plugins.estimators.form.sqp import DesignPoint, refine
from relfw_plugins.toolkit.search.design_points import find_regions
from relfw_plugins.toolkit.search.hlrf import Status, wide_search
from relfw_plugins.toolkit.search.surfaces import ModelSurface

_SAME_POINT = 0.05
# A search that did not converge is ignored if the others hold this many times its probability.
_OUTWEIGHED = 1e3
_MOST_MEMBERS = 20
NO_CALLS = "max_calls ended it"


@dataclass(frozen=True)
class FailureMode:
    """A limit state. Where its origin fails, the design points are those of −g, the safe side."""

    name: str | None
    evaluator: Evaluator
    origin_fails: bool
    points: list[DesignPoint]
    """The closest point comes first."""
    cut_short: bool
    was_misled: bool = False
    """The model's own gradient was seen to be off by enough to matter."""

    @property
    def sign(self) -> float:
        return -1.0 if self.origin_fails else 1.0


def all_points(modes: Sequence[FailureMode]) -> list[tuple[FailureMode, DesignPoint]]:
    return [(mode, found) for mode in modes for found in mode.points]


def searched_apart(run: Run) -> tuple[tuple[str, ...], Gate | None]:
    """The members that each get a search, and their gate. A wide table is searched as one g."""
    named, system = run.evaluator.problem.system, run.evaluator.system
    if not named or not system or len(system.names) > max(_MOST_MEMBERS, len(named.names)):
        return (), None
    return system.names, system.gate


def find_mode(run: Run, name: str | None, step: float, quick: bool) -> FailureMode:
    """Where the model's own gradient misleads, a full search starts again with differences."""
    evaluator = run.evaluator if name is None else run.evaluator.component(name)
    mode = _searched(run, evaluator, name, step, quick)
    try:
        was_misled = gradient_misleads(mode.evaluator, mode.points)
    except BudgetExhausted:
        return replace(mode, cut_short=True)
    if was_misled and not quick:
        again = _searched(run, evaluator.differenced(), name, step, quick)
        if again.points and not any(found.flaw for found in again.points):
            mode = again
    return replace(mode, was_misled=was_misled)


def _searched(
    run: Run, evaluator: Evaluator, name: str | None, step: float, quick: bool
) -> FailureMode:
    origin = np.zeros((1, evaluator.space.dimension))
    starts, cut_short, at_origin = origin[:0], False, 1.0
    try:
        at_origin = float(evaluator.values(origin)[0])
        if at_origin < 0:
            evaluator = evaluator.negated()
        own = replace(run, evaluator=evaluator)
        if at_origin == 0:
            starts = origin
        elif quick:
            starts = _from_origin(own, origin, abs(at_origin), step)
        else:
            finder = find_regions(own, step)
            found = [half_space.design_point for half_space in finder.regions.half_spaces]
            starts = np.array([point for point in found if point is not None])
            cut_short = finder.cut_short
        points = refine(evaluator, run.rng, starts, step) if len(starts) else []
    except BudgetExhausted:
        points, cut_short = [DesignPoint.rough(start, NO_CALLS) for start in starts], True
    return FailureMode(name, evaluator, at_origin < 0, _distinct(points), cut_short)


def _from_origin(run: Run, origin: Floats, g: float, step: float) -> Floats:
    search = wide_search(run.evaluator.space.radial, from_origin=True)
    surface = ModelSurface(run.evaluator, run.rng, step)
    [outcome] = search.run(surface, origin, np.array([g]))
    if not outcome.tangents:  # by symmetry, the slope may vanish just there
        beside = 0.1 * run.rng.standard_normal(origin.shape)
        [outcome] = search.run(surface, beside, surface.values(beside))
    return origin[:0] if outcome.status is Status.NOT_FOUND else outcome.point[None]


def _distinct(points: list[DesignPoint]) -> list[DesignPoint]:
    kept: list[DesignPoint] = []
    for found in sorted(points, key=lambda found: bool(found.flaw)):
        sound = sum(special.ndtr(-other.distance) for other in kept if not other.flaw)
        minor = found.flaw and _OUTWEIGHED * special.ndtr(-found.distance) < sound
        near = _SAME_POINT + 10 * np.nan_to_num(found.step)
        if not minor and all(norm(found.point - other.point) > near for other in kept):
            kept.append(found)
    return sorted(kept, key=lambda found: found.distance)
