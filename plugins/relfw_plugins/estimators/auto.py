"""The default method, which hands the problem to the one that suits it."""

from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Capabilities, Estimate, Estimator, Run, create

_DEFAULT_COV = 0.05
_TRIAL_POINTS = 32
# From a Pf of about a quarter, counting is as cheap as finding the failure regions.
_COMMON_FAILURES = 8
# With fewer calls than this, a search would leave nothing to sample with.
_LEAST_FOR_SEARCH = 100


@dataclass(frozen=True)
class Auto(Estimator):
    """Picks monte-carlo where failure is common, and elliptical-mis otherwise."""

    capabilities = Capabilities(categorical=True, discrete=True, elliptical=True)

    def default_max_calls(self, dimension: int) -> int:
        calls: int = create("method", "elliptical-mis").default_max_calls(dimension)
        return calls

    def estimate(self, run: Run) -> Estimate:
        method, reason = _choose(run)
        estimator: Estimator = create("method", method)
        found = estimator.estimate(replace(run, target_cov=run.target_cov or _DEFAULT_COV))
        return replace(found, method=method, diagnostics={"choice": reason, **found.diagnostics})


def _choose(run: Run) -> tuple[str, str]:
    if run.evaluator.remaining < _LEAST_FOR_SEARCH:
        return "monte-carlo", "max_calls is too small for a search"
    g = run.evaluator.values(run.evaluator.space.radial.draw(run.rng, _TRIAL_POINTS))
    failures = int(np.count_nonzero(g <= 0))
    evidence = f"{failures} of {_TRIAL_POINTS} trial points failed"
    if failures >= _COMMON_FAILURES:
        return "monte-carlo", f"failure is common: {evidence}"
    return "elliptical-mis", f"failure is rare: {evidence}"
