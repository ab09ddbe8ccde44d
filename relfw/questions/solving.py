"""The value of one variable at which Pf meets a target."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from relfw.questions.answers import SolutionData
from relfw.questions.inquiry import Inquiry
from relfw.questions.search import Constraint, Search, beta_of, per_log_pf
from relfw.questions.targets import whole_name
from relfw.support.arrays import Floats

_STATIONS, _GRID = np.linspace(0, 1, 5), np.linspace(0, 1, 21)
_TOLERANCE = 1.3  # the error of Pf and its distance from the target together, over target_cov
_NOISE = 1.5  # a distance of so many standard errors is not worth another check
_FLAT = 0.2  # the change in log Pf over the whole range
_POINTS_A_STATION = 2
_LEAST_DIP, _NEAR_MISS = 0.15, 0.5  # in β
_BEND, _SLOPE_ERROR = 0.1, 0.3  # relative


class _Root(Search):
    def __init__(self, inquiry: Inquiry, constraint: Constraint, start: float) -> None:
        super().__init__(inquiry, [constraint], np.array([start]))
        self._near_misses: list[tuple[float, float, float]] = []
        """The design, β and its error, of each check that came near the target."""
        self._surrogate_slopes: list[float] = []

    def _check(self, may_stop: bool) -> bool:
        (constraint,), before = self.constraints, self.constraints[0].evidence
        is_whole = super()._check(may_stop)
        if constraint.evidence is None or constraint.evidence is before or not constraint.is_held:
            return is_whole
        design, pf, cov = constraint.evidence
        if abs(miss := beta_of(pf) - beta_of(constraint.target)) > _NEAR_MISS:
            constraint.line = None
        elif constraint.line or not self.is_met:
            # The line is straight only near the target.
            error = math.hypot(cov * per_log_pf(pf), _BEND * miss)
            self._near_misses.append((design[0], beta_of(pf), error))
            ends = np.clip(design + 0.2 * self.radius * [[-1], [1]], 0, 1)
            rise = constraint.tracker.margin(ends[1]) - constraint.tracker.margin(ends[0])
            self._surrogate_slopes.append(rise / (ends[1, 0] - ends[0, 0]))
            constraint.line = _line(self._near_misses, float(np.median(self._surrogate_slopes)))
        return is_whole

    def propose(self, lower: Floats, upper: Floats) -> Floats:
        (constraint,) = self.constraints
        found = _nearest_root(
            lambda w: constraint.margin(np.array([w])), self.design[0], *lower, *upper
        )
        return np.array([found])

    def wanted(self, constraint: Constraint, cov: float) -> tuple[float, float]:
        room = math.sqrt(max((_TOLERANCE * self.inquiry.cov) ** 2 - cov**2, (_NOISE * cov) ** 2))
        return constraint.target * math.exp(-room), constraint.target * math.exp(room)

    @property
    def is_met(self) -> bool:
        found = self.checks[0][1]
        if not (found.pf and found.std_error is not None and found.sample is not None):
            return False
        cov = found.std_error / found.pf
        low, high = self.wanted(self.constraints[0], cov)
        return low <= found.pf <= high and cov <= _TOLERANCE * self.inquiry.cov

    def is_final(self, proposal: Floats) -> bool:
        (constraint,), noise = (
            self.constraints,
            self.inquiry.cov * per_log_pf(self.constraints[0].aim),
        )
        here, there = (abs(constraint.margin(each)) for each in (self.design, proposal))
        return self.is_met or (there > noise / 2 and here - there < noise)


def _line(
    checks: list[tuple[float, float, float]], slope: float
) -> Callable[[Floats], float] | None:
    """By weighted least squares, with a surrogate's `slope` as one more observation."""
    if not slope:
        return None
    designs, betas, errors = np.transpose(checks)
    # A check that the latest contradicts has missed a region.
    rises = slope * (designs - designs[-1])
    allowed = 3 * np.sqrt(errors**2 + errors[-1] ** 2 + (_SLOPE_ERROR * rises) ** 2)
    designs, betas, errors = np.transpose(checks)[:, np.abs(betas - betas[-1] - rises) <= allowed]
    terms = np.vstack([np.column_stack([np.ones(len(designs)), designs]), [0, 1]])
    errors = np.append(errors, _SLOPE_ERROR * abs(slope))
    level, slope = np.linalg.lstsq(terms / errors[:, None], np.append(betas, slope) / errors)[0]
    return lambda design: float(level + slope * design[0])


def _nearest_root(
    function: Callable[[float], float], start: float, low: float, high: float
) -> float:
    """Or else where the function is nearest to zero."""
    grid = np.unique(np.append(np.linspace(low, high, 9), start))
    values = np.array([function(w) for w in grid])
    if not len(crossings := np.flatnonzero(values[:-1] * values[1:] <= 0)):
        return float(grid[np.argmin(np.abs(values) + 1e-3 * (grid != start))])
    k = crossings[np.abs(grid[crossings] + grid[crossings + 1] - 2 * start).argmin()]
    return float(optimize.brentq(function, grid[k], grid[k + 1], xtol=1e-6 * (high - low)))


