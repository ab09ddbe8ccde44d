"""The runs so far, in the form that the learners take."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relfw.plugin import ERROR_G, Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.features import OwnUnits

# A run counts half as much as one on the limit state at this margin, in standard deviations.
_NEAR = 1.5
# A value this many times the usual size is a code for "far off", as an infinite one is.
_CODE = 1e9
_TIES = 3
LEAST_RUNS = 3  # for any fit
_USUAL_BETA = 3.0
_FEW_VALUES = 30
_FADING = 12  # the power of the radius by which far runs lose weight


@dataclass(frozen=True, eq=False)
class Table:
    """Margins of some of the runs, each column in units of about its slope."""

    rows: Integers
    margins: Floats
    units: Floats
    rule: Callable[[Floats], Floats] | None = None
    """What makes g of them; None if it is the least."""

    def of_runs(self, kept: Mask) -> "Table":
        own = kept[self.rows]
        return replace(self, rows=kept.cumsum()[self.rows[own]] - 1, margins=self.margins[own])

    def governing(self, margins: Floats) -> Integers:
        if self.rule is None:
            return np.asarray(margins.argmin(axis=1))
        return np.asarray((margins == self.rule(margins)[:, None]).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class TrainingSet:
    u: Floats
    g: Floats
    own_units: OwnUnits
    unit: float
    """About the slope of g at the limit state."""
    margins: Table | None
    gradient_points: Floats
    gradients: Floats
    """The model's own if it has any, or else those of the last surrogate."""
    error: float
    """That of the last surrogate near the limit state, in standard deviations."""
    reach: float
    """The radius beyond which next to nothing of Pf lies."""
    whole_table: Table | None = None
    """The `margins`, and those too that have never come near to governing."""
    coordinate_weights: Floats | None = None
    """How much each coordinate is expected to matter; None if all alike."""
    lifted: Callable[[Floats], Floats] | None = None
    """Takes points to the space of an elliptical law; None if the law is normal."""

    @property
    def failed(self) -> Mask:
        return self.g <= 0

    def without(self, rows: Integers) -> "TrainingSet":
        kept = np.isin(np.arange(len(self.g)), rows, invert=True)
        margins, whole = (
            table and table.of_runs(kept) for table in (self.margins, self.whole_table)
        )
        return replace(self, u=self.u[kept], g=self.g[kept], margins=margins, whole_table=whole)

    @cached_property
    def censored(self) -> Mask:
        """Runs that say only their side: labels, codes, crashes, and plateaus at the ends."""
        odd = ~is_ordinary(self.g)
        for end in (self.g[~odd].min(initial=np.inf), self.g[~odd].max(initial=-np.inf)):
            if np.count_nonzero(self.g == end) >= max(_TIES, len(self.g) // 20):
                odd |= self.g == end
        # A failing value that has most of the ties is no rounding: it stands for a collapse.
        values, counts = np.unique(self.g[~odd], return_counts=True)
        is_plateau = (values <= 0) & (counts >= _TIES) & (2 * (counts - 1) > (counts - 1).sum())
        odd |= np.isin(self.g, values[is_plateau])
        return np.asarray(odd)

    @cached_property
    def tied(self) -> Mask:
        """Runs at which g shows no slope: censored ones, or all if it has coarse steps."""
        return self.censored | (len(np.unique(self.g)) <= min(len(self.g) // 4, _FEW_VALUES))

    @cached_property
    def relevance(self) -> Floats:
        """The weight of a run by its place. Probes lie so far out that they would bend any fit.

        Bounded inputs do not go far, whatever their coordinates.
        """
        radii = np.minimum(*(np.linalg.norm(v, axis=1) for v in (self.u, self.own_units(self.u))))
        enough = np.sort(radii[~self.censored])[: self.u.shape[1] + 10].max(initial=self.reach)
        # Under a heavy tail, a huge g is no code: the probe's inputs are as huge.
        is_huge = ~is_ordinary(self.g) & (np.abs(self.g) < ERROR_G) & (self.lifted is not None)
        return np.where(self.tied & ~is_huge, 1.0, (enough / np.maximum(radii, enough)) ** _FADING)

    @cached_property
    def y(self) -> Floats:
        """g over its unit; ±1 where it is censored."""
        g, failed = np.where(self.censored, 0.0, self.g), self.failed
        # Where g has steps, the limit state lies midway between two of them.
        edges = self.g[failed].max(initial=-np.inf), self.g[~failed].min(initial=np.inf)
        if np.isfinite(edges).all() and any(np.count_nonzero(g == e) >= _TIES for e in edges):
            g = g - np.mean(edges)
        return np.where(self.censored, np.where(failed, -1.0, 1.0), g / self.unit)

    @cached_property
    def table(self) -> Table:
        """The margins, or g as the only one."""
        if self.margins is not None:
            return self.margins
        rows = np.flatnonzero(~self.censored)
        if len(rows) < max(min(self.u.shape[1], len(self.g) / 2), LEAST_RUNS):
            rows = np.arange(len(self.g))
        return Table(rows, self.y[rows, None], np.array([self.unit]))


def nearness(margins: Floats) -> Floats:
    """The weight of a run in a fit: far from the limit state, only relative errors count."""
    return np.asarray(1 / (1 + np.minimum(np.abs(margins) / _NEAR, 1e6) ** 2))


def is_ordinary(g: Floats) -> Mask:
    sizes = np.abs(g[(np.abs(g) < ERROR_G) & (g != 0)])
    usual = float(np.quantile(sizes, 0.4, method="lower")) if len(sizes) else 1.0
    return np.asarray(np.abs(g) < min(_CODE * usual, ERROR_G))


def usual_slopes(values: Floats) -> Floats:
    """For each column of values at typical points, a first guess at its slope."""
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84], axis=0)
    slopes = np.maximum(np.abs(middle) / (2 * _USUAL_BETA), (high - low) / 2)
    return np.where(slopes > 0, slopes, 1.0)
