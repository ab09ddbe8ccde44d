"""Gives each derivative the route that suits it, and draws until the largest are precise enough."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from relfw.plugin import PfDerivative, Quantity, SensitivityEstimate, SensitivityRequest, Slopes
from relfw_plugins.sensitivities.border import TOO_FEW_CALLS, Border, largest
from relfw_plugins.sensitivities.depths import Depths
from relfw_plugins.sensitivities.differences import by_differences
from relfw_plugins.sensitivities.extrapolation import Window
from relfw_plugins.sensitivities.score import by_score
from relfw_plugins.sensitivities.supply import Points, Supply

# Fresh points at the default target. A std needs more than a design parameter does.
_FOR_DESIGN, _FOR_LAWS = 250, 500
_MOST_ROUNDS, _SLACK, _NOTABLE = 3, 1.1, 2.0
_LEAST_FAILURES = 30
_DISAGREEMENT, _NOTABLE_BIAS = 4.0, 0.1


class _Pool:
    """Independent findings, which count by the sizes of their samples."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[float, PfDerivative, float]]] = defaultdict(list)

    def add(self, found: Mapping[str, PfDerivative], size: float, bias: float = 0.0) -> None:
        for name, finding in found.items():
            self._parts[name].append((size, finding, bias))

    def findings(self) -> dict[str, PfDerivative]:
        found = {}
        for name, parts in self._parts.items():
            sizes, values, errors, biases = np.array([(n, *f[:2], b) for n, f, b in parts]).T
            shares = sizes / sizes.sum()
            error = math.hypot(*(shares * errors), shares @ (biases * values))
            found[name] = PfDerivative(float(shares @ values), error, parts[0][1].method)
        return found


