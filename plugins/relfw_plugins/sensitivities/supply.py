"""The points that derivatives are taken from: the result's own, or more where those are few."""

import math
from dataclasses import dataclass

from relfw.plugin import (
    BudgetExhausted,
    Estimate,
    Floats,
    InputError,
    PfDerivative,
    Result,
    Run,
    SensitivityRequest,
    WeightedSample,
    create,
)
from relfw_plugins.estimators.auto.more import MorePoints

DEFAULT_COV = 0.05
# At the default target, a sample is thin with fewer effective failures than this.
_ENOUGH = 150
_LEAST_DRAWN, _LEAST_TO_LEARN = 100, 500
_LEARNING_SHARE = 0.6
_AGREEMENT = 3.5  # standard errors


@dataclass(frozen=True)
class Points:
    sample: WeightedSample
    pf: float
    cov: float
    """The part of Pf's relative error that the sample's own spread does not show."""
    is_fresh: bool = False

    @classmethod
    def of(cls, found: Result | Estimate, is_fresh: bool = False) -> "Points":
        assert found.sample is not None
        pf, seen = found.sample.mean(found.sample.failed)
        unseen = math.sqrt(max((found.std_error or 0.0) ** 2 - seen**2, 0))
        return cls(found.sample, pf, math.hypot(unseen, pf - found.pf) / (pf or 1.0), is_fresh)

    @property
    def failures(self) -> float:
        """Their effective number."""
        return self.sample.only(self.sample.failed).effective_size

    def finding(self, part: WeightedSample, values: Floats, method: str) -> PfDerivative:
        """The mean of values at a part of the sample."""
        value, error = part.mean(values)
        return PfDerivative(value, math.hypot(error, self.cov * value), method)


def own_points(result: Result) -> Points:
    if result.sample is None or not result.sample.failed.any():
        advice = "estimate Pf with a method that samples, such as 'auto'"
        if "design_points" in result.diagnostics:
            advice = f"use the sensitivity method 'form', or {advice}"
        raise InputError(
            f"This result of {result.method!r} has no sample of the model's failures to take "
            f"derivatives from; {advice}."
        )
    return Points.of(result)


class Supply:
    def __init__(self, request: SensitivityRequest) -> None:
        self._result, self._run = request.result, request.run
        self._own = own_points(request.result)
        self._source = request.handover if isinstance(request.handover, MorePoints) else None
        self.target = request.run.target_cov or DEFAULT_COV
        self.warnings: list[str] = []

    def first(self, count: int, room: int, safe_side: bool) -> Points:
        """The result's points, or if they are thin, fresh ones in at most `room` calls.

        `count` of those suit the default target.
        """
        growth = (DEFAULT_COV / self.target) ** 2
        if self._own.failures >= _ENOUGH * growth:
            return self._own
        evaluator, best = self._run.evaluator, self._own
        with evaluator.limited(room):
            if self._source is None and evaluator.remaining >= _LEAST_TO_LEARN:
                best = self._better(best, self._learn())
            fresh = self.more(max(int(count * growth), _LEAST_DRAWN), safe_side)
        return fresh if fresh and fresh.failures > best.failures else best

    def more(self, count: int, safe_side: bool) -> Points | None:
        count = min(count, self._run.evaluator.remaining)
        if self._source is None or count < _LEAST_DRAWN:
            return None
        return Points.of(self._source.draw(self._run, count, safe_side), is_fresh=True)

    def _learn(self) -> Estimate | None:
        """Run `auto`, which can then draw near the border whatever its shape."""
        evaluator = self._run.evaluator
        if self._result.method == "auto":  # it has had its try
            return None
        try:
            with evaluator.limited(int(_LEARNING_SHARE * evaluator.remaining)):
                found: Estimate = create("method", "auto").estimate(
                    Run(evaluator, self._run.rng, None)
                )
        except BudgetExhausted:
            return None
        return found if found.converged and found.sample is not None else None

    def _better(self, own: Points, found: Estimate | None) -> Points:
        if found is None:
            return own
        old = self._result
        errors = math.hypot((found.std_error or 0) / found.pf, old.cov or 0)
        if abs(math.log(found.pf / old.pf)) > _AGREEMENT * errors:
            self.warnings.append(
                f"New points near the border give a Pf of {found.pf:.2e}, not {old.pf:.2e}, so one "
                "of the two missed a region; the derivatives are those of the larger."
            )
            if found.pf < old.pf:
                return own
        self._source = found.handover if isinstance(found.handover, MorePoints) else None
        return max(own, Points.of(found), key=lambda points: points.failures)
