"""Central differences of Pf on common random numbers: the same points, at other parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from relfw.plugin import (
    Floats,
    Integers,
    ModelError,
    PfDerivative,
    Positive,
    Quantity,
    ResultData,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
    Slopes,
    unknown,
)
from relfw_plugins.sensitivities.extrapolation import extrapolated_dirac
from relfw_plugins.sensitivities.samples import SampleEstimate, SampleSource
from relfw_plugins.sensitivities.scaling import scale_limit_state
from relfw_plugins.sensitivities.surface_integral import TOO_FEW_CALLS
from relfw_plugins.toolkit.sampling.designs import priority_sample, systematic_resample

_NAME = "finite-difference"
# A step should switch this share of the failing points to safe. The bias is then about 1%.
_SWITCHED_SHARE = 0.22
_FIRST_STEP, _MOST_STEP, _MOST_TRIALS = 0.02, 0.5, 4
_FEW_TRIAL_POINTS, _MANY_TRIAL_POINTS = 8, 40
_LEAST_CALLS, _CALLS_EACH, _MOST_CALLS = 200, 3000, 100_000
_FRESH_POINTS = 600
_FAR_SHARE = 0.15  # how much less often a point far from g = 0 is run again
_LEAST_SWITCHED = 10
_JUMP = 3.0  # scales of g


@dataclass(frozen=True)
class FiniteDifference(SensitivityMethod):
    """Runs the sample's points again a step up and down. A cross-check that assumes nothing of g.

    Attributes:
        steps: the step of each parameter, by name. By default, each changes Pf by about a quarter.
    """

    steps: Mapping[str, Positive] = field(default_factory=dict)

    def default_max_calls(self, result: ResultData, quantities: Sequence[Quantity]) -> int:
        return min(_CALLS_EACH * len(quantities) + _FRESH_POINTS, _MOST_CALLS)

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        for name in self.steps.keys() - (names := {q.name for q in request.quantities}):
            raise unknown("parameter", name, names, "steps")
        source, evaluator = SampleSource(request), request.run.evaluator
        estimate = source.initial(_FRESH_POINTS, evaluator.remaining // 3, safe_side=True)
        found = Differences(request, Slopes(evaluator), estimate).of(request.quantities, self.steps)
        return replace(found, warnings=[*source.warnings, *found.warnings])


class Differences:
    def __init__(
        self, request: SensitivityRequest, slopes: Slopes, estimate: SampleEstimate
    ) -> None:
        self._run, self._slopes, self._estimate = request.run, slopes, estimate
        self._scaled = scaled = scale_limit_state(request.result, estimate)
        self._sample, self._rare = estimate.sample, scaled.t < 0
        self._has_both_sides = (
            scaled.is_continuous and extrapolated_dirac(estimate, scaled).is_two_sided
        )

    def of(self, quantities: Sequence[Quantity], steps: Mapping[str, float]) -> SensitivityEstimate:
        """The derivatives by these quantities, which share the remaining calls evenly."""
        evaluator, found, left_out, rough = self._run.evaluator, {}, {}, []
        for done, quantity in enumerate(quantities):
            with evaluator.limited(evaluator.remaining // (len(quantities) - done)):
                if evaluator.remaining < _LEAST_CALLS:
                    left_out[quantity.name] = TOO_FEW_CALLS
                    continue
                try:
                    step = steps.get(quantity.name) or self._choose_step(quantity)
                except ModelError:
                    if not isinstance(quantity.value, int):
                        raise
                    left_out[quantity.name] = "the model fails if it is not whole; give it a step"
                    continue
                found[quantity.name], switched = self._derivative(quantity, step)
            if quantity.column is None and switched < _LEAST_SWITCHED:
                rough.append(quantity.name)
        warnings = [
            f"A step in {', '.join(rough)} turned few outcomes or none, so only the size of the "
            "error says anything; give a larger step, or raise max_calls."
        ]
        return SensitivityEstimate(self._estimate.pf, found, left_out, warnings if rough else [])

    def _choose_step(self, quantity: Quantity) -> float:
        rare = np.flatnonzero(self._rare)
        rare = rare[np.argsort(np.abs(self._sample.g[rare]), kind="stable")]
        count = _FEW_TRIAL_POINTS if self._scaled.is_continuous else _MANY_TRIAL_POINTS
        step, most = _FIRST_STEP * quantity.unit, _MOST_STEP * quantity.unit
        for _ in range(_MOST_TRIALS if len(rare) else 0):
            if self._run.evaluator.remaining < _LEAST_CALLS // 2 + 2 * count:
                break
            rows = rare[systematic_resample(self._sample.only(rare).shares, count, 0.5)]
            (up, up_moves), (down, down_moves) = (
                self._run_at(quantity, h, rows) for h in (step, -step)
            )
            chances = np.abs(up) + np.abs(down)
            if self._scaled.is_continuous:
                chances = np.minimum(up_moves, 2) / 2 + np.minimum(down_moves, 2) / 2
            switched = float(chances.mean())
            growth = min(max(_SWITCHED_SHARE / max(switched, 1e-9), 0.03), 30 if switched else 6)
            step = min(step * growth, most)
            if count < _MANY_TRIAL_POINTS and np.median(chances) <= switched / 4:
                count = _MANY_TRIAL_POINTS  # the step affects few points, as at a jump in g
            elif 0.5 < growth < 2 or step == most:
                break
        return float(f"{step:.1e}")

    def _derivative(self, quantity: Quantity, step: float) -> tuple[PfDerivative, int]:
        """The derivative, and how many points switched between failing and safe.

        Points that would enter the rarer side may be missing from the sample, and are if g jumps
        there. Richardson extrapolation then uses those that leave it, at a full and a half step.
        """
        count, t = self._run.evaluator.remaining // 3, self._scaled.t
        reruns_all = self._estimate.is_fresh and len(t) <= count
        sizes = np.where(self._rare, self._sample.shares, 0.0)
        if reruns_all:
            sizes = np.ones(len(t))
        elif self._has_both_sides:
            far = _FAR_SHARE * np.exp(-2 * np.maximum(t - 1, 0))
            sizes = self._sample.shares * np.where(np.abs(t) < 1, 1, far)
        rows = np.flatnonzero(sizes > 1e-9 * sizes.max())
        chances = np.ones(len(rows))
        if len(rows) > count:
            chosen, chances = priority_sample(self._run.rng.random(len(rows)), sizes[rows], count)
            rows, chances = rows[chosen], chances[chosen]
        changes, switched = np.zeros(len(rows)), 0
        for h in (step, -step):
            full, moves = self._run_at(quantity, h, rows)
            switched += int(np.count_nonzero(full))
            is_central = reruns_all | (self._has_both_sides & (moves < _JUMP))
            changes += full * is_central / (2 * h)
            leaving = np.flatnonzero((full != 0) & ~is_central & self._rare[rows])
            leaving = leaving[: self._run.evaluator.remaining - len(rows) * (h > 0)]
            half, _ = self._run_at(quantity, h / 2, rows[leaving])
            changes[leaving] += (4 * half - full[leaving]) / h
        part = self._sample.only(rows)
        value, error, _ = self._estimate.derivative(part, changes / chances, _NAME)
        one_more_switch = np.median(np.exp(part.log_weights) / chances) / step
        return PfDerivative(value, math.hypot(error or 0, one_more_switch), _NAME), switched

    def _run_at(self, quantity: Quantity, step: float, rows: Integers) -> tuple[Floats, Floats]:
        """Each point's change in the failure indicator, and how far its g moves, in scales."""
        g = self._sample.g[rows]
        moved = self._slopes.moved(quantity, step).values(self._sample.standard_points[rows])
        with np.errstate(all="ignore"):
            moves = np.nan_to_num(np.abs(moved - g) / self._scaled.scales[rows])
        return (moved <= 0).astype(float) - (g <= 0), moves
