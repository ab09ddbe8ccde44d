"""Chooses an estimator for each derivative, and draws samples until the largest are precise."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from relfw.plugin import PfDerivative, Quantity, SensitivityEstimate, SensitivityRequest, Slopes
from relfw_plugins.sensitivities.differences import Differences
from relfw_plugins.sensitivities.extrapolation import SmoothedDirac
from relfw_plugins.sensitivities.samples import SampleEstimate, SampleSource
from relfw_plugins.sensitivities.scaling import ScaledLimitState, scale_limit_state
from relfw_plugins.sensitivities.score import LEAST_FAILURES, by_score
from relfw_plugins.sensitivities.surface_integral import TOO_FEW_CALLS, SurfaceIntegral, leading

Smoother = Callable[[SampleEstimate, ScaledLimitState], SmoothedDirac]

# Sizes of a fresh sample at the default target CoV. A std needs more than a design parameter does.
_POINTS_FOR_DESIGN, _POINTS_FOR_LAWS = 250, 500
_MOST_SAMPLES = 3
_SLACK, _NOTABLE_EXCESS = 1.1, 2.0  # ratios of the CoV to its target
_DISAGREEMENT = 4.0  # standard errors
_NOTABLE_BIAS = 0.1


class _PooledDerivatives:
    """Estimates from independent samples, weighted by their effective numbers of failures."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[float, float, float | None, float]]] = defaultdict(list)
        self.pooled: dict[str, PfDerivative] = {}

    def add(self, found: Mapping[str, PfDerivative], size: float, bias: float = 0.0) -> None:
        for name, (value, std_error, method) in found.items():
            self._parts[name].append((size, value, std_error, bias))
            sizes, values, errors, biases = np.array(self._parts[name]).T
            shares = sizes / sizes.sum()
            error = math.hypot(*(shares * errors), shares @ (biases * values))
            self.pooled[name] = PfDerivative(float(shares @ values), error, method)


