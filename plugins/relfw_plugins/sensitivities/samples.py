"""The samples that derivatives are estimated from: the result's own, or fresh ones if too small."""

import math
from dataclasses import dataclass

from relfw.plugin import (
    BudgetExhausted,
    Estimate,
    Floats,
    InputError,
    PfDerivative,
    ResultData,
    Run,
    SensitivityRequest,
    WeightedSample,
    create,
)
from relfw_plugins.estimators.auto.more import MorePoints

DEFAULT_COV = 0.05
_ENOUGH_FAILURES = 150  # effective ones, at the default target CoV
_LEAST_DRAWN, _LEAST_AUTO_CALLS = 100, 500
_AUTO_SHARE = 0.6  # of the calls that are left
_AGREEMENT = 3.5  # standard errors


@dataclass(frozen=True)
class SampleEstimate:
    """A weighted sample, and the Pf that it gives."""

    sample: WeightedSample
    pf: float
    extra_cov: float
    """The part of Pf's relative error that the sample's own variance does not show."""
    is_fresh: bool = False

    @classmethod
    def of(cls, found: ResultData | Estimate, is_fresh: bool = False) -> "SampleEstimate":
        assert found.sample is not None
        pf, seen = found.sample.mean(found.sample.failed)
        unseen = math.sqrt(max((found.std_error or 0.0) ** 2 - seen**2, 0))
        return cls(found.sample, pf, math.hypot(unseen, pf - found.pf) / (pf or 1.0), is_fresh)

    @property
    def effective_failures(self) -> float:
        return self.sample.only(self.sample.failed).effective_size

    def derivative(self, part: WeightedSample, integrand: Floats, method: str) -> PfDerivative:
        """The mean of an integrand that is zero outside this part of the sample."""
        value, error = part.mean(integrand)
        return PfDerivative(value, math.hypot(error, self.extra_cov * value), method)


def result_sample(result: ResultData) -> SampleEstimate:
    if result.sample is None or not result.sample.failed.any():
        advice = "estimate Pf with a method that samples, such as 'auto'"
        if "design_points" in result.diagnostics:
            advice = f"use the sensitivity method 'form', or {advice}"
        raise InputError(
            f"This result of {result.method!r} has no sample of the model's failures to take "
            f"derivatives from; {advice}."
        )
    return SampleEstimate.of(result)


class SampleSource:
    """Fresh points come from `auto`. With `safe_side` they cover both sides of g = 0."""

    def __init__(self, request: SensitivityRequest) -> None:
        self._result, self._run = request.result, request.run
        self._proposal = request.handover
        self.target_cov = request.run.target_cov or DEFAULT_COV
        self.warnings: list[str] = []

    def initial(self, count: int, max_calls: int, safe_side: bool) -> SampleEstimate:
        """The result's sample or, if it has too few failures, a fresh one.

        `count` is the size of a fresh sample at the default target CoV.
        """
        best, growth = result_sample(self._result), (DEFAULT_COV / self.target_cov) ** 2
        if best.effective_failures >= _ENOUGH_FAILURES * growth:
            return best
        with self._run.evaluator.limited(max_calls):
            if not isinstance(self._proposal, MorePoints) and self._result.method != "auto":
                best = self._run_auto(best)
            fresh = self.draw(max(int(count * growth), _LEAST_DRAWN), safe_side)
        return fresh if fresh and fresh.effective_failures > best.effective_failures else best

    def draw(self, count: int, safe_side: bool) -> SampleEstimate | None:
        count = min(count, self._run.evaluator.remaining)
        if not isinstance(self._proposal, MorePoints) or count < _LEAST_DRAWN:
            return None
        return SampleEstimate.of(self._proposal.draw(self._run, count, safe_side), is_fresh=True)

    def _run_auto(self, own: SampleEstimate) -> SampleEstimate:
        """Run `auto` to get a proposal. Returns the better of its sample and the result's own."""
        evaluator, old = self._run.evaluator, self._result
        if evaluator.remaining < _LEAST_AUTO_CALLS:
            return own
        try:
            with evaluator.limited(int(_AUTO_SHARE * evaluator.remaining)):
                new = create("method", "auto").estimate(Run(evaluator, self._run.rng, None))
        except BudgetExhausted:
            return own
        if not new.converged or new.sample is None:
            return own
        errors = math.hypot((new.std_error or 0) / new.pf, old.cov or 0)
        if abs(math.log(new.pf / old.pf)) > _AGREEMENT * errors:
            self.warnings.append(
                f"New points near the limit state give a Pf of {new.pf:.2e}, not {old.pf:.2e}, so "
                "one of the two missed a region; the derivatives are those of the larger. Check Pf "
                "with relfw compare."
            )
            if new.pf < old.pf:
                return own
        self._proposal = new.handover
        return max(own, SampleEstimate.of(new), key=lambda each: each.effective_failures)
