"""The weighted sample that every sampling estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from relfw.arrays import Floats, Integers, Mask
from relfw.errors import InputError
from relfw.evaluator import ERROR_G
from relfw.inputs.law import Space

MAX_POINTS = 200_000
MAX_COORDINATES = 8_000_000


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
        """These points alone. It gives the same means of whatever is zero at the others."""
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
        """That of the sums of the columns of (n, k) terms, each a value times its weight."""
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


class SampleBuilder:
    """Collects batches of points in bounded memory.

    Past its capacity it keeps every failing or errored point that fits, the safe points closest
    to failure, and a random share of the rest, and reweights them so that means stay unbiased.
    """

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space = space
        self._rng = rng.spawn(1)[0]  # so that thinning never changes the estimator's points
        self.capacity = max(8, min(MAX_POINTS, MAX_COORDINATES // max(1, space.dimension)))
        self._sizes: list[int] = []
        self._draws: list[int] = []
        self._chained = False
        self._points = [np.empty((0, space.dimension))]
        # Rows of g, log weight, stratum, a uniform ticket that decides a point's fate, and unit.
        self._records = [np.empty((0, 5))]
        self._held = 0
        self._critical_share = self._safe_share = 1.0
        self._near = np.inf

    def add(self, u: Floats, g: Floats, log_weights: ArrayLike = 0.0, stratum: int = 0) -> None:
        """Add points with log(true density / density drawn from)."""
        self._add(u, g, log_weights, np.arange(len(g)), len(g), len(g), stratum)

    def add_chains(
        self,
        u: Floats,
        g: Floats,
        log_weights: ArrayLike,
        chains: Integers,
        n_chains: int,
        n_draws: int,
        stratum: int = 0,
    ) -> None:
        """Add points that are independent only between chains, which are numbered from 0.

        Their weighted sums estimate `n_draws` times a mean.
        """
        self._chained = True
        self._add(u, g, log_weights, chains, n_chains, n_draws, stratum)

    def _add(
        self,
        u: Floats,
        g: Floats,
        log_weights: ArrayLike,
        units: Integers,
        n_units: int,
        n_draws: int,
        stratum: int,
    ) -> None:
        units = units + sum(self._sizes)
        for counts, more in ((self._sizes, n_units), (self._draws, n_draws)):
            counts += [0] * (stratum + 1 - len(counts))
            counts[stratum] += more
        tickets = self._rng.random(len(g))
        keep = np.flatnonzero(tickets < self._chance(g))
        columns = np.broadcast_arrays(g, log_weights, stratum, tickets, units)
        self._points.append(u[keep])
        self._records.append(np.column_stack([column[keep] for column in columns]))
        self._held += len(keep)
        if self._held > self.capacity:
            self._thin()

    def build(self, counted: ArrayLike = True) -> WeightedSample:
        """The sample, from the strata that the mask `counted` selects."""
        counts = np.array([self._sizes, self._draws], dtype=np.intp)
        sizes, draws = counts * np.resize(np.asarray(counted, dtype=bool), max(1, counts.shape[1]))
        g, log_weights, labels, _, units = np.concatenate(self._records).T
        strata = labels.astype(np.intp)
        keep = sizes[strata] > 0
        log_weights = log_weights - np.log(self._chance(g) * max(1, draws.sum()))
        points = np.concatenate(self._points)[keep]
        chains = units[keep].astype(np.intp) if self._chained else None
        return WeightedSample(
            self._space, points, g[keep], log_weights[keep], strata[keep], sizes, chains
        )

    def _chance(self, g: Floats) -> Floats:
        chance = np.where(g < self._near, 1.0, self._safe_share)
        chance[_critical(g)] = self._critical_share
        return chance

    def _thin(self) -> None:
        records = np.concatenate(self._records)
        g, tickets = records[:, 0], records[:, 3]
        critical = _critical(g)
        eighth = self.capacity // 8
        self._critical_share = _cut(tickets[critical], 4 * eighth, self._critical_share)
        self._near = _cut(g[~critical], eighth, self._near)
        self._safe_share = _cut(tickets[~critical], eighth, self._safe_share)
        keep = tickets < self._chance(g)
        self._points = [np.concatenate(self._points)[keep]]
        self._records = [records[keep]]
        self._held = int(keep.sum())


def _critical(g: Floats) -> Mask:
    return np.asarray((g <= 0) | (g == ERROR_G))


def _cut(values: Floats, count: int, limit: float) -> float:
    """The limit, lowered if need be so that at most `count` values are below it."""
    return limit if len(values) <= count else min(limit, float(np.partition(values, count)[count]))