class SequentialEstimation:
    """Parameters of laws use the score function, unless the model has a gradient or a bound moves.

    All others use the smoothed surface integral or, if g is not continuous, finite differences.
    """

    def __init__(self, request: SensitivityRequest, method: str, smoother: Smoother) -> None:
        self._request, self._smoother = request, smoother
        self._evaluator, self._quantities = request.run.evaluator, request.quantities
        self._without_score = [q for q in self._quantities if q.no_score]
        self._source, self._slopes = SampleSource(request), Slopes(self._evaluator)
        self._integral = SurfaceIntegral(request.run, self._slopes, method)
        self._scored, self._smoothed = _PooledDerivatives(), _PooledDerivatives()
        self._sizes_and_pfs: list[tuple[float, float]] = []
        self._is_continuous, self._bias = True, 0.0

    def run(self) -> SensitivityEstimate:
        has_laws = any(q.column is not None for q in self._quantities)
        before = self._evaluator.spent
        wanted = _POINTS_FOR_LAWS if has_laws else _POINTS_FOR_DESIGN
        first = self._source.initial(wanted, self._sampling_calls(), bool(self._to_smooth))
        drawn = min(self._evaluator.spent - before, len(first.sample))
        self._add_sample(first)
        for _ in range(_MOST_SAMPLES - 1):
            excess = self._leading_cov(self._best()) / self._source.target_cov
            if excess <= _SLACK or (self._without_score and not self._is_continuous):
                break
            count = int(max(drawn, wanted) * max(excess**2 - 1, 0.5) * _SLACK)
            count = min(count, self._sampling_calls())
            if (more := self._source.draw(count, bool(self._to_smooth))) is None:
                break
            drawn += count
            self._add_sample(more)
        return self._conclude(first)

    @property
    def _to_smooth(self) -> Sequence[Quantity]:
        if not self._is_continuous:
            return []
        return self._quantities if self._slopes.uses_gradient else self._without_score

    def _sampling_calls(self) -> int:
        """The calls that may go to fresh points; the rest are kept for ∂g/∂s."""
        if self._evaluator.categorical and self._without_score:
            return self._evaluator.remaining // 3
        return int(self._evaluator.remaining / (1 + min(self._slopes.cost(self._to_smooth), 2) / 2))

    def _add_sample(self, estimate: SampleEstimate) -> None:
        size = estimate.effective_failures
        if not size:
            return
        self._sizes_and_pfs.append((size, estimate.pf))
        self._scored.add(by_score(self._slopes, self._quantities, estimate), size)
        if not self._to_smooth:
            return
        scaled = scale_limit_state(self._request.result, estimate)
        self._is_continuous = scaled.is_continuous
        if not self._is_continuous:
            return
        dirac = self._smoother(estimate, scaled)
        near, found = estimate.sample.only(dirac.rows), None
        while found is None and len(near):
            found = self._integral.derivatives(
                self._to_smooth, estimate, near, dirac.values, scaled.overall_scale
            )
        self._smoothed.add(found or {}, size, dirac.bias)
        self._bias = max(self._bias, dirac.bias)

    def _best(self) -> dict[str, PfDerivative]:
        """Where the two disagree the score function wins, since it also sees jumps in g."""
        scored, smoothed = self._scored.pooled, self._smoothed.pooled
        smoothed = {q.name: smoothed[q.name] for q in self._to_smooth if q.name in smoothed}
        return smoothed | scored if self._contradicts_score(smoothed) else scored | smoothed

    def _contradicts_score(self, smoothed: Mapping[str, PfDerivative]) -> bool:
        both = [q for q in self._quantities if q.name in self._scored.pooled and q.name in smoothed]
        if not both:
            return False
        units = np.array([q.unit for q in both])
        (a, a_errors), (b, b_errors) = (
            np.array([found[q.name][:2] for q in both], float).T * units
            for found in (self._scored.pooled, smoothed)
        )
        noise = (_DISAGREEMENT + math.log(len(both)) / 4) * np.hypot(a_errors, b_errors)
        return bool((np.abs(a - b) > np.maximum(noise, 0.1 * np.abs(b).max())).any())

    def _leading_cov(self, found: Mapping[str, PfDerivative]) -> float:
        known = [q for q in self._quantities if q.name in found]
        top = [found[known[k].name] for k in leading(known, [found[q.name].value for q in known])]
        return max(((d.std_error or 0) / abs(d.value) for d in top if d.value), default=0.0)

    def _conclude(self, first: SampleEstimate) -> SensitivityEstimate:
        found = self._best()
        reasons: Mapping[str, str] = self._integral.left_out
        warnings = [*self._source.warnings, *self._smoothing_warnings(found)]
        if self._without_score and not self._is_continuous:
            rest = Differences(self._request, self._slopes, first).of(self._without_score, {})
            found, reasons = {**found, **rest.derivatives}, rest.left_out
            warnings += rest.warnings
        missing = [q.name for q in self._quantities if q.name not in found]
        left_out = {name: reasons.get(name, TOO_FEW_CALLS) for name in missing}
        sizes, pfs = np.array(self._sizes_and_pfs).T
        cov = self._leading_cov(found)
        if cov > _NOTABLE_EXCESS * self._source.target_cov or sizes.sum() < LEAST_FAILURES:
            warnings.append(
                f"The largest derivatives have a relative error of {cov:.0%}, from about "
                f"{sizes.sum():,.0f} failing points; for less, raise max_calls or lower target_cov."
            )
        return SensitivityEstimate(float(sizes @ pfs / sizes.sum()), found, left_out, warnings)

    def _smoothing_warnings(self, found: Mapping[str, PfDerivative]) -> list[str]:
        unchecked = [q for q in self._to_smooth if q.no_score and q.name in found]
        warnings = []
        if unchecked and self._contradicts_score(self._smoothed.pooled):
            warnings.append(
                "g seems to jump along part of the limit state, which smoothing cannot see; check "
                f"{_names(unchecked)} with 'finite-difference'."
            )
        if idle := [q for q in unchecked if q.column is None and not found[q.name].value]:
            warnings.append(
                f"g does not change with {_names(idle)} near the limit state. If such a parameter "
                "moves a jump in g, or is a count, use 'finite-difference'."
            )
        if self._bias > _NOTABLE_BIAS:
            warnings.append(
                f"Smoothing may bias these derivatives by {self._bias:.0%}, which their errors "
                "include; a narrower kernel needs more points near the limit state."
            )
        return warnings


def _names(quantities: Sequence[Quantity]) -> str:
    return ", ".join(q.name for q in quantities[:6]) + (", ..." if len(quantities) > 6 else "")
