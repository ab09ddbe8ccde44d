"""A multivariate normal law within a box, by Rosenblatt's transform.

As in Genz (1992), each bounded component is written as a normal score t within its own interval,
given those before it. The density of t is then the standard normal one times the masses of the
later intervals. That is smooth, so its conditional quantiles can be had by quadrature.
"""

import math
import reprlib
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import Floats, InputError, Law, Marginal, one_blas_thread
from relfw_plugins.distributions.closed_forms import log_density

MOST_BOUNDED, MOST_COMPONENTS = 6, 1000
_LEAST_MASS = 1e-9
# The scores t lie on a grid. That of the first component is made once, so it can be fine.
_END, _FINE, _COARSE = 16.0, 1 / 128, 1 / 2
_GAUSS_NODES = {1: 150, 2: 24, 3: 10, 4: 6, 5: 5}  # in each dimension, by their number
_FEW_NODES = {1: 16, 2: 10, 3: 6}  # the same, at each point
_MOST_VALUES = 1_000_000
_STEP = 1e-5


class _Box:
    """Centred components with these bounds, in order."""

    def __init__(self, covariance: Floats, lower: Floats, upper: Floats) -> None:
        self.factor, self._lower, self._upper = np.linalg.cholesky(covariance), lower, upper
        self._first = _Quantiles(self._log_weights(np.empty((1, 0)), _FINE, _GAUSS_NODES), _FINE)
        start, end = self._interval(np.empty((1, 0)))
        self.mass = math.exp(_log_mass(start, end)[0] + self._first.log_total[0])

    def innovations(self, u: Floats) -> Floats:
        """The values over `factor`, of as many components as u has columns."""
        found = np.empty((len(u), 0))
        for k in range(u.shape[1]):
            t = self._first(u[:, 0]) if k == 0 else u[:, k].copy()
            if k and self.factor[k + 1 :, k].any():
                inner = len(self.factor) - k - 2
                size = max(
                    int(_MOST_VALUES * _COARSE / _END / _FEW_NODES.get(inner, 1) ** inner), 1
                )
                for rows in (slice(start, start + size) for start in range(0, len(u), size)):
                    weights = self._log_weights(found[rows], _COARSE, _FEW_NODES)
                    t[rows] = _Quantiles(weights, _COARSE)(t[rows])
            found = np.column_stack([found, _within(t, *self._interval(found))])
        return found

    def _interval(self, before: Floats) -> tuple[Floats, Floats]:
        """That of the next innovation."""
        k = before.shape[-1]
        mean, scale = (before * self.factor[k, :k]).sum(axis=-1), self.factor[k, k]
        return (self._lower[k] - mean) / scale, (self._upper[k] - mean) / scale

    def _log_weights(self, before: Floats, spacing: float, counts: Mapping[int, int]) -> Floats:
        """(n, grid): the chance that all later components are within bounds, by the next score."""
        inner = max(len(self.factor) - before.shape[1] - 2, 0)
        # Many inner dimensions leave no time for a fine grid, nor would it help.
        grid = _grid(spacing if inner < 2 else max(spacing, _COARSE / 2))
        nodes, log_weights = _gauss_hermite(inner, counts.get(inner, 1))
        shape = (len(before), len(grid), len(nodes))
        state = np.broadcast_to(before[:, None, None], (*shape, before.shape[1]))
        total, interval = np.zeros(shape), self._interval(before[:, None, None])
        for t in [grid[:, None], *nodes.T][: len(self.factor) - before.shape[1] - 1]:
            own = np.broadcast_to(_within(t, *interval), shape)
            state = np.concatenate([state, own[..., None]], axis=-1)
            interval = self._interval(state)
            total += _log_mass(*interval)
        return np.asarray(special.logsumexp(np.maximum(total, -1e4) + log_weights, axis=-1))


