"""The default method: learn where failure lies, and estimate on fresh runs of the true model."""

from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import ALL_INVARIANCES, Capabilities, Count, Estimate, Estimator, Run, create
from relfw_plugins.estimators.auto.designs.contracts import LimitState
from relfw_plugins.estimators.auto.designs.tracker import Tracker
from relfw_plugins.estimators.auto.finish import finished
from relfw_plugins.estimators.auto.loop import Loop
from relfw_plugins.estimators.auto.report import accounted

_DEFAULT_COV = 0.05
_LEAST_CALLS = 30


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
            if evaluator.is_external and evaluator.has_gradient and before > 3:
                # So small a budget is a trial of the setup, and that includes the adjoint.
                medians = np.zeros((1, evaluator.space.dimension))
                evaluator.gradients(medians, evaluator.values(medians))
            found = create("method", "monte-carlo").estimate(replace(run, target_cov=target))
            strategy = "counting failures, for lack of calls"
            return accounted(found, run, strategy, before - evaluator.remaining)
        with evaluator.stage("learning"):
            loop = Loop(run, target, self.batch_size)
            loop.start()
        return finished(run, loop, target)

    def tracker(self, rng: np.random.Generator, limit_state: LimitState) -> Tracker:
        """What `solve`, `curve` and `optimize` learn and check a limit state with."""
        return Tracker(rng, limit_state, self.batch_size)
