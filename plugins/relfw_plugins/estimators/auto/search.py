"""Decides when to probe for unknown failure regions, and which surprises to search from.

Before it stops, `auto` tests what the surrogate takes for safe, with 27 (d + 1) probes, at most
150. They go far out, and in few inputs they fill the gaps between the runs. A local search follows
up a probe that fails unexpectedly and, in up to 6 inputs, a local minimum of g. Where g is flat, as
with labels, random moves lead inwards from the probe instead. If a new region is found, more probes
follow.

When `auto` would stop, searches follow up every failing run that the last surrogate calls safe.
Without a gradient, each step of a search takes d runs. Among many inputs it therefore waits until
then, since the learners have often explained the probe by that time.
"""

import math

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, Mask, NormalRadius
from relfw_plugins.toolkit.sampling.designs import moved
from relfw_plugins.toolkit.surrogates import exploration
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron, TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_PROBES_PER_INPUT, _MOST_PROBES, _MOST_PROBINGS, _MOST_SEARCHED_PROBINGS = 27, 150, 5, 15
# Probes that were placed for one Pf serve down to this share of it.
_SERVES = 1 / 30
# Up to here a failing run shows a region by itself, and gradients by differences are cheap.
FEW_INPUTS = 12
# Up to here probes are dense enough for a Gaussian process to learn a region with no search.
DENSE_INPUTS = 3
MOVE = 0.44
_INWARD_STEPS, _INWARD_POINTS = 2, 30
_MOST_RETREATS = 16
_MOST_RECALLED = 2000
_COSTLY_SHARE = 0.25  # of all calls, the most for searches with costly gradients


