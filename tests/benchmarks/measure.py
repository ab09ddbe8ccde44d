"""Runs an estimator over many seeds and compares it with the truth."""

import time
from dataclasses import dataclass

import numpy as np

import relfw

HEADER = (
    "| Problem | Bias | Relative RMSE | Calls | Cost | Coverage | Regions | Warned "
    "| Silently wrong | CPU s |\n|---|---|---|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Figures:
    errors: np.ndarray
    calls: np.ndarray
    covered: np.ndarray
    regions: np.ndarray
    warned: np.ndarray
    seconds: np.ndarray
    batches: np.ndarray
    claimed: np.ndarray
    """The coefficients of variation that the results gave."""

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def bias_error(self):
        return self.errors.std(ddof=1) / np.sqrt(len(self.errors))

    @property
    def cost(self):
        return self.calls.mean() * self.rmse**2

    @property
    def padding(self):
        """How many times as wide the median interval is as the real errors call for."""
        return np.median(self.claimed) / self.rmse

    @property
    def silently_wrong(self):
        """Runs over 30% off and outside their interval, with no warning."""
        return int(np.sum((np.abs(self.errors) > 0.3) & ~self.covered & ~self.warned))

    def row(self, name):
        low, high = self.regions.min(), self.regions.max()
        cells = [
            name,
            f"{self.errors.mean():+.2%} ± {self.bias_error:.2%}",
            f"{self.rmse:.1%}",
            f"{self.calls.mean():,.0f}",
            f"{self.cost:.1f}",
            f"{self.covered.mean():.0%}",
            f"{low}" if low == high else f"{low} to {high}",
            f"{self.warned.mean():.0%}",
            f"{self.silently_wrong}",
            f"{np.median(self.seconds):.2f}",
        ]
        return f"| {' | '.join(cells)} |"


def measure(problem_for_seed, pf, seeds, method, earlier_for_seed=None, **options):
    rows = []
    for seed in seeds:
        problem = problem_for_seed(seed)
        if earlier_for_seed:
            options["start_from"] = earlier_for_seed(seed)
        start = time.process_time()
        result = relfw.estimate(problem, method, seed=seed, **options)
        rows.append(
            (
                result.pf / pf - 1,
                result.n_calls + result.n_gradient_calls,
                result.ci[0] <= pf <= result.ci[1],
                len(result.regions),
                bool(result.warnings),
                time.process_time() - start,
                result.n_batches,
                result.cov or np.inf,
            )
        )
    return Figures(*map(np.array, zip(*rows, strict=True)))
