"""Runs the loop to its end, or until it stalls and the last resort takes over."""

from collections.abc import Callable

import numpy as np

from relfw.plugin import Estimate, Run
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.regions import may_have_more
from relfw_plugins.estimators.auto.report import loop_estimate, splitting_estimate
from relfw_plugins.estimators.auto.splitting import Splitting, calls_of_subset_simulation
from relfw_plugins.toolkit.surrogates.exploration import wide_points

# Learning may take the first share of subset simulation's calls. It then goes on only if it
# expects to need less than the second.
_LEARNING_SHARE, _STALLED_SHARE = 0.03, 0.3
_LEARNING_CALLS, _RUNS_PER_INPUT = 8000, 12
_EXPLORING_CALLS = 2000  # in every direction, once, if the regions prove to be many


def finished(
    run: Run, loop: Loop, target: float, is_enough: Callable[[], bool] = lambda: False
) -> Estimate:
    evaluator, may_explore = run.evaluator, True
    with evaluator.stage("learning"):
        while _runs_to_an_end(loop, target, is_enough):
            found = loop_estimate(run, loop, target)
            may_explore &= evaluator.remaining >= 2 * (evaluator.spent + _EXPLORING_CALLS)
            if not (may_explore and loop.converged and may_have_more(loop, len(found.regions))):
                return found
            loop.runs.values(
                wide_points(run.rng, loop.runs.dimension, loop.reach, _EXPLORING_CALLS)
            )
            loop.pooled.clear()
            may_explore = False
    with evaluator.stage("levels"):
        before, found = evaluator.remaining, Splitting(run, loop).estimate(target)
    return splitting_estimate(run, loop, found, before - evaluator.remaining)


def _runs_to_an_end(loop: Loop, target: float, is_enough: Callable[[], bool]) -> bool:
    while not loop.costs or not (loop.is_over or is_enough()):
        loop.step()
        if not loop.is_over and _has_stalled(loop, target):
            return False
    return True


def _has_stalled(loop: Loop, target: float) -> bool:
    runs, evaluator = loop.runs, loop.runs.evaluator
    subset = calls_of_subset_simulation(loop.rough_pf.by_rounds, target)
    allowed = max(
        min(_LEARNING_SHARE * subset, _LEARNING_CALLS), _RUNS_PER_INPUT * runs.dimension, 2000
    )
    cost = min(*loop.costs[-4:], evaluator.remaining)
    if evaluator.spent < allowed or cost < _STALLED_SHARE * subset:
        return False
    # Levels need values of g.
    return len(np.unique(runs.g)) > 100
