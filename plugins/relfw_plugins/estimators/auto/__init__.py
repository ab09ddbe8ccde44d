"""The default method: learn where failure lies, and estimate on fresh runs of the true model."""

from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import ALL_INVARIANCES, Capabilities, Count, Estimate, Estimator, Run, create
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.report import accounted, loop_estimate, splitting_estimate
from relfw_plugins.estimators.auto.splitting import Splitting, calls_of_subset_simulation

_DEFAULT_COV = 0.05
_LEAST_CALLS = 30
# Learning may take the first share of subset simulation's calls. It then goes on only if it
# expects to need less than the second.
_LEARNING_SHARE, _STALLED_SHARE = 0.03, 0.3
_LEARNING_CALLS, _RUNS_PER_INPUT = 8000, 12


@dataclass(frozen=True)
class Auto(Estimator):
    """Learns where failure lies, then estimates on fresh runs of the model. For any problem.

    Attributes:
        batch_size: the least number of points that it asks for at once; give the number of workers.
    """

    batch_size: Count = 1

    capabilities = Capabilities(
        categorical=True,
        discrete=True,
        elliptical=True,
        invariances=ALL_INVARIANCES,
        earlier_runs=True,
    )

    def default_max_calls(self, dimension: int) -> int:
        return 1_000_000

    def estimate(self, run: Run) -> Estimate:
        evaluator, target = run.evaluator, run.target_cov or _DEFAULT_COV
        if (before := evaluator.remaining) < _LEAST_CALLS:
            found = create("method", "monte-carlo").estimate(replace(run, target_cov=target))
            strategy = "counting failures, for lack of calls"
            return accounted(found, run, strategy, before - evaluator.remaining)
        with evaluator.stage("learning"):
            loop = Loop(run, target, self.batch_size)
            while not loop.costs or not loop.is_over:
                loop.step()
                if not loop.is_over and _has_stalled(loop, target):
                    break
            else:
                return loop_estimate(run, loop, target)
        with evaluator.stage("levels"):
            before, found = evaluator.remaining, Splitting(run, loop).estimate(target)
        return splitting_estimate(run, loop, found, before - evaluator.remaining)


def _has_stalled(loop: Loop, target: float) -> bool:
    runs, evaluator = loop.runs, loop.runs.evaluator
    subset = calls_of_subset_simulation(loop.rough_pf, target)
    allowed = max(
        min(_LEARNING_SHARE * subset, _LEARNING_CALLS), _RUNS_PER_INPUT * runs.dimension, 2000
    )
    cost = min(*loop.costs[-4:], evaluator.remaining)
    if evaluator.spent < allowed or cost < _STALLED_SHARE * subset:
        return False
    # Levels need values of g.
    return len(np.unique(runs.g)) > 100