class _Quantiles:
    """For each row of log weights on a grid, the map from a normal score to t."""

    def __init__(self, log_weights: Floats, spacing: float) -> None:
        from scipy.interpolate import make_interp_spline

        given = np.linspace(-_END, _END, log_weights.shape[1])
        spline = make_interp_spline(given, log_weights, 5, axis=1)
        self._grid, self._spacing = _grid(min(spacing, 1 / 4)), min(spacing, 1 / 4)
        nodes, weights = special.roots_legendre(5)
        t = self._grid[:-1, None] + self._spacing * (nodes + 1) / 2
        cells = spline(t) + log_density(t) + np.log(weights * self._spacing / 2)
        cells = special.logsumexp(cells, axis=-1)
        below = np.logaddexp.accumulate(cells, axis=1)
        above = np.logaddexp.accumulate(cells[:, ::-1], axis=1)[:, ::-1]
        self.log_total = below[:, -1]
        below, above = (each - below[:, -1:] for each in (below[:, :-1], above[:, 1:]))
        self._grid = self._grid[1:-1]
        self._scores = np.copysign(special.ndtri_exp(np.minimum(below, above)), below - above)
        log_pdf = spline(self._grid) + log_density(self._grid) - self.log_total[:, None]
        self._slopes = np.exp(log_density(self._scores) - log_pdf)

    def __call__(self, u: Floats) -> Floats:
        """Cubic between the nodes, and straight beyond them."""
        if len(self._scores) == 1:
            rows, places = np.zeros(len(u), np.intp), np.searchsorted(self._scores[0], u)
        else:
            rows, places = np.arange(len(u)), (self._scores < u[:, None]).sum(axis=1)
        left = np.clip(places - 1, 0, len(self._grid) - 2)
        start, end = self._scores[rows, left], self._scores[rows, left + 1]
        s = np.clip((u - start) / (end - start), 0, 1)
        a, b = (self._slopes[rows, k] * (end - start) - self._spacing for k in (left, left + 1))
        inside = self._grid[left] + self._spacing * s + s * (1 - s) * (a * (1 - s) - b * s)
        return np.asarray(inside + (u - np.clip(u, start, end)))


def _grid(spacing: float) -> Floats:
    return np.linspace(-_END, _END, round(2 * _END / spacing) + 1)


