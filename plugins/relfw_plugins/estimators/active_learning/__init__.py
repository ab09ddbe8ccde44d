"""Active learning of a Gaussian process, with the answer taken from the process alone.

1. Start. The model runs at the origin and at 2 d + 3 points about it. If none fails, it follows the
   process towards failure, and probes ever further out.
2. Learn. Each batch goes where it removes most of the probability in doubt. This takes at most half
   of the calls that are left.
3. Probe. Single runs test places that the process takes for safe, and up to 16 test places that it
   takes to fail. With over 3 inputs, a local search follows up a probe that fails.
4. Learn again, until the target is met, the budget ends, or more runs no longer help.
5. Integrate the process by importance sampling, which costs no call.

The interval runs between the probabilities of the points that are 1.96 of the process's standard
deviations inside and outside its limit state, and allows for the error of integration. It is wider
if recent predictions were worse than the process claimed.

The result warns that the surrogate does not suit the model, and its interval is widened threefold
each way, if:

- g has steps, or a cliff at the limit state. At a cliff in up to 3 inputs, the process learns each
  run's distance from the other side in place of g.
- Probes find a region that the process had no sign of, or keep finding more failure.
- The process is sure of safety at a likely point that is known to fail.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from relfw.plugin import ALL_INVARIANCES, Capabilities, Count, Estimate, Estimator, InputError, Run
from relfw_plugins.estimators.active_learning.answer import answer
from relfw_plugins.estimators.active_learning.learning import Learning
from relfw_plugins.estimators.active_learning.posterior import MOST_INPUTS
from relfw_plugins.estimators.active_learning.probing import Probing

_DEFAULT_COV = 0.05
_INNER_TESTS = 16


@dataclass(frozen=True)
class ActiveLearning(Estimator):
    """Takes Pf from a Gaussian process alone. For a smooth model that allows about 100 runs.

    Attributes:
        batch_size: how many points it asks for at once; give the number of workers.
    """

    batch_size: Annotated[Count, Field(le=100)] = 3

    capabilities = Capabilities(dimensions=(1, 20), invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 80 + 10 * dimension

    def estimate(self, run: Run) -> Estimate:
        evaluator, target = run.evaluator, run.target_cov or _DEFAULT_COV
        if evaluator.space.dimension > MOST_INPUTS:
            raise InputError(
                f"The method 'active-learning' takes at most {MOST_INPUTS} inputs, and this "
                f"problem has {evaluator.space.dimension:,}; use 'auto'."
            )
        learning, budget = Learning(run, target, self.batch_size), evaluator.remaining
        probing = Probing(learning)
        with evaluator.stage("learning"):
            learning.start()
            probing.find_failure()
            if learning.knows_failure and not learning.has_steps:
                with evaluator.limited(evaluator.remaining // 2):
                    learning.learn()
                probing.test_safety(budget // 3)
                learning.test_failure(min(_INNER_TESTS, budget // 8))
                learning.learn()
        return answer(learning, probing, target)
