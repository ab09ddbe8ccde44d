"""Crude Monte Carlo."""

import math
from dataclasses import dataclass

import numpy as np

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Estimate,
    Run,
    SampleBuilder,
    binomial_interval,
)
from relfw_plugins.toolkit.sampling.designs import Independent
from relfw_plugins.toolkit.sampling.rounds import LEAST_POINTS, Rounds, SamplingEstimator, Source
from relfw_plugins.toolkit.sampling.running_estimate import ALL_FAILED

_DEFAULT_COV = 0.05
_FIRST_BATCH = 100
_LEAST_FAILURES = 20
# Batches aim past the target, since creeping up on it would stop runs on a lucky streak.
_MARGIN = 1.1


@dataclass(frozen=True)
class MonteCarlo(SamplingEstimator):
    """Counts failures among independent points. Assumes nothing; needs 400 / Pf calls for 5%."""

    sampler: str = "independent"

    capabilities = Capabilities(categorical=True, discrete=True, invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 1_000_000

    def estimate(self, run: Run) -> Estimate:
        rounds = Rounds(run, self.sampler, _DEFAULT_COV)
        if isinstance(rounds.sampler, Independent):
            return self._count(run, rounds.target)
        rounds.until_met(lambda: Source(run), LEAST_POINTS, patience=math.inf)
        return rounds.estimate()

    def _count(self, run: Run, target: float) -> Estimate:
        """Count failures among independent points, for which the interval is exact."""
        evaluator = run.evaluator
        sample = SampleBuilder(evaluator.space, run.rng)
        trials = failures = 0
        wanted = _FIRST_BATCH
        while wanted and evaluator.remaining:
            count = min(wanted, evaluator.batch_size, evaluator.remaining)
            u = evaluator.space.radial.draw(run.rng, count)  # another method may lend its space
            g = evaluator.values(u)
            sample.add(u, g)
            trials += count
            failures += int(np.count_nonzero(g <= 0))
            wanted = _next_batch(failures, trials, target)
            if failures:
                left = _trials_needed(failures, trials, target) - trials
                evaluator.report(failures / trials, _std_error(failures, trials), left)

        pf = failures / trials
        warnings = []
        if wanted and failures:
            warnings.append(
                f"max_calls ended the run at failure {failures:,}, short of a coefficient of "
                f"variation of {100 * target:.3g}%; raise it to about "
                f"{_trials_needed(failures, trials, target):,}, or use 'elliptical-mis'."
            )
        if not failures:
            warnings.append("max_calls ended the run; raise it, or use 'elliptical-mis'.")
        if failures == trials:
            warnings.append(ALL_FAILED)
        return Estimate(
            pf=pf,
            std_error=_std_error(failures, trials),
            ci=binomial_interval(failures, trials),
            converged=not wanted,
            sample=sample.build(),
            warnings=warnings,
            diagnostics={"n_failures": failures},
        )


def _std_error(failures: int, trials: int) -> float:
    safe = max(trials - failures, 1)  # the error is not zero even if every point fails
    return math.sqrt(failures * safe / trials**3)


def _trials_needed(failures: int, trials: int, target: float) -> int:
    cov = _std_error(failures, trials) * trials / failures
    return max(
        _FIRST_BATCH, math.ceil(trials * max((cov / target) ** 2, _LEAST_FAILURES / failures))
    )


def _next_batch(failures: int, trials: int, target: float) -> int:
    """How many more points to draw: at most as many again, and none once the target is met."""
    if not failures:
        return trials
    needed = _trials_needed(failures, trials, target)
    return min(math.ceil(_MARGIN * needed) - trials, trials) if needed > trials else 0
