"""The order of magnitude of Pf, which sets how far out to look; and its bound if nothing fails."""

import numpy as np

from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.training import TrainingSet

# Until failure is seen, the least safe points of this mass are taken to fail, and then ever fewer.
_FIRST_LEAST, _LEAST_STEP, _NO_FAILURE = 1e-8, 1e-5, 1e-21
LEAST_PF = 10 * _NO_FAILURE
_PLAIN_POINTS = 1000
_FOLLOWS = 0.1  # a surrogate's error, in standard deviations


class RoughPf:
    def __init__(self, runs: Runs, known: float | None = None) -> None:
        self._runs = runs
        self.by_surrogate = 1e-3 if known is None else known
        self.least = _FIRST_LEAST if known is None else max(_well_below(known), _NO_FAILURE)
        """The mass that a pool takes to fail, if the surrogate itself fails at less."""
        self.upper_bound = 1.0
        """If no round sees failure."""
        self._estimates: list[float] = []

    @property
    def by_rounds(self) -> float:
        """From the latest rounds, whether they count or not."""
        return float(np.median([pf for pf in self._estimates[-3:] if pf] or self.by_surrogate))

    @property
    def least_by_rounds(self) -> float:
        """The least of those estimates. One heavy point can make any of them far too high."""
        return min(self._estimates[-3:])

    @property
    def knows_failure(self) -> bool:
        return bool((self._runs.g <= 0).any())

    @property
    def is_too_small(self) -> bool:
        """Whether it has gone as far out as it can, and Pf is still smaller."""
        is_resolved = self.knows_failure and self.by_surrogate > LEAST_PF
        return self.least <= _NO_FAILURE and not is_resolved

    def add_pool(self, pf: float, has_probed: bool) -> None:
        # A flat surrogate's pool cannot get far out, but the next probes must.
        is_lost = self._estimates and has_probed and not self.knows_failure
        self.by_surrogate = min(pf, self.least if is_lost else 1.0)

    def add_round(self, pf: float) -> None:
        self._estimates.append(pf)
        if pf:
            self.least = _well_below(self.by_rounds)
        else:
            step = 1e-2 if self.knows_failure else _LEAST_STEP
            self.least = max(min(self.least, self.by_surrogate) * step, _NO_FAILURE)

    def has_looked_enough(self, data: TrainingSet) -> bool:
        """A g that is not understood is searched for longer."""
        effort = 0 if data.error < _FOLLOWS or data.tied.all() else 10 * self._runs.dimension + 500
        return len(data.g) > effort

    def bound(self, rng: np.random.Generator, data: TrainingSet) -> None:
        """By the surrogate if it follows g, or else by plain Monte Carlo."""
        runs = self._runs
        if not (count := min(_PLAIN_POINTS, runs.evaluator.remaining)):
            return
        if data.error < _FOLLOWS and not data.tied.all():
            self.upper_bound = LEAST_PF
        elif (runs.values(rng.standard_normal((count, runs.dimension))) <= 0).any():
            self.least = 1 / count
        else:
            self.upper_bound = 1 - 0.025 ** (1 / count)


def _well_below(pf: float) -> float:
    return min(pf, 0.1) / 100
