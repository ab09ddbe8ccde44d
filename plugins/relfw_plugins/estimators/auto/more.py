"""More points about the limit state, for derivatives, placed by the estimate's surrogate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.auto.calibration import CENTRES, Calibration
from relfw_plugins.estimators.auto.strata import Allocation, Round, sample_of
from relfw_plugins.toolkit.surrogates.pool import Proposal

# How fast the calls thin out past the limit state: for kernels across it, and for failures alone.
_SLOW, _FAST = 1.7, 5.0
# The pool adds at most this share of the error that as many plain points would have.
_POOL_SHARE = 0.25
_DOUBT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class MorePoints:
    proposal: Proposal
    calibration: Calibration
    starts: Floats
    lifted: Callable[[Floats], Floats]

    def draw(self, run: Run, count: int, safe_side: bool) -> Estimate:
        """From a pool of their own, so that two draws are independent."""

        def wanted(positions: Floats) -> Floats:
            return np.asarray(np.exp(-(_SLOW if safe_side else _FAST) * np.maximum(positions, 0)))

        proposal, rng = self.proposal, run.rng
        if safe_side:  # the estimate's pool is sparse there
            proposal = Proposal.fitted(
                rng, proposal.surrogate, wanted, self.starts, proposal.least, proposal.mixture
            )
        pool = proposal.enough(rng, wanted, _POOL_SHARE / count**0.5, 10 * count)
        allocation = Allocation(pool, self.calibration)
        even = allocation.masses * wanted(CENTRES)
        calls = (1 - _DOUBT_SHARE) * count * even / even.sum() + _DOUBT_SHARE * allocation.calls(
            count
        )
        drawn = Round.drawn(rng, pool, calls, count)
        drawn = replace(drawn, g=run.evaluator.values(self.lifted(drawn.u)))
        error = drawn.error(pool, drawn.calibrated(self.calibration))
        return Estimate(drawn.pf, error, None, True, sample_of(run, [(drawn, 1.0)], self.lifted))