def solve(inquiry: Inquiry, target: float) -> SolutionData:
    variables, tracker = inquiry.variables, inquiry.tracker(None)
    inquiry.survey(tracker, list(_STATIONS[:, None]), target)
    margins, weights = np.zeros(len(_GRID)), 1 - np.abs(_GRID - _STATIONS[:, None]) / _STATIONS[1]
    points, count = [], max(_POINTS_A_STATION, -(-inquiry.model.batch_size // len(_STATIONS)))
    for station, own in zip(_STATIONS, weights, strict=True):
        tracker.look_at(np.array([station]), target)
        points.append(tracker.points(np.array([station]), count))
        for k in np.flatnonzero(own > 1e-9):
            margins[k] += own[k] * tracker.margin(_GRID[k : k + 1])
    # On one pool, so that its noise cancels.
    change = np.ptp([tracker.margin(station) for station in _STATIONS[:, None]])
    noise = max(_LEAST_DIP, 2 * tracker.error)
    start = _nearest_root(lambda w: np.interp(w, _GRID, margins), variables.start[0], 0, 1)
    if (margins[:-1] * margins[1:] > 0).all():
        start = float(_GRID[np.abs(margins).argmin()])

    constraint = Constraint(whole_name(variables.problem), target, tracker, target)
    search = _Root(inquiry, constraint, start)
    is_bent = min(_largest_rise(margins), _largest_rise(-margins)) > noise
    is_bent = is_bent and _both_rises_and_falls(inquiry, np.vstack(points), margins)
    has_ended, (name,) = search.run(n_rounds=2), variables.names
    result, design = inquiry.result(*search.checks[0]), search.design

    def value_at(w: float) -> float:
        return variables.values(np.array([w]))[name]

    value, ends = value_at(design[0]), [0.0, 1.0]
    if result.pf and result.sample is not None and result.pf < 1 and result.ci:
        ends = [_root_if_true(search, pf) for pf in result.ci]
    low, high = sorted(map(value_at, ends))
    error = math.hypot((high - low) / 3.92, value - (high + low) / 2 if search.is_met else 0)

    warnings, where = [], f"{name} = {value:.6g}"
    reached = f"Pf is {result.pf:.2e}" if result.sample is not None and result.pf else ""
    reached = reached or f"Pf is below {result.ci[1] if result.ci else 1:.1e}"
    is_flat = change < _FLAT * per_log_pf(target)
    if is_flat:
        low, high = value_at(0), value_at(1)
        error = (high - low) / 3.92
        warnings.append(
            f"Pf is flat: it hardly changes with {name} within the bounds, so no value can be "
            f"singled out. At {where}, {reached}. Check that the model uses {name}, or widen them."
        )
    elif is_bent:
        others = [
            f"{value_at(w):.3g}"
            for w in (_GRID[:-1] + _GRID[1] / 2)[margins[:-1] * margins[1:] <= 0]
            if abs(w - design[0]) > 1.5 * _GRID[1]
        ]
        also = f" The target seems to be met near {' and '.join(others)} too." if others else ""
        warnings.append(
            f"Pf is not monotone in {name}: it both rises and falls within the bounds.{also} So "
            "values beyond the answer need not be safer; draw the curve, or narrow the bounds."
        )
    if not search.is_met and has_ended:
        warnings.insert(
            0,
            f"The target of {target:.2e} cannot be met within the bounds. The nearest is at "
            f"{where}, where {reached}; widen the bounds, or change the target.",
        )
    elif not search.is_met:
        warnings.insert(
            0,
            f"The search ended before it met the target of {target:.2e}. It came to {where}, where "
            f"{reached}; raise max_calls, or narrow the bounds.",
        )
    return SolutionData(
        converged=search.is_met and result.converged and not is_flat,
        warnings=[*warnings, *result.warnings],
        **vars(inquiry.effort),
        results={constraint.name: result},
        vary=name,
        target=target,
        value=value,
        std_error=error,
        ci=(min(low, value), max(high, value)),
        profile=[
            (value_at(w), beta_of(target) + m) for w, m in zip(_GRID, margins.tolist(), strict=True)
        ],
    )


def _root_if_true(search: Search, pf: float) -> float:
    """Where the target is met, if this is the true Pf at the answer."""
    (constraint,), start = search.constraints, float(search.design[0])
    true_margin = beta_of(float(np.clip(pf, 1e-300, 0.9999))) - beta_of(constraint.target)
    miss = constraint.margin(search.design) - true_margin

    def margin(w: float) -> float:
        return constraint.margin(np.array([w])) - miss

    for reach in search.radius[0] * np.array([1, 3, 1e9]):
        root = _nearest_root(margin, start, max(start - reach, 0), min(start + reach, 1))
        if abs(margin(root)) < 1e-4:
            break
    return root


def _both_rises_and_falls(inquiry: Inquiry, u: Floats, margins: Floats) -> bool:
    """Whether the least g of the same few points does. A surrogate may bend where g does not."""
    places = np.unique([*_STATIONS, _GRID[margins.argmin()], _GRID[margins.argmax()]])
    if inquiry.base.categorical or inquiry.base.remaining < 4 * len(places) * len(u):
        return True
    with inquiry.base.stage("learning"):
        evaluators = [inquiry.model.evaluator(design, None) for design in places[:, None]]
        least = np.array([each.values(u).min() for each in evaluators])
    return bool((least[1:] > least[:-1]).any() and (least[1:] < least[:-1]).any())


def _largest_rise(values: Floats) -> float:
    """Far from the target, a surrogate is right only to a share of its value."""
    compressed = 2 * np.arcsinh(values / 2)
    return float((compressed - np.minimum.accumulate(compressed)).max())
