"""An estimate from rounds of fresh draws.

A round's source is fixed before its draws are made, so each round is unbiased however poor the
adaptation was. Weighting old points by proposals that were fitted to them would not be.

Sampling goes on in rounds until `target_cov` is met, there are 50 failures, and none makes up over
30% of the variance; or until the budget ends. Each round is weighted by the density that it was
drawn from. The interval is symmetric in log Pf, and widens when a few points carry the variance.
Where the weights collapse onto a few points, a warning says so, and the interval's upper end is a
bound that does not rest on them. For that bound, and to meet regions that were missed, importance
sampling sends a share of its points in all directions.

Choosing when to stop, and which rounds count, from the same points leaves a bias of up to about a
tenth of the standard error. `design-point-is`, `line` and `directional` often need only one round,
so they size it by a trial round that does not count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import (
    Estimate,
    Floats,
    Integers,
    Run,
    SampleBuilder,
    WeightedSample,
    weighted_interval,
)
from relfw_plugins.toolkit.sampling.multiple_importance import relative_error

# Averaging n points in with N does harm if they have over 2 + n/N times the variance. The ratio is
# capped, since a very poor round may owe its variance to a region that it never saw.
_WORST_RATIO = 4.0
# A sound estimate has this many failures, and none makes up more of its variance than this.
_LEAST_FAILURES, _TOP_SHARE = 50, 0.3
# Weights have collapsed if their effective sample size is below this number and this share.
_COLLAPSED_COUNT, _COLLAPSED_SHARE = 10, 0.1
_COLLAPSED = (
    "The weights have collapsed onto a few points, so Pf may be far too low; rely on "
    "the interval's upper end alone, or use 'auto'."
)
_FEW_FAILURES = (
    "A few failing points carry the estimate, so its interval may be too narrow; allow more calls, "
    "or check with another method."
)
ALL_FAILED = "Every point failed; check that g is positive where all is well."


@dataclass(frozen=True)
class Draws:
    """Evaluated points from `count` draws. A draw is a point, a line or a tree of chains."""

    u: Floats
    g: Floats
    log_weights: Floats
    """The weights of one draw's failing points sum to its estimate of Pf."""
    count: int
    owners: Integers | None = None
    """The draw that each point belongs to, unless it is its own."""
    roots: "Draws | None" = None
    """Points on the limit-state surface, whose weights estimate means of δ(g) times a quantity."""


@dataclass
class _Round:
    source: Any
    """What made the draws. Its `largest_weight()` bounds Pf over the chance that one draw fails."""
    counted: bool
    count: int = 0
    log_weights: Floats = field(default_factory=lambda: np.empty(0))
    """The log weight of each failing draw."""
    replicates: list[float] = field(default_factory=list)
    """The sum of each replicate's weights, where the draws are not independent."""

    def spread(self, unit: float) -> tuple[float, float]:
        """The variance of the sum of its weights, in squared units, and the degrees of freedom."""
        sums = np.array(self.replicates) / unit
        if len(sums):
            return float(len(sums) * sums.var(ddof=1) if len(sums) > 1 else sums @ sums), len(sums)
        return float(np.exp(2 * (self.log_weights - math.log(unit))).sum()), self.count


