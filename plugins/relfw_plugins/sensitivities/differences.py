"""Central differences of Pf on common random numbers: the same points, at other parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from relfw.plugin import (
    Floats,
    Integers,
    ModelError,
    PfDerivative,
    Positive,
    Quantity,
    Result,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
    Slopes,
    unknown,
)
from relfw_plugins.sensitivities.border import TOO_FEW_CALLS
from relfw_plugins.sensitivities.depths import Depths
from relfw_plugins.sensitivities.extrapolation import extrapolated
from relfw_plugins.sensitivities.supply import Points, Supply
from relfw_plugins.toolkit.sampling.designs import by_priority, systematic_rows

_NAME = "finite-difference"
# A step should turn this share of the failures. The bias is then about 1%.
_TURNED = 0.22
_FIRST_STEP, _MOST_STEP, _MOST_TRIALS = 0.02, 0.5, 4
_SMOOTH_TRIAL, _ROUGH_TRIAL = 8, 40
_LEAST_CALLS, _CALLS_EACH, _MOST_CALLS = 200, 3000, 100_000
_FRESH_POINTS = 600
_FAR_SHARE = 0.15  # how much less often a point far from the border is run again
_LEAST_TURNED = 10
_JUMP = 3.0  # scales of g


@dataclass(frozen=True)
class FiniteDifference(SensitivityMethod):
    """Runs the sample's points again a step up and down. A cross-check that assumes nothing of g.

    Attributes:
        steps: by name; by default, each changes Pf by about a quarter.
    """

    steps: Mapping[str, Positive] = field(default_factory=dict)

    def default_max_calls(self, result: Result, quantities: Sequence[Quantity]) -> int:
        return min(_CALLS_EACH * len(quantities) + _FRESH_POINTS, _MOST_CALLS)

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        for name in self.steps.keys() - (names := {q.name for q in request.quantities}):
            raise unknown("parameter", name, names, "steps")
        supply, evaluator = Supply(request), request.run.evaluator
        points = supply.first(_FRESH_POINTS, evaluator.remaining // 3, safe_side=True)
        found = by_differences(request, Slopes(evaluator), request.quantities, points, self.steps)
        warnings = [*supply.warnings, *found.warnings]
        return SensitivityEstimate(found.pf, found.derivatives, found.left_out, warnings)


def by_differences(
    request: SensitivityRequest,
    slopes: Slopes,
    quantities: Sequence[Quantity],
    points: Points,
    steps: Mapping[str, float],
) -> SensitivityEstimate:
    """The calls that are left are shared out evenly."""
    evaluator, stepper = request.run.evaluator, _Stepper(request, slopes, points)
    found, left_out, rough = {}, {}, []
    for done, quantity in enumerate(quantities):
        with evaluator.limited(evaluator.remaining // (len(quantities) - done)):
            if evaluator.remaining < _LEAST_CALLS:
                left_out[quantity.name] = TOO_FEW_CALLS
                continue
            try:
                step = steps.get(quantity.name) or stepper.step(quantity)
            except ModelError:
                if not isinstance(quantity.value, int):
                    raise
                left_out[quantity.name] = "the model fails if it is not whole; give it a step"
                continue
            found[quantity.name], turned = stepper.derivative(quantity, step)
        if quantity.column is None and turned < _LEAST_TURNED:
            rough.append(quantity.name)
    warnings = [
        f"A step in {', '.join(rough)} turned few outcomes or none, so only the size of the error "
        "says anything; give a larger step, or raise max_calls."
    ]
    return SensitivityEstimate(points.pf, found, left_out, warnings if rough else [])


class _Stepper:
    def __init__(self, request: SensitivityRequest, slopes: Slopes, points: Points) -> None:
        self._run, self._slopes, self._points = request.run, slopes, points
        sample = self._sample = points.sample
        self._depths = depths = Depths.of(request.result, sample, points.pf)
        self._is_smooth = not depths.obstacle
        self._rare = depths.t < 0
        self._has_both_sides = (
            self._is_smooth and extrapolated(sample, depths, points.pf).is_two_sided
        )

    def step(self, quantity: Quantity) -> float:
        rare = np.flatnonzero(self._rare)
        rare = rare[np.argsort(np.abs(self._sample.g[rare]), kind="stable")]
        count = _SMOOTH_TRIAL if self._is_smooth else _ROUGH_TRIAL
        step, most = _FIRST_STEP * quantity.unit, _MOST_STEP * quantity.unit
        for _ in range(_MOST_TRIALS if len(rare) else 0):
            if self._run.evaluator.remaining < _LEAST_CALLS // 2 + 2 * count:
                break
            rows = rare[systematic_rows(self._sample.only(rare).shares, count, 0.5)]
            (up, up_sizes), (down, down_sizes) = (
                self._run_at(quantity, h, rows) for h in (step, -step)
            )
            chances = np.minimum(up_sizes, 2) / 2 + np.minimum(down_sizes, 2) / 2
            chances = chances if self._is_smooth else np.abs(up) + np.abs(down)
            turned = float(chances.mean())
            growth = min(max(_TURNED / max(turned, 1e-9), 0.03), 30 if turned else 6)
            step = min(step * growth, most)
            if count < _ROUGH_TRIAL and np.median(chances) <= turned / 4:
                count = _ROUGH_TRIAL  # few points feel it, as at a jump
            elif 0.5 < growth < 2 or step == most:
                break
        return float(f"{step:.1e}")

    def derivative(self, quantity: Quantity, step: float) -> tuple[PfDerivative, int]:
        """And how many outcomes turned.

        Points that would enter the rarer side may be missing from the sample, and are if g jumps
        there. Richardson's rule then works from those that leave it, at the step and at half of it.
        """
        room, t = self._run.evaluator.remaining // 3, self._depths.t
        is_whole = self._points.is_fresh and len(t) <= room
        sizes = np.where(self._rare, self._sample.shares, 0.0)
        if is_whole:
            sizes = np.ones(len(t))
        elif self._has_both_sides:
            far = _FAR_SHARE * np.exp(-2 * np.maximum(t - 1, 0))
            sizes = self._sample.shares * np.where(np.abs(t) < 1, 1, far)
        rows, chances = self._chosen(sizes, room)
        changes, turned = np.zeros(len(rows)), 0
        for own in (step, -step):
            whole, moves = self._run_at(quantity, own, rows)
            turned += int(np.count_nonzero(whole))
            is_central = is_whole | (self._has_both_sides & (moves < _JUMP))
            changes += whole * is_central / (2 * own)
            left = np.flatnonzero((whole != 0) & ~is_central & self._rare[rows])
            left = left[: self._run.evaluator.remaining - len(rows) * (own > 0)]
            changes[left] += (
                4 * self._run_at(quantity, own / 2, rows[left])[0] - whole[left]
            ) / own
        part = self._sample.only(rows)
        value, error, _ = self._points.finding(part, changes / chances, _NAME)
        one_more = np.median(np.exp(part.log_weights) / chances) / step
        return PfDerivative(value, math.hypot(error or 0, one_more), _NAME), turned

    def _chosen(self, sizes: Floats, count: int) -> tuple[Integers, Floats]:
        """By priority sampling, with each one's chance."""
        rows = np.flatnonzero(sizes > 1e-9 * sizes.max())
        if len(rows) <= count:
            return rows, np.ones(len(rows))
        chosen, chances = by_priority(self._run.rng.random(len(rows)), sizes[rows], count)
        return rows[chosen], chances[chosen]

    def _run_at(self, quantity: Quantity, step: float, rows: Integers) -> tuple[Floats, Floats]:
        """1 where a point starts to fail and −1 where it stops; and how far g moves, in scales."""
        g = self._sample.g[rows]
        moved = self._slopes.moved(quantity, step).values(self._sample.standard_points[rows])
        with np.errstate(all="ignore"):
            moves = np.nan_to_num(np.abs(moved - g) / self._depths.scales[rows])
        return (moved <= 0).astype(float) - (g <= 0), moves