class Rounds:
    """The parameters of laws go by the score, unless the model has a gradient or a bound moves.

    All else goes by the border; or by differences, where g does not pass through zero there.
    """

    def __init__(
        self, request: SensitivityRequest, method: str, window: Callable[[Points, Depths], Window]
    ) -> None:
        self._request, self._window = request, window
        self._evaluator, self._quantities = request.run.evaluator, request.quantities
        self._supply, self._slopes = Supply(request), Slopes(self._evaluator)
        self._border = Border(request.run, self._slopes, self._supply.target, method)
        self._scored, self._smoothed = _Pool(), _Pool()
        self._samples: list[tuple[float, float]] = []
        self._obstacle, self._bias = "", 0.0

    def findings(self) -> SensitivityEstimate:
        has_laws = any(q.column is not None for q in self._quantities)
        before = self._evaluator.spent
        wanted = _FOR_LAWS if has_laws else _FOR_DESIGN
        points = first = self._supply.first(wanted, self._room(), bool(self._by_border))
        drawn = min(self._evaluator.spent - before, len(first.sample))
        self._take(first)
        for _ in range(_MOST_ROUNDS - 1):
            excess = self._leading_cov(self._best()) / self._supply.target
            if excess <= _SLACK or (self._obstacle and self._unscored):
                break
            count = min(int(max(drawn, wanted) * max(excess**2 - 1, 0.5) * _SLACK), self._room())
            if (more := self._supply.more(count, bool(self._by_border))) is None:
                break
            points, drawn = more, drawn + count
            self._take(points)
        return self._finished(first)

    @property
    def _unscored(self) -> list[Quantity]:
        return [q for q in self._quantities if q.no_score]

    @property
    def _by_border(self) -> list[Quantity]:
        if self._obstacle:
            return []
        return list(self._quantities) if self._slopes.uses_gradient else self._unscored

    def _room(self) -> int:
        """The calls that may go to drawing; the rest are for ∂g/∂s."""
        if self._evaluator.categorical and self._unscored:
            return self._evaluator.remaining // 3
        return int(self._evaluator.remaining / (1 + min(self._slopes.cost(self._by_border), 2) / 2))

    def _take(self, points: Points) -> None:
        size = points.failures
        if not size:
            return
        self._samples.append((size, points.pf))
        scorable = [q for q in self._quantities if not q.no_score]
        self._scored.add(by_score(self._slopes, scorable, points), size)
        if not self._by_border:
            return
        depths = Depths.of(self._request.result, points.sample, points.pf)
        if depths.obstacle:
            self._obstacle = depths.obstacle
            return
        window = self._window(points, depths)
        near, found = points.sample.only(window.rows), None
        while found is None and len(near):
            self._border.prepare(self._by_border, near, window.kernel, depths.scale)
            found = self._border.findings(self._by_border, points, near, window.kernel)
        self._smoothed.add(found or {}, size, window.bias)
        self._bias = max(self._bias, window.bias)

    def _best(self) -> dict[str, PfDerivative]:
        scored, smoothed = self._scored.findings(), self._smoothed.findings()
        smoothed = {q.name: smoothed[q.name] for q in self._by_border if q.name in smoothed}
        return smoothed | scored if self._disagree(scored, smoothed) else scored | smoothed

    def _disagree(
        self, scored: Mapping[str, PfDerivative], smoothed: Mapping[str, PfDerivative]
    ) -> bool:
        """The score sees the whole border, and smoothing only where g passes through zero."""
        both = [q for q in self._quantities if q.name in scored and q.name in smoothed]
        if not both:
            return False
        units = np.array([q.unit for q in both])
        (a, a_errors), (b, b_errors) = (
            np.array([found[q.name][:2] for q in both], float).T * units
            for found in (scored, smoothed)
        )
        noise = (_DISAGREEMENT + math.log(len(both)) / 4) * np.hypot(a_errors, b_errors)
        return bool((np.abs(a - b) > np.maximum(noise, 0.1 * np.abs(b).max())).any())

    def _leading_cov(self, found: Mapping[str, PfDerivative]) -> float:
        known = [q for q in self._quantities if q.name in found]
        leading = largest(known, [found[q.name].value for q in known])
        findings = [found[known[k].name] for k in leading]
        return max(((f.std_error or 0) / abs(f.value) for f in findings if f.value), default=0.0)

    def _finished(self, first: Points) -> SensitivityEstimate:
        found, left_out = self._best(), dict(self._border.left_out)
        warnings = [*self._supply.warnings, *self._doubts(found)]
        if self._obstacle and self._unscored:
            rest = by_differences(self._request, self._slopes, self._unscored, first, {})
            found, left_out = {**found, **rest.derivatives}, dict(rest.left_out)
            warnings += rest.warnings
        missing = [q.name for q in self._quantities if q.name not in found]
        left_out = {name: left_out.get(name, TOO_FEW_CALLS) for name in missing}
        sizes, pfs = np.array(self._samples).T
        cov = self._leading_cov(found)
        if cov > _NOTABLE * self._supply.target or sizes.sum() < _LEAST_FAILURES:
            warnings.append(
                f"The largest derivatives have a relative error of {cov:.0%}, from about "
                f"{sizes.sum():,.0f} failing points; for less, raise max_calls or lower target_cov."
            )
        return SensitivityEstimate(float(sizes @ pfs / sizes.sum()), found, left_out, warnings)

    def _doubts(self, found: Mapping[str, PfDerivative]) -> list[str]:
        own = [q for q in self._by_border if q.no_score and q.name in found]
        doubts = []
        if own and self._disagree(self._scored.findings(), self._smoothed.findings()):
            doubts.append(
                "g seems to jump along part of the border, which smoothing cannot see; check "
                f"{_names(own)} with 'finite-difference'."
            )
        if idle := [q for q in own if q.column is None and not found[q.name].value]:
            doubts.append(
                f"g does not change with {_names(idle)} near the border. If such a parameter "
                "moves a jump in g, or is a count, use 'finite-difference'."
            )
        if self._bias > _NOTABLE_BIAS:
            doubts.append(
                f"Smoothing may bias these derivatives by {self._bias:.0%}, which their errors "
                "include; a narrower kernel needs more points near the border."
            )
        return doubts


def _names(quantities: Sequence[Quantity]) -> str:
    return ", ".join(q.name for q in quantities[:6]) + (", ..." if len(quantities) > 6 else "")
