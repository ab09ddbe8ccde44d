"""The weighted sample that every sampling estimator returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relfw.inputs.law import Space
from relfw.model.outputs import ERROR_G
from relfw.support.arrays import Floats, Integers, Mask
from relfw.support.errors import InputError
from relfw.support.frames import beside, data_frame
from relfw.support.log import logger

_NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """A result's `sample`: points whose weighted sums estimate means, such as Pf.

    It is aimed at failure, so it suits quantities that are zero at safe points. Do not read
    quantiles of g from it. Past 200,000 points or 8 million numbers, it is thinned.

    Attributes:
        points, standard_points: a row for each point, in the inputs' units and in standard space.
        g, log_weights: a value for each point.
        failed, errored: masks of the points that fail, and of the runs that gave no answer.
    """

    space: Space = field(repr=False)
    standard_points: Floats
    g: Floats
    log_weights: Floats
    strata: Integers
    """Strata are independent. Before any thinning, stratum s held `stratum_sizes[s]` independent
    units: points or, if `chains` is given, all the points of one chain."""
    stratum_sizes: Integers
    chains: Integers | None = None
    pool_shares: Floats | None = None
    """For points picked from a finite random pool: by stratum, the share of the pool picked."""
    _is_whole: bool = field(default=True, repr=False)
    """False after `only`, whose caller vouches that nothing lies beyond these points."""
    _names: Sequence[str] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.g)

    @cached_property
    def points(self) -> Floats:
        """The (n, d) points in the inputs' units."""
        return self.space.transform.to_inputs(self.standard_points)

    @property
    def failed(self) -> Mask:
        return self.g <= 0

    @property
    def errored(self) -> Mask:
        """The points at which the model crashed or gave NaN."""
        return np.asarray(np.abs(self.g) == ERROR_G)

    @property
    def shares(self) -> Floats:
        """The weights, scaled to add up to one."""
        weights = np.exp(self.log_weights - self.log_weights.max(initial=-np.inf))
        return np.asarray(weights / weights.sum())

    @property
    def effective_size(self) -> float:
        """How many points of equal weight would tell as much, were they independent."""
        return float(1 / (self.shares**2).sum()) if len(self) else 0.0

    def to_frame(self) -> Any:
        """A pandas table with a row for each point: the inputs, `g`, `failed` and `weight`."""
        names = self._names or [f"x{k + 1}" for k in range(self.points.shape[1])]
        own = {
            "g": np.where(self.errored, np.nan, self.g),
            "failed": self.failed,
            "weight": np.exp(self.log_weights),
        }
        return data_frame(beside(dict(zip(names, self.points.T, strict=True)), own))

    def only(self, rows: Mask | Integers) -> WeightedSample:
        """The sample of these points. A quantity that is zero at the others keeps its mean."""
        return replace(
            self,
            standard_points=self.standard_points[rows],
            g=self.g[rows],
            log_weights=self.log_weights[rows],
            strata=self.strata[rows],
            chains=None if self.chains is None else self.chains[rows],
            _is_whole=False,
        )

    def mean(self, values: ArrayLike) -> tuple[float, float]:
        """The mean of a quantity given at each point, and its standard error.

        For a quantity that is not zero at safe points, the error includes how coarse the sample is.
        """
        values = np.asarray(values, dtype=float)
        if values.shape != self.g.shape:
            raise InputError(
                f"mean takes one value a point, shape {self.g.shape}, not {values.shape}."
            )
        counted = values != 0
        if not counted.any():
            return 0.0, 0.0
        # Scaled, so that the squares of tiny weights do not underflow.
        top = self.log_weights[counted].max()
        terms = values * np.exp(np.minimum(self.log_weights - top, 0))
        error = max(self.covariance(terms[:, None])[0, 0], 0) ** 0.5
        mean, error = float(np.exp(top) * terms.sum()), float(np.exp(top) * error)
        if not (self._is_whole and (counted & ~self.failed & ~self.errored).any()):
            return mean, error
        coarseness = self._coarseness(values) if np.isfinite(mean) else 0.0
        if coarseness > max(2 * error, abs(mean) / 2):
            logger.warning(
                "The sample is aimed at failure, and has too few points on the safe side to tell "
                "this mean; its standard error is widened to match. Use the sample of "
                "'monte-carlo', or estimate the event as a limit state of its own."
            )
        return mean, max(error, coarseness)

    def _coarseness(self, values: Floats) -> float:
        """How far the mean could move for lack of points, which no spread among them shows.

        Away from the limit state one point may stand for much of the distribution, or none may.
        """
        order = np.argsort(self.g)
        values, weights = values[order], np.exp(self.log_weights[order])
        # Light points among heavy ones tell little, so the heavy ones are also taken alone.
        heavy = weights >= np.maximum.accumulate(weights) / 2
        swings = weights * _gaps(values, _NEIGHBOURS), weights[heavy] * _gaps(values[heavy], 1)
        unseen = max(1 - weights.sum(), 0) * np.abs(values[heavy][-_NEIGHBOURS:]).max()
        return float(max(*map(np.max, swings), unseen))

    def covariance(self, terms: Floats) -> Floats:
        """The covariance of the column sums of (n, k) terms, each a value times its weight."""
        units, strata = self._units
        if units is not None:
            terms = np.column_stack([np.bincount(units, column) for column in terms.T])
        sizes = self.stratum_sizes
        sums = np.column_stack([np.bincount(strata, column, len(sizes)) for column in terms.T])
        # A lone unit has no spread to measure; its square bounds its variance.
        freedom = np.maximum(sizes - 1, 1)
        factors = sizes / freedom + (0 if self.pool_shares is None else self.pool_shares)
        squares = (terms.T * factors[strata]) @ terms
        return np.asarray(squares - (sums.T * ((sizes > 1) / freedom)) @ sums)

    @cached_property
    def _units(self) -> tuple[Integers | None, Integers]:
        """Each point's unit, unless it is its own, and each unit's stratum."""
        if self.chains is None:
            return None, self.strata
        _, first, units = np.unique(self.chains, return_index=True, return_inverse=True)
        return units, self.strata[first]


def _gaps(values: Floats, reach: int) -> Floats:
    """How far each value is from those beside it, which its point might as well have had."""
    padded = np.pad(values, reach, "edge")
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    return np.asarray(np.maximum(nearby.max(axis=1) - values, values - nearby.min(axis=1)))