@cache
def _gauss_hermite(dimension: int, count: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(count)
    picks = np.array(list(product(range(count), repeat=dimension)), dtype=np.intp)
    return nodes[picks], np.log(weights / weights.sum())[picks].sum(axis=1)


def _log_mass(start: Floats, end: Floats) -> Floats:
    """The difference is taken in the tail that the interval lies in."""
    small, large = special.log_ndtr(np.where(start > -end, [-end, -start], [start, end]))
    with np.errstate(divide="ignore"):
        return np.asarray(large + np.log(-np.expm1(small - large)))


def _within(t: Floats, start: Floats, end: Floats) -> Floats:
    """The standard normal value, given that it lies in the interval, whose normal score is t."""
    mass = _log_mass(start, end)
    below = np.logaddexp(special.log_ndtr(start), mass + special.log_ndtr(t))
    above = np.logaddexp(special.log_ndtr(-end), mass + special.log_ndtr(-t))
    return np.asarray(np.copysign(special.ndtri_exp(np.minimum(below, above)), below - above))


class TruncatedNormal(Law):
    """The bounded components come first, the tightest of all. Given those, the rest are normal."""

    def __init__(self, mean: Floats, covariance: Floats, lower: Floats, upper: Floats) -> None:
        self._mean, self._covariance, self._lower, self._upper = mean, covariance, lower, upper
        scales = np.sqrt(covariance.diagonal())
        masses = _log_mass((lower - mean) / scales, (upper - mean) / scales)
        is_free = np.isinf(lower) & np.isinf(upper)
        self._order = np.lexsort((masses.round(9), is_free))
        self._bounded = self._order[: np.count_nonzero(~is_free)]
        with one_blas_thread():
            self._factor = np.linalg.cholesky(covariance[np.ix_(self._order, self._order)])
        self.box = self._box(self._bounded)

    @property
    def size(self) -> int:
        return len(self._mean)

    def to_inputs(self, u: Floats) -> Floats:
        own, x = u[:, self._order], np.empty(u.shape)
        own[:, : len(self._bounded)] = self.box.innovations(own[:, : len(self._bounded)])
        x[:, self._order] = np.einsum("nj,ij->ni", own, self._factor)
        return np.clip(x + self._mean, self._lower, self._upper)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        count, pulled = len(self._bounded), np.empty(u.shape)
        by_innovation, own = gradient[:, self._order] @ self._factor, u[:, self._bounded]
        pulled[:, self._order] = by_innovation
        for k, step in zip(self._bounded, _STEP * np.eye(count), strict=True):
            rise = self.box.innovations(own + step) - self.box.innovations(own - step)
            pulled[:, k] = (rise * by_innovation[:, :count]).sum(axis=1) / (2 * _STEP)
        return pulled

    def components(self) -> Sequence[Marginal]:
        return [_Component(self, k) for k in range(self.size)]

    def notes(self) -> Sequence[str]:
        return [f"Truncation removes {100 * (1 - self.box.mass):.3g}% of the distribution."]

    def _box(self, members: Any) -> _Box:
        lower, upper = ((end - self._mean)[members] for end in (self._lower, self._upper))
        return _Box(self._covariance[np.ix_(members, members)], lower, upper)


class _Component(Marginal):
    def __init__(self, law: TruncatedNormal, index: int) -> None:
        self._law, self._index = law, index

    @cached_property
    def _box(self) -> _Box:
        return self._law._box([self._index, *(k for k in self._law._bounded if k != self._index)])

    def to_inputs(self, u: Floats) -> Floats:
        law, k = self._law, self._index
        x = law._mean[k] + self._box.factor[0, 0] * self._box.innovations(u.reshape(-1, 1))
        return np.asarray(np.clip(x, law._lower[k], law._upper[k]).reshape(u.shape))

    def slope(self, u: Floats) -> Floats:
        return (self.to_inputs(u + _STEP) - self.to_inputs(u - _STEP)) / (2 * _STEP)


def truncated_normal(mean: Floats, covariance: Floats, bounds: object) -> Law:
    lower, upper = _bounds(bounds, len(mean))
    bounded = np.count_nonzero(np.isfinite(lower) | np.isfinite(upper))
    if not 1 <= bounded <= MOST_BOUNDED or len(mean) > MOST_COMPONENTS:
        raise InputError(
            f"truncate bounds {bounded:,} of {len(mean):,} components; it takes 1 to "
            f"{MOST_BOUNDED} of at most {MOST_COMPONENTS:,}. Give the others the bounds -inf and "
            "inf, or join truncated distributions by a copula."
        )
    with np.errstate(all="ignore"):
        law = TruncatedNormal(mean, covariance, lower, upper)
    if not law.box.mass > _LEAST_MASS:
        raise InputError(
            f"Under {_LEAST_MASS:.0e} of the distribution lies within these bounds; check the "
            "units of truncate, or widen it."
        )
    return law


def _bounds(given: Any, size: int) -> tuple[Floats, Floats]:
    """As [lower, upper], as a pair for each component, or as a table of lower and upper."""
    readings = []
    if isinstance(given, Mapping):
        if given.keys() <= {"lower", "upper"}:
            readings.append([given.get("lower"), given.get("upper")])
    elif np.iterable(given) and not isinstance(given, str):
        readings.append(list(given))
        if len(readings[0]) == size and all(
            np.ndim(pair) == 1 and len(pair) == 2 for pair in given
        ):
            readings.append(list(zip(*given, strict=True)))
    valid = [ends for reading in readings if (ends := _ends(reading, size)) is not None]
    table = "truncate = { lower = [0, 1], upper = [5, inf] }"
    if not valid:
        raise InputError(
            f"truncate cannot be {reprlib.repr(given)}; give lower and higher bounds, each one "
            f"number or a list of {size}, as in [0, inf] or {table}."
        )
    if not np.array_equal(valid[0], valid[-1]):
        raise InputError(
            f"truncate may hold the lower and the upper bounds, or a pair for each component; "
            f"say which, as in {table}."
        )
    return valid[0][0], valid[0][1]


def _ends(reading: Sequence[Any], size: int) -> Floats | None:
    try:
        ends = np.array(
            [
                [
                    far if end is None else end
                    for end in np.broadcast_to(np.array(side, object), size)
                ]
                for side, far in zip(reading, (-math.inf, math.inf), strict=True)
            ],
            dtype=float,
        )
    except (TypeError, ValueError, OverflowError):
        return None
    return ends if (ends[0] < ends[1]).all() else None
