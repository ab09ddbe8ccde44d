"""The default variant's estimate, from rounds of fresh points.

A round's density is fixed before its points are drawn, so each round is unbiased however poor the
adaptation was. Weighting old points by densities that were fitted to them would not be.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.plugin import Floats, Run, SampleBuilder, WeightedSample
from relfw_plugins.estimators.elliptical_mis.pool import Batch, Pool, relative_error
from relfw_plugins.samplers.spherical import SphericalMixture

# Averaging n points in with N does harm if they have over 2 + n/N times the variance. The ratio is
# capped, since a very poor round may owe its variance to a region that it never saw.
_WORST_RATIO = 4.0
# A sound estimate has this many failures, and none makes up more of its variance than this.
_LEAST_FAILURES, _TOP_SHARE = 50, 0.3


@dataclass
class _Round:
    density: SphericalMixture
    count: int
    log_weights: Floats
    """Those of the failing points."""
    counted: bool


class Tally:
    def __init__(self, run: Run) -> None:
        self._rounds: list[_Round] = []
        self._sample = SampleBuilder(run.evaluator.space, run.rng)

    def add(self, batch: Batch, pilot: bool) -> Floats:
        """Record a batch, and return its log weights. A pilot serves the adaptation alone."""
        if not self._rounds or self._rounds[-1].density is not batch.density:
            self._rounds.append(_Round(batch.density, 0, np.empty(0), not pilot))
        log_weights = batch.density.log_weights(batch.polar)
        latest = self._rounds[-1]
        latest.count += len(batch.g)
        latest.log_weights = np.append(latest.log_weights, log_weights[batch.g <= 0])
        self._sample.add(batch.u, batch.g, log_weights, len(self._rounds) - 1)
        return log_weights

    def retire_poor_rounds(self, pool: Pool) -> None:
        """Stop counting rounds whose density is much worse than the latest, as on a new region."""
        *earlier, latest = self._rounds
        if not len(latest.log_weights):
            return
        # The pool flatters a density that was fitted to it; its own points do not.
        own = latest.count * (special.softmax(latest.log_weights) ** 2).sum()
        best = max(pool.second_moment(latest.density), own)
        later = latest.count
        for old in reversed(earlier):
            if old.counted:
                ratio = min(2 + old.count / later, _WORST_RATIO)
                old.counted = pool.second_moment(old.density) <= ratio * best
                later += old.count * old.counted

    def fall_back_on_pilots(self) -> None:
        """If no counted round saw failure, count the later pilots, from the last that did."""
        for round_ in reversed(self._rounds):
            if len(self.log_weights):
                return
            round_.counted = True

    @property
    def count(self) -> int:
        return sum(r.count for r in self._rounds if r.counted)

    @property
    def log_weights(self) -> Floats:
        return np.concatenate([np.empty(0), *(r.log_weights for r in self._rounds if r.counted)])

    @property
    def pf(self) -> float:
        return float(np.exp(self.log_weights).sum() / max(self.count, 1))

    @property
    def cov(self) -> float:
        return relative_error(self.log_weights, self.count)

    @property
    def is_sound(self) -> bool:
        """Whether enough points make up the variance for it to be trusted."""
        log_weights = self.log_weights
        enough = len(log_weights) >= _LEAST_FAILURES
        return enough and bool(special.softmax(2 * log_weights).max() <= _TOP_SHARE)

    def upper_bound(self) -> float:
        """With no failure seen: a point fails with a chance of at least Pf / largest weight."""
        exposure = sum(r.count / r.density.largest_weight() for r in self._rounds)
        return min(1.0, -math.log(0.025) / exposure) if exposure else 1.0

    def sample(self) -> WeightedSample:
        return self._sample.build([r.counted for r in self._rounds])