class RegionSearch:
    def __init__(self, rng: np.random.Generator, runs: Runs) -> None:
        self._rng, self._runs = rng, runs
        self.planes = TangentPlanes()
        self.cut_short = False
        self.has_given_up = False
        """Whether it stopped probing while that still found regions."""
        self.share = 1.0
        """How many of the usual probes it makes."""
        self._probed_for, self._probings = math.inf, 0
        self._probe_calls = self._search_calls = 0
        self._followed: set[bytes] = set()
        self.known_probes = np.empty(0, np.intp)
        """The rows of runs that stand in for as many of the first probes."""

    @property
    def calls(self) -> int:
        return self._probe_calls + self._search_calls

    @property
    def has_looked(self) -> bool:
        return self.calls > 0

    def covers(self, pf: float) -> bool:
        return pf >= _SERVES * self._probed_for

    def probes(self, surrogate: Surrogate, pf: float) -> Floats:
        runs = self._runs
        # A new region calls for a shorter look, until they prove to be many.
        wanted = min(_PROBES_PER_INPUT * (runs.dimension + 1), _MOST_PROBES)
        wanted //= 2 if self._probings in (1, 2) else 1
        wanted = max(int(self.share * wanted) - len(self.known_probes), 0)
        allowed = min(wanted, runs.evaluator.remaining // 3)
        self.cut_short = allowed < wanted // 2
        self._probed_for, self._probings = pf, self._probings + 1
        u = exploration.probes(self._rng, surrogate, runs.u, pf, allowed)
        self._probe_calls += len(u)
        return u

    def search(self, u: Floats, g: Floats, pf: float) -> list[Polyhedron]:
        runs, before = self._runs, self._runs.evaluator.spent
        steps = 5 if runs.gradient_cost <= 30 else 2
        regions = exploration.follow_up(self._rng, runs, u, g, pf, steps)
        self.planes.regions += regions
        self._search_calls += runs.evaluator.spent - before
        return regions

    def follow_up(
        self,
        data: TrainingSet,
        n_learnt: int,
        surrogate: Surrogate,
        probes: Integers | None,
        pf: float,
        clear: float,
    ) -> bool:
        """Search from surprises, and say whether a region that matters was unknown.

        The surrogate has seen the first `n_learnt` rows of the `data`, and `probes` are others.
        A score above `clear` is clearly safe.
        """
        runs, surprises = self._runs, np.zeros(len(data.g))
        if probes is not None:
            probes, self.known_probes = np.append(probes, self.known_probes), probes[:0]
            if runs.gradient_cost <= FEW_INPUTS:
                surprises[probes] = self._surprises(data, surrogate, probes, clear)
            surprises[self._new_minima(data)] = 1.0
        # Failing runs that the surrogate has lost sight of.
        rows = missed_failures(data, surrogate, 1.5 * clear, self._followed)
        rows = rows[(rows < n_learnt) | (runs.gradient_cost <= FEW_INPUTS)]
        surprises[rows[data.relevance[rows] == 1]] = 20.0
        surprises[data.tied | (data.failed & (runs.dimension <= DENSE_INPUTS))] = 0
        regions = self._search_from(data, surprises, self._most_searches, pf)
        flat = data.u[:0] if probes is None else data.u[probes[(data.tied & data.failed)[probes]]]
        if len(flat):
            flat = flat[surrogate.predict(flat)[1] > 0]
        if runs.dimension > DENSE_INPUTS:
            self._move_inwards(flat, surrogate, clear)

        rows = np.arange(len(data.g), len(runs.g))
        rows = rows if probes is None else np.append(probes, rows)
        if not len(rows := rows[runs.g[rows] <= 0]):
            return False
        missed = surrogate.predict(runs.u[rows])[1] > clear
        found = self._matter(regions, runs.u[rows], missed, pf)
        if runs.dimension <= FEW_INPUTS:
            radius = NormalRadius(runs.dimension).radius(-special.ndtri(min(pf / 100, 0.01)))
            found |= bool((norm(runs.u[rows[missed]], axis=1) < radius).any())
        # No search can start where g is flat, so the learners get more probes to go by.
        found |= len(flat) > 2
        if found and runs.dimension > DENSE_INPUTS:
            if self._probings < (_MOST_SEARCHED_PROBINGS if regions else _MOST_PROBINGS):
                self._probed_for = math.inf
            self.has_given_up = bool(regions) and self._probings >= _MOST_SEARCHED_PROBINGS
        return found

    def explain(self, data: TrainingSet, surrogate: Surrogate, pf: float, clear: float) -> bool:
        """Search from the failing runs that the last surrogate calls safe, however far out.

        Says whether a region that matters was unknown.
        """
        runs, surprises = self._runs, np.zeros(len(data.g))
        rows = missed_failures(data, surrogate, clear, self._followed)
        if runs.dimension <= DENSE_INPUTS or not len(rows):
            return False
        scores = np.zeros(len(data.g))
        scores[rows] = surrogate.predict(data.u[rows])[1]
        rows = rows[np.argsort(-scores[rows], kind="stable")]
        rows = rows[: min(_MOST_RETREATS, runs.evaluator.remaining // 4)]
        self._followed.update(data.u[row].tobytes() for row in rows)
        rows = rows[self._fail_by_another_mode(data.u[rows], surrogate, min(4 * clear - 1, 2))]
        surprises[rows] = scores[rows]
        regions = self._search_from(data, surprises, max(self._most_searches, 4), pf)

        u, g = runs.u[len(data.g) :], runs.g[len(data.g) :]
        if not len(failing := u[(g <= 0) & (norm(u, axis=1) < data.reach)]):
            return False
        missed = surrogate.predict(failing)[1] > clear
        if found := self._matter(regions, failing, missed, pf):
            self._probed_for = math.inf
        return found

    def _fail_by_another_mode(self, u: Floats, surrogate: Surrogate, distance: float) -> Mask:
        """Whether they still fail when moved so far away from the nearest mode that it knows.

        So far out, it may only have misjudged that mode. One run tells, where a search takes 2 d.
        """
        if not len(u):
            return np.zeros(0, dtype=bool)
        for _ in range(4):
            slopes = surrogate.gradients(u)
            u = u + distance / 4 * slopes / (norm(slopes, axis=1, keepdims=True) + 1e-300)
        self._search_calls += len(u)
        return self._runs.values(u, keep=False) <= 0

    def _search_from(
        self, data: TrainingSet, surprises: Floats, most: int, pf: float
    ) -> list[Polyhedron]:
        starts = exploration.starts_among(data.u, surprises, most)
        self._followed.update(data.u[row].tobytes() for row in starts)
        return self.search(data.u[starts], data.g[starts], pf) if starts else []

    def _move_inwards(self, failing: Floats, surrogate: Surrogate, clear: float) -> None:
        """Markov moves from failing probes where g is flat, within what the surrogate calls safe.

        A learner would put the limit state just inside those probes, however near it really is.
        """
        runs, seeds = self._runs, failing[:0]
        for _ in range(_INWARD_STEPS):
            if len(failing):
                seeds = np.vstack([seeds, failing[surrogate.predict(failing)[1] > clear]])
            if not len(seeds) or runs.evaluator.remaining < 5 * _INWARD_POINTS:
                return
            nearest = np.argsort(norm(seeds, axis=1), kind="stable")[: _INWARD_POINTS // 5]
            moves = self._rng.uniform(0.7, 1.6, (_INWARD_POINTS, 1)) * MOVE
            u = moved(self._rng, seeds[np.resize(nearest, _INWARD_POINTS)], moves)
            failing = u[runs.values(u) <= 0]
            self._search_calls += len(u)

    @property
    def _most_searches(self) -> int:
        runs = self._runs
        if runs.gradient_cost <= FEW_INPUTS:
            return 24 if runs.has_gradient and runs.dimension > DENSE_INPUTS else 4
        return 2 * (self._search_calls <= _COSTLY_SHARE * runs.evaluator.spent)

    def _surprises(
        self, data: TrainingSet, surrogate: Surrogate, rows: Integers, clear: float
    ) -> Floats:
        """About 10 for probes that fail against the surrogate's word, and otherwise zero."""
        if not len(rows):
            return np.empty(0)
        (values, scores), g = surrogate.predict(data.u[rows]), np.clip(data.g[rows], -1e150, 1e150)
        shortfalls = np.arcsinh(values / data.unit) - np.arcsinh(g / data.unit)
        return np.where((g <= 0) & (scores > clear), 10 + shortfalls - np.median(shortfalls), 0)

    def _new_minima(self, data: TrainingSet) -> list[int]:
        """An island lies at the bottom of a hollow, which a surrogate may fit and not reach."""
        if data.u.shape[1] > 2 * DENSE_INPUTS:
            return []
        first = max(len(data.g) - 1000, 0)
        rows = first + exploration.local_minima(data.u[first:], data.g[first:])
        return [int(row) for row in rows if data.u[row].tobytes() not in self._followed][:2]

    def _matter(self, regions: list[Polyhedron], failing: Floats, missed: Mask, pf: float) -> bool:
        """Whether those of them that the surrogate missed do, all together."""
        mass = 0.0
        for region in regions:
            closest, inside = region.closest(0.1), region.scores(failing) < 0
            is_new = inside.any() and missed[inside].mean() > 0.3
            if closest is not None and is_new and region.holds(self._runs.u, self._runs.g <= 0):
                mass += special.ndtr(-norm(closest))
        return mass >= exploration.PROBED_SHARE * pf


def may_hide_modes(runs: Runs) -> bool:
    """With many inputs and g alone, each region must be hit by chance before it can be learnt."""
    return runs.table is None and runs.gradient_cost > FEW_INPUTS


def missed_failures(
    data: TrainingSet, surrogate: Surrogate, clear: float, passed_over: set[bytes]
) -> Integers:
    """The rows of failing runs, where g has a slope, that have a score above `clear`."""
    rows = np.flatnonzero(data.failed & ~data.tied)[-_MOST_RECALLED:]
    rows = np.array([row for row in rows if data.u[row].tobytes() not in passed_over], int)
    return rows[surrogate.predict(data.u[rows])[1] > clear] if len(rows) else rows
