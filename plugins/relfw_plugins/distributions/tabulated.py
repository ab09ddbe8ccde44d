"""Marginals with no closed form, whose quantiles are piecewise polynomials in the normal score.

In a panel that no polynomial fits, and beyond the panels, the law's own quantiles are solved for.
"""

import math
import threading
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from relfw import kernels
from relfw.plugin import Floats, InputError, Marginal, Mask
from relfw_plugins.distributions.closed_forms import log_density
from relfw_plugins.distributions.quantiles import Curves, Quantiles, quietly

_END, _PANELS, _DEGREE = 9.0, 24, 14
_WIDTH = 2 * _END / _PANELS
# With both ends among the nodes, no step or kink can hide from the fit.
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_SCORES = _WIDTH * (np.arange(_PANELS)[:, None] + (_NODES + 1) / 2) - _END
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly(row[: k + 1]), (0, _DEGREE - k))
        for k, row in enumerate(np.eye(_DEGREE + 1))
    ]
).T
# Relative errors of a tail probability: of a fit, of a fit to a noisy law, and of a usable law.
_EXACT, _NOISY, _USABLE = 1e-11, 1e-6, 1e-3
_BULK = 3.0
_SCIPY = threading.Lock()  # SciPy is called with warnings off, which is not thread-safe


class Table:
    """The polynomials of one law; NaN for a panel that has none."""

    def __init__(self, curves: Curves) -> None:
        self.quantiles = Quantiles(curves)
        x, errors = (a.reshape(_SCORES.shape) for a in self.quantiles.at(_SCORES.ravel()))
        if not np.isfinite(x[np.abs(_SCORES) < _BULK]).all():
            raise InputError(
                f"The {curves.name} distribution's values overflow; check its parameters."
            )
        bounds = np.where(_SCORES > 0, curves.upper, curves.lower)
        # Next to a bound, the rounding of x itself is what limits the probability.
        rounded = np.abs(x - bounds) <= 1e-11 * np.maximum(self.quantiles.width, np.abs(x))
        self.reach = _reach((errors > _USABLE) & ~rounded)
        """The normal scores within which the law's probability functions can be trusted."""
        noise = np.where(np.isinf(bounds), errors, 0.0).max(axis=1)
        self.powers = _fitted(self.quantiles.stretched(x), np.clip(4 * noise, _EXACT, _NOISY))


def _reach(unsound: Mask) -> tuple[float, float]:
    scores = np.unique(_SCORES)
    low = _SCORES[unsound & (_SCORES < -_BULK)].max(initial=-math.inf)
    high = _SCORES[unsound & (_SCORES > _BULK)].min(initial=math.inf)
    inside = scores[(low < scores) & (scores < high)]
    return low if math.isinf(low) else inside[0], high if math.isinf(high) else inside[-1]


def _fitted(y: Floats, tolerance: Floats) -> Floats:
    with np.errstate(all="ignore"):
        middle = y[:, _DEGREE // 2]
        series = np.einsum("kn,pn->kp", _TO_SERIES, y - middle[:, None])
        least_slope = (np.diff(y) / np.diff(_SCORES)).min(axis=1)
        error = np.abs(series[-2:]).sum(axis=0) / least_slope * (1 + np.abs(_SCORES).max(axis=1))
        powers = np.einsum("jk,kp->jp", _TO_POWERS, series)
    powers[0] += middle
    powers[:, ~((least_slope > 0) & (error <= tolerance))] = np.nan
    return np.ascontiguousarray(powers.T)


@dataclass(frozen=True, eq=False)
class Tabulated(Marginal):
    """Column j is location[j] + scale[j] × the law of tables[j]."""

    tables: Sequence[Table]
    location: Any
    scale: Any
    ceiling: Any = math.inf
    """An upper bound that rounding must not pass."""

    thread_safe = True

    def to_inputs(self, u: Floats) -> Floats:
        u = np.clip(u, *self._columns.reach)
        y = self._polynomials(u, self._columns.powers)
        x = self._columns.anchor + self._columns.width * self._stretch.forward(y)
        for quantiles, cells in self._gaps(y):
            with _SCIPY:
                x[cells] = quantiles.at(u[cells])[0]
        return np.asarray(np.minimum(self.location + self.scale * x, self.ceiling))

    def slope(self, u: Floats) -> Floats:
        within = np.clip(u, *self._columns.reach)
        powers = self._columns.powers
        y = self._polynomials(within, powers)
        by_score = powers[:, :, 1:] * np.arange(1, _DEGREE + 1) * (2 / _WIDTH)
        slope = self._columns.width * self._stretch.slope(y) * self._polynomials(within, by_score)
        for quantiles, cells in self._gaps(y):
            log_pdf = quietly(quantiles.curves.logpdf, quantiles.at(within[cells])[0])
            # At the edge of a bounded law the input has stopped moving.
            log_pdf[~np.isfinite(log_pdf)] = np.inf
            slope[cells] = np.exp(log_density(within[cells]) - log_pdf)
        return np.where(within == u, self.scale * slope, 0.0)

    def _polynomials(self, u: Floats, powers: Floats) -> Floats:
        owners = self._columns.owner
        places = np.ascontiguousarray((u.reshape(-1, len(owners)).T + _END) / _WIDTH)
        return kernels.piecewise_polynomials(places, owners, powers).T.reshape(u.shape)

    def _gaps(self, y: Floats) -> Iterator[tuple[Quantiles, Any]]:
        """The cells that no polynomial covers, law by law."""
        cells = np.nonzero(np.isnan(y))
        owners = np.broadcast_to(self._columns.owner, y.shape)[cells]
        for owner in np.unique(owners):
            yield self._columns.tables[owner].quantiles, tuple(c[owners == owner] for c in cells)

    @cached_property
    def _columns(self) -> "_Columns":
        return _Columns(self.tables)

    @property
    def _stretch(self) -> Any:
        return self.tables[0].quantiles.stretch

    def moments(self) -> tuple[float, float]:
        formulas = self.tables[0].quantiles.curves.moments
        if formulas is None:
            return super().moments()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            mean, variance = formulas()
            return float(self.location + self.scale * mean), float(self.scale * np.sqrt(variance))

    def caveat(self, pf: float) -> str | None:
        low, high = self.tables[0].reach
        lost = float(special.ndtr(max(low, -high)))
        if not lost > pf / 100:
            return None
        sides = {"lower": low, "upper": -high}
        cut = " or ".join(side for side, score in sides.items() if special.ndtr(score) > pf / 100)
        return (
            f"SciPy cannot compute its {cut} tail past a "
            f"probability of {lost:.0e}, so failure beyond that is missed; if that tail matters, "
            "choose another distribution."
        )

    @property
    def family(self) -> Hashable:
        return id(self._stretch)

    @classmethod
    def stack(cls, marginals: Sequence[Self]) -> Self:
        numbers = np.array([(law.location, law.scale, law.ceiling) for law in marginals]).T.copy()
        return cls([law.tables[0] for law in marginals], *numbers)


class _Columns:
    """Several tables as arrays, so that all columns are looked up at once."""

    def __init__(self, tables: Sequence[Table]) -> None:
        places: dict[Table, int] = {}
        self.owner = np.array([places.setdefault(table, len(places)) for table in tables])
        self.tables = list(places)
        self.powers = np.stack([table.powers for table in self.tables])
        rows = [(t.quantiles.anchor, t.quantiles.width, *t.reach) for t in self.tables]
        self.anchor, self.width, *self.reach = np.array(rows)[self.owner].T.copy()
