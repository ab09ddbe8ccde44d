"""The weighted sample that every sampling estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from relfw.inputs.law import Space
from relfw.model.outputs import ERROR_G
from relfw.support.arrays import Floats, Integers, Mask
from relfw.support.errors import InputError


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Points whose weighted sums estimate means under the inputs' own law.

    Strata are independent of each other. Stratum s held `stratum_sizes[s]` independent units
    before any thinning; a unit is a point or, if `chains` is given, all the points of one chain.
    """

    space: Space = field(repr=False)
    standard_points: Floats
    g: Floats
    log_weights: Floats
    strata: Integers
    stratum_sizes: Integers
    chains: Integers | None = None
    pool_shares: Floats | None = None
    """For points picked from a finite random pool: by stratum, the share of the pool picked."""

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

    def only(self, rows: Mask | Integers) -> WeightedSample:
        """The sample of these points. A quantity that is zero at the others keeps its mean."""
        return replace(
            self,
            standard_points=self.standard_points[rows],
            g=self.g[rows],
            log_weights=self.log_weights[rows],
            strata=self.strata[rows],
            chains=None if self.chains is None else self.chains[rows],
        )

    def mean(self, values: ArrayLike) -> tuple[float, float]:
        """The mean of a quantity given at each point, and its standard error."""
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
        return float(np.exp(top) * terms.sum()), float(np.exp(top) * error)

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