class RunningEstimate:
    def __init__(self, run: Run) -> None:
        self._rounds: list[_Round] = []
        self._sample = SampleBuilder(run.evaluator.space, run.rng)
        self._run, self._saw_safe = run, False
        self._roots: SampleBuilder | None = None

    def begin(self, source: Any, pilot: bool) -> None:
        """Open a round. A pilot serves the adaptation alone."""
        self._rounds.append(_Round(source, not pilot))

    def add(self, draws: Draws, replicate: int = 0) -> None:
        """`replicate` is how many successive draws share one design; 0 if all are independent."""
        latest, failed = self._rounds[-1], draws.g <= 0
        self._saw_safe |= not failed.all()
        log_weights, chains, units = draws.log_weights[failed], draws.owners, draws.count
        if draws.owners is not None:
            totals = np.bincount(draws.owners[failed], np.exp(log_weights))
            log_weights = np.log(totals[totals > 0])
        if replicate:
            owners = np.arange(draws.count) if chains is None else chains
            chains, units = owners // replicate, draws.count // replicate
            sums = np.bincount(chains[failed], np.exp(draws.log_weights[failed]), units)
            latest.replicates += sums.tolist()
        latest.count += draws.count
        latest.log_weights = np.append(latest.log_weights, log_weights)
        points, stratum = (draws.u, draws.g, draws.log_weights), len(self._rounds) - 1
        if chains is None:
            self._sample.add(*points, stratum)
        else:
            self._sample.add_chains(*points, chains, units, draws.count, stratum)
        if (roots := draws.roots) is not None and roots.owners is not None:
            self._roots = self._roots or SampleBuilder(self._run.evaluator.space, self._run.rng)
            own = roots.u, roots.g, roots.log_weights, roots.owners // (replicate or 1)
            self._roots.add_chains(*own, units, draws.count, stratum)

    def report(self, target: float, calls_per_draw: float) -> None:
        """Pass the present estimate to the progress display."""
        if pf := self.pf:
            left = calls_per_draw * self.count * ((self.cov / target) ** 2 - 1)
            error = pf * self.cov if self.count > 1 else None
            self._run.evaluator.report(pf, error, left if self.is_sound else None)

    def roots(self) -> WeightedSample | None:
        return self._roots.build([r.counted for r in self._rounds]) if self._roots else None

    def retire_poor_rounds(self, second_moment: Callable[[Any], float]) -> None:
        """Stop counting rounds whose source is much worse than the latest, as on a new region."""
        *earlier, latest = self._rounds
        if not len(latest.log_weights):
            return
        # The pooled sample flatters a proposal that was fitted to it; fresh points do not.
        own = latest.count * (special.softmax(latest.log_weights) ** 2).sum()
        best = max(second_moment(latest.source), own)
        later = latest.count
        for old in reversed(earlier):
            if old.counted:
                ratio = min(2 + old.count / later, _WORST_RATIO)
                old.counted = second_moment(old.source) <= ratio * best
                later += old.count * old.counted

    def count_all(self, counted: bool) -> None:
        """Let all rounds so far count, pilots included, or none of them."""
        for round_ in self._rounds:
            round_.counted = counted

    @property
    def count(self) -> int:
        return sum(r.count for r in self._rounds if r.counted)

    @property
    def drawn(self) -> int:
        """The draws of all rounds, counted or not."""
        return sum(r.count for r in self._rounds)

    @property
    def log_weights(self) -> Floats:
        return np.concatenate([np.empty(0), *(r.log_weights for r in self._rounds if r.counted)])

    @property
    def pf(self) -> float:
        return float(np.exp(self.log_weights).sum() / max(self.count, 1))

    @property
    def cov(self) -> float:
        return self._error()[0]

    @property
    def is_sound(self) -> bool:
        """Whether enough draws make up the variance for it to be trusted."""
        log_weights = self.log_weights
        enough = len(log_weights) >= _LEAST_FAILURES
        return enough and bool(special.softmax(2 * log_weights).max() <= _TOP_SHARE)

    @property
    def collapsed(self) -> bool:
        log_weights = self.log_weights
        few = min(_COLLAPSED_COUNT, _COLLAPSED_SHARE * len(log_weights))
        return few > 1 and bool(1 / (special.softmax(log_weights) ** 2).sum() < few)

    def meets(self, target: float) -> bool:
        return self.is_sound and self.cov <= target

    def draws_needed(self, target: float) -> float:
        """How many more draws would meet the target."""
        return self.count * ((self.cov / target) ** 2 - 1) if self.pf else math.inf

    def estimate(self, converged: bool, shortfall: str) -> Estimate:
        """`shortfall` is the warning that says why the run has not converged."""
        self._fall_back_on_pilots()
        sample = self._sample.build([r.counted for r in self._rounds])
        diagnostics = {"n_estimate_points": self.count}
        warnings = [] if converged or not shortfall else [shortfall]
        if not self.pf:
            bounds = (0.0, self._upper_bound())
            return Estimate(0.0, None, bounds, False, sample, (), warnings, diagnostics)
        cov, freedom = self._error()
        std_error = self.pf * (cov if self.count > 1 else 1.0)
        low, high = weighted_interval(self.pf, std_error, self.log_weights, freedom)
        if self.collapsed:
            high = max(high, self._upper_bound())
            warnings.insert(0, _COLLAPSED)
        elif not self.is_sound:
            warnings.insert(0, _FEW_FAILURES)
        if not self._saw_safe:
            warnings.append(ALL_FAILED)
        pf = min(self.pf, 1.0)
        return Estimate(pf, std_error, (low, high), converged, sample, (), warnings, diagnostics)

    def _error(self) -> tuple[float, float]:
        """The coefficient of variation, and the degrees of freedom that replicates leave it."""
        rounds, log_weights = [r for r in self._rounds if r.counted and r.count], self.log_weights
        if not self.pf or not any(r.replicates for r in rounds):
            return relative_error(log_weights, self.count), math.inf
        variances, sizes = np.array([r.spread(self.pf * self.count) for r in rounds]).T
        # Replicates may agree by chance, which says nothing finer than one draw's weight.
        variance = max(variances.sum(), special.softmax(log_weights).max() ** 2)
        scatter = ((variances / variance) ** 2 / np.maximum(sizes - 1, 1)).sum()
        return math.sqrt(variance), 1 / scatter if scatter else math.inf

    def _fall_back_on_pilots(self) -> None:
        """If no counted round saw failure, count the later pilots, from the last that did."""
        for round_ in reversed(self._rounds):
            if len(self.log_weights):
                return
            round_.counted = True

    def _upper_bound(self) -> float:
        """A draw fails with a chance of at least Pf over the largest weight."""
        exposure = sum(r.count / r.source.largest_weight() for r in self._rounds)
        failures = sum(len(r.log_weights) for r in self._rounds)
        expected = float(special.gammainccinv(failures + 1, 0.025))
        return min(1.0, expected / exposure) if exposure else 1.0
