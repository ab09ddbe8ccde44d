"""Builds a weighted sample from batches, in bounded memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relfw.inputs.law import Space
from relfw.model.outputs import ERROR_G
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats, Integers, Mask

MAX_POINTS = 200_000
MAX_COORDINATES = 8_000_000
_FEW = 0.2


class _Batch(NamedTuple):
    u: Floats
    g: Floats
    log_weights: Floats
    strata: Integers
    units: Integers
    tickets: Floats
    """Uniform values; a point stays for as long as its chance is above its ticket."""

    def only(self, rows: Integers) -> "_Batch":
        return _Batch._make(column.take(rows, 0) for column in self)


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
        none, no_rows = np.empty(0), np.empty(0, np.intp)
        self._batches = [_Batch(np.empty((0, space.dimension)), none, none, no_rows, no_rows, none)]
        self._held = 0
        self._critical_share = self._safe_share = 1.0
        self._near = np.inf

    def add(self, u: Floats, g: Floats, log_weights: ArrayLike = 0.0, stratum: int = 0) -> None:
        """Add points with log(true density / density drawn from)."""
        self._add(u, g, log_weights, None, len(g), len(g), stratum)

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
        chains: Integers | None,
        n_units: int,
        n_draws: int,
        stratum: int,
    ) -> None:
        earlier = sum(self._sizes)
        for counts, more in ((self._sizes, n_units), (self._draws, n_draws)):
            counts += [0] * (stratum + 1 - len(counts))
            counts[stratum] += more
        rows, tickets = self._admitted(g)
        if self._held + len(rows) > self.capacity:
            self._thin(g[rows], tickets)
            stay = self._lucky(g[rows], tickets)
            rows, tickets = rows[stay], tickets[stay]
        if not len(rows):
            return
        weights = np.broadcast_to(np.asarray(log_weights, dtype=float), g.shape)[rows]
        strata = np.broadcast_to(np.intp(stratum), len(rows))
        units = earlier + (rows if chains is None else chains[rows])
        self._batches.append(_Batch(u.take(rows, 0), g[rows], weights, strata, units, tickets))
        self._held += len(rows)

    def _admitted(self, g: Floats) -> tuple[Integers, Floats]:
        """The lucky rows of a new batch, and their tickets."""
        rng, share = self._rng, self._safe_share
        if share > _FEW:
            tickets = rng.random(len(g))
            rows = self._lucky(g, tickets)
            return rows, tickets[rows]
        # Few ordinary points can stay, so draw those rather than a ticket for each.
        special = (g < self._near) | _critical(g)
        drawn = special.copy()
        drawn[rng.choice(len(g), rng.binomial(len(g), share), replace=False, shuffle=False)] = True
        rows = np.flatnonzero(drawn)
        tickets = rng.random(len(rows)) * np.where(special[rows], 1.0, share)
        stay = self._lucky(g[rows], tickets)
        return rows[stay], tickets[stay]

    def build(self, counted: ArrayLike = True) -> WeightedSample:
        """The sample, from the strata that the mask `counted` selects."""
        counts = np.array([self._sizes, self._draws], dtype=np.intp)
        sizes, draws = counts * np.resize(np.asarray(counted, dtype=bool), max(1, counts.shape[1]))
        wanted = [batch for batch in self._batches if sizes[batch.strata[:1]].all()]
        whole = _Batch(*map(np.concatenate, zip(*wanted, strict=True)))
        log_weights = whole.log_weights - np.log(self._chance(whole.g) * max(1, draws.sum()))
        chains = whole.units if self._chained else None
        return WeightedSample(
            self._space, whole.u, whole.g, log_weights, whole.strata, sizes, chains
        )

    def _chance(self, g: Floats) -> Floats:
        chance = np.where(g < self._near, 1.0, self._safe_share)
        chance[_critical(g)] = self._critical_share
        return chance

    def _lucky(self, g: Floats, tickets: Floats) -> Integers:
        """The rows whose chance is above their tickets."""
        critical, if_safe = _critical(g), (g < self._near) | (tickets < self._safe_share)
        return np.flatnonzero(critical & (tickets < self._critical_share) | ~critical & if_safe)

    def _thin(self, new_g: Floats, new_tickets: Floats) -> None:
        """Lower the chances until the points held and these new ones fit."""
        g = np.concatenate([*(batch.g for batch in self._batches), new_g])
        tickets = np.concatenate([*(batch.tickets for batch in self._batches), new_tickets])
        critical = _critical(g)
        eighth = self.capacity // 8
        self._critical_share = _cut(tickets[critical], 4 * eighth, self._critical_share)
        self._near = _cut(g[~critical], eighth, self._near)
        self._safe_share = _cut(tickets[~critical], eighth, self._safe_share)
        blank, *held = (batch.only(self._lucky(batch.g, batch.tickets)) for batch in self._batches)
        self._batches = [blank, *(batch for batch in held if len(batch.g))]
        self._held = sum(len(batch.g) for batch in self._batches)


def _critical(g: Floats) -> Mask:
    return np.asarray((g <= 0) | (g == ERROR_G))


def _cut(values: Floats, count: int, limit: float) -> float:
    """The limit, lowered if need be so that at most `count` values are below it."""
    return limit if len(values) <= count else min(limit, float(np.partition(values, count)[count]))
