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
_SPARSE_SHARE = 0.2


class _Batch(NamedTuple):
    u: Floats
    g: Floats
    log_weights: Floats
    strata: Integers
    units: Integers
    uniforms: Floats
    """One for each point, which stays for as long as its inclusion probability is above it."""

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
        self._failing_share = self._safe_share = 1.0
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
        rows, uniforms = self._admitted(g)
        if self._held + len(rows) > self.capacity:
            self._thin(g[rows], uniforms)
            stay = self._kept(g[rows], uniforms)
            rows, uniforms = rows[stay], uniforms[stay]
        if not len(rows):
            return
        weights = np.broadcast_to(np.asarray(log_weights, dtype=float), g.shape)[rows]
        strata = np.broadcast_to(np.intp(stratum), len(rows))
        units = earlier + (rows if chains is None else chains[rows])
        self._batches.append(_Batch(u.take(rows, 0), g[rows], weights, strata, units, uniforms))
        self._held += len(rows)

    def _admitted(self, g: Floats) -> tuple[Integers, Floats]:
        """The rows of a new batch that are kept, and their uniform values."""
        rng, share = self._rng, self._safe_share
        if share > _SPARSE_SHARE:
            uniforms = rng.random(len(g))
            rows = self._kept(g, uniforms)
            return rows, uniforms[rows]
        # Few ordinary points can stay, so draw those rather than a uniform value for each.
        special = (g < self._near) | _fails_or_errored(g)
        drawn = special.copy()
        drawn[rng.choice(len(g), rng.binomial(len(g), share), replace=False, shuffle=False)] = True
        rows = np.flatnonzero(drawn)
        uniforms = rng.random(len(rows)) * np.where(special[rows], 1.0, share)
        stay = self._kept(g[rows], uniforms)
        return rows[stay], uniforms[stay]

    def build(self, counted: ArrayLike = True) -> WeightedSample:
        """The sample, from the strata that the mask `counted` selects."""
        counts = np.array([self._sizes, self._draws], dtype=np.intp)
        sizes, draws = counts * np.resize(np.asarray(counted, dtype=bool), max(1, counts.shape[1]))
        wanted = [batch for batch in self._batches if sizes[batch.strata[:1]].all()]
        whole = _Batch(*map(np.concatenate, zip(*wanted, strict=True)))
        log_weights = whole.log_weights - np.log(
            self._inclusion_probability(whole.g) * max(1, draws.sum())
        )
        chains = whole.units if self._chained else None
        return WeightedSample(
            self._space, whole.u, whole.g, log_weights, whole.strata, sizes, chains
        )

    def _inclusion_probability(self, g: Floats) -> Floats:
        chance = np.where(g < self._near, 1.0, self._safe_share)
        chance[_fails_or_errored(g)] = self._failing_share
        return chance

    def _kept(self, g: Floats, uniforms: Floats) -> Integers:
        """The rows whose inclusion probability is above their uniform values."""
        failing, if_safe = _fails_or_errored(g), (g < self._near) | (uniforms < self._safe_share)
        return np.flatnonzero(failing & (uniforms < self._failing_share) | ~failing & if_safe)

    def _thin(self, new_g: Floats, new_uniforms: Floats) -> None:
        """Lower the inclusion probabilities until the points held and these new ones fit."""
        g = np.concatenate([*(batch.g for batch in self._batches), new_g])
        uniforms = np.concatenate([*(batch.uniforms for batch in self._batches), new_uniforms])
        failing = _fails_or_errored(g)
        eighth = self.capacity // 8
        self._failing_share = _cut(uniforms[failing], 4 * eighth, self._failing_share)
        self._near = _cut(g[~failing], eighth, self._near)
        self._safe_share = _cut(uniforms[~failing], eighth, self._safe_share)
        blank, *held = (batch.only(self._kept(batch.g, batch.uniforms)) for batch in self._batches)
        self._batches = [blank, *(batch for batch in held if len(batch.g))]
        self._held = sum(len(batch.g) for batch in self._batches)


def _fails_or_errored(g: Floats) -> Mask:
    return np.asarray((g <= 0) | (g == ERROR_G))


def _cut(values: Floats, count: int, limit: float) -> float:
    """The limit, lowered if need be so that at most `count` values are below it."""
    return limit if len(values) <= count else min(limit, float(np.partition(values, count)[count]))
