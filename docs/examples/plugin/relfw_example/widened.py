"""An estimator. relfw adds the inputs, the cache, workers, progress, plots and the report."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from relfw.plugin import Capabilities, Estimate, Estimator, Run, SampleBuilder, weighted_interval

_FIRST_BATCH, _LEAST_FAILURES = 200, 50


@dataclass(frozen=True)
class Widened(Estimator):
    """Importance sampling from a normal distribution that is wider in every input."""

    spread: Annotated[float, Field(gt=1)] = 2.0

    capabilities = Capabilities(
        categorical=True, dimensions=(1, 4), invariances=("scaling", "permutation", "rotation")
    )

    def estimate(self, run: Run) -> Estimate:
        evaluator, target = run.evaluator, run.target_cov or 0.05
        dimension, builder = evaluator.space.dimension, SampleBuilder(evaluator.space, run.rng)
        converged = False
        while evaluator.remaining and not converged:
            count = min(max(_FIRST_BATCH, evaluator.spent // 2), evaluator.remaining)
            u = self.spread * run.rng.standard_normal((count, dimension))
            decay = (1 - self.spread**-2) / 2 * np.sum(u**2, axis=1)
            builder.add(u, evaluator.values(u), dimension * math.log(self.spread) - decay)
            sample = builder.build()
            pf, error = sample.mean(sample.failed)
            evaluator.report(pf, error)
            converged = sample.failed.sum() >= _LEAST_FAILURES and error <= target * pf

        ci = weighted_interval(pf, error, sample.log_weights[sample.failed]) if pf else (0.0, 1.0)
        warnings = [] if converged else ["max_calls ended the run; raise it."]
        return Estimate(min(pf, 1.0), error, ci, converged, sample, warnings=warnings)
