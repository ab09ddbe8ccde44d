"""Looks for failure regions that the surrogate does not know.

Probes test what the surrogate takes for safe: 27 (d + 1) of them, at most 150. They go far out, and
in few inputs they fill the gaps between the runs. A local search follows up a run that fails
unexpectedly and, in up to 6 inputs, a local minimum of g. A new region calls for more probes.
Probes at which g has no slope are followed up at once, by their sides.

Without a gradient, each step of a search takes d runs. Among many inputs the searches therefore
wait until `auto` would stop, since the learners have often explained the probes by then. Markov
chains first bring their starts in, and weed out those that show no mode.
"""

import math

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, Mask, NormalRadius
from relfw_plugins.estimators.auto.local_searches import DENSE_INPUTS, MOST_STARTS, LocalSearches
from relfw_plugins.toolkit.surrogates import annealing, exploration
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_PROBES_PER_INPUT, _MOST_PROBES = 27, 150
_MOST_PROBINGS = 5  # unless searches go on finding regions
# Probes that were placed for one Pf serve down to this share of it.
_SERVES = 1 / 30
# Up to here a failing run shows a region by itself, and gradients by differences are cheap.
_FEW_INPUTS = 12
_TRAINING_SHARE = 0.25  # of a round, for each of two kinds
_SHORT = 0.5  # in standard deviations
_MOST_CHAINS, _MOST_RECALLED = 5, 2000


class RegionSearch:
    def __init__(self, rng: np.random.Generator, runs: Runs, share: float = 1.0) -> None:
        """It makes this `share` of the usual probes."""
        self._rng, self._runs, self._share = rng, runs, share
        self.local = LocalSearches(rng, runs)
        self._calls = self.n_found = 0
        self._lacks_probes = False
        self.known_probes = np.empty(0, np.intp)
        """The rows of runs that stand in for as many of the first probes."""
        self.is_explored = False
        """Whether earlier runs of this model lie far out in all directions."""
        self._probed_for, self._probings = math.inf, 0
        self._failed_probes: set[bytes] = set()
        self._passed = runs.u[:0]

    @property
    def calls(self) -> int:
        return self._calls + self.local.calls

    @property
    def cut_short(self) -> bool:
        return self._lacks_probes or self.local.cut_short

    def covers(self, pf: float) -> bool:
        return not self._share or pf >= _SERVES * self._probed_for

    def probes(self, surrogate: Surrogate, pf: float) -> Floats:
        runs = self._runs
        # A new region calls for a shorter look, until they prove to be many.
        wanted = min(_PROBES_PER_INPUT * (runs.dimension + 1), _MOST_PROBES)
        wanted //= 2 if self._probings in (1, 2) else 1
        # Only what is taken for safe can hide a region.
        wanted = max(round(self._share * wanted * (1 - pf)) - len(self.known_probes), 0)
        allowed = min(wanted, runs.evaluator.remaining // 3)
        self._lacks_probes = allowed < wanted // 2
        self._probed_for, self._probings = pf, self._probings + 1
        u = exploration.probes(self._rng, surrogate, runs.u, pf, allowed)
        self._calls += len(u)
        return u

    def training_points(
        self, surrogate: Surrogate, pf: float, reach: float, size: int
    ) -> tuple[Floats, Floats]:
        """To join a round of this `size`: wide points, which show a mode, and tests to place it."""
        rng, runs = self._rng, self._runs
        count = min(int(_TRAINING_SHARE * size), _MOST_PROBES, runs.evaluator.remaining // 10)
        if not count or runs.table is not None or runs.gradient_cost <= DENSE_INPUTS:
            return runs.u[:0], runs.u[:0]
        n_wide = count if may_hide_modes(runs) and not self.is_explored else 0
        wide = exploration.wide_points(rng, runs.dimension, reach, n_wide)
        return wide, exploration.on_untested_modes(rng, surrogate, runs.u, self._passed, pf, count)

    def is_mode_misplaced(self, surrogate: Surrogate, tests: Floats, g: Floats) -> bool:
        """Whether tests have failed well short of the surrogate's limit state."""
        if not len(g):
            return False
        # By distance, since scores that are learnt from labels have no scale.
        is_short = surrogate.predict(tests)[1] > _SHORT * norm(surrogate.gradients(tests), axis=1)
        self._passed = np.vstack([self._passed, tests[is_short & (g > 0)]])
        return bool(np.count_nonzero(is_short & (g <= 0)) > 1)

    def follow_up(
        self,
        data: TrainingSet,
        surrogate: Surrogate,
        probes: Integers | None,
        pf: float,
        clear: float,
    ) -> bool:
        """After a round, search where that is cheap. Says whether a region that matters is new.

        The surrogate has not seen the `probes`. A score above `clear` is clearly safe.
        """
        runs, starts = self._runs, np.empty(0, np.intp)
        self.local.refit_half_spaces()
        if probes is None:
            probes = starts
        else:
            probes, self.known_probes = np.append(probes, self.known_probes), starts
            starts = self._new_minima(data)
            self._failed_probes.update(u.tobytes() for u in data.u[probes[data.failed[probes]]])
        if runs.dimension > DENSE_INPUTS and runs.gradient_cost <= _FEW_INPUTS:
            rows, scores = self._failures(data, surrogate)
            is_near = (data.relevance[rows] == 1) & (scores > 1.5 * clear)
            starts = np.append(rows[is_near | np.isin(rows, probes) & (scores > clear)], starts)
        regions = self.local.by_slope(starts, pf)
        unresolved = np.union1d(
            probes[data.tied[probes]], self.local.unresolved(starts, regions, pf)
        )
        regions += self.local.by_sides(unresolved, data, surrogate, pf, clear)

        rows = np.append(probes, np.arange(len(data.g), len(runs.g)))
        if not len(rows := rows[runs.g[rows] <= 0]):
            return False
        u, scores = runs.u[rows], surrogate.predict(runs.u[rows])[1]
        found = self._matter(regions, u, scores > clear, pf)
        if runs.dimension <= _FEW_INPUTS:
            radius = NormalRadius(runs.dimension).radius(-special.ndtri(min(pf / 100, 0.01)))
            found |= bool((norm(u[scores > clear], axis=1) < radius).any())
        return self._note(found, regions)

    def explain(self, data: TrainingSet, surrogate: Surrogate, pf: float, clear: float) -> bool:
        """Before stopping, search from the runs that the last surrogate does not explain."""
        runs = self._runs
        if runs.dimension <= DENSE_INPUTS or not self._share:
            return False
        short = self.local.unfollowed(np.flatnonzero(~data.tied & may_hide_modes(runs)))
        if len(short):
            short = short[annealing.falls_short(surrogate, data.u[short], data.g[short], data.unit)]
        rows = confirmed = self._confirmed_failures(data, surrogate, clear)
        if not len(rows) or not self.local.is_gradient_cheap:
            starts = short[np.argsort(data.g[short], kind="stable")[:_MOST_CHAINS]]
            ends = annealing.chain_ends(self._rng, runs, surrogate, starts, data.unit)
            self._calls += len(runs.g) - len(data.g)
            self.local.mark_followed(np.append(starts, np.arange(len(data.g), len(runs.g))))
            rows = np.append(ends, rows[~np.isin(rows, short)]) if len(ends) else rows
        before = len(runs.g)
        regions = self.local.by_slope(rows, pf)
        unresolved = self.local.unresolved(confirmed, regions, pf)
        regions += self.local.by_sides(unresolved, data, surrogate, pf, clear)

        u, g = runs.u[before:], runs.g[before:]
        if not len(u := u[(g <= 0) & (norm(u, axis=1) < data.reach)]):
            return False
        missed = surrogate.predict(u)[1] > clear / 2
        return self._note(self._matter(regions, u, missed, pf), regions)

    def fails_unexpectedly(self, u: Floats, surrogate: Surrogate, clear: float) -> bool:
        """Whether the model fails at any of these points that the surrogate calls clearly safe."""
        most = min(MOST_STARTS, self._runs.evaluator.remaining) if self._share else 0
        if not len(u) or not len(u := u[surrogate.predict(u)[1] > clear][:most]):
            return False
        self._calls += len(u)
        return bool((self._runs.values(u) <= 0).any())

    def _confirmed_failures(
        self, data: TrainingSet, surrogate: Surrogate, clear: float
    ) -> Integers:
        """Those that the surrogate calls safe, or probes that it puts deeper in failure than the
        origin is away: it may then only plunge towards them, far beyond the true limit state.
        """
        runs, (rows, scores) = self._runs, self._failures(data, surrogate)
        is_probe = np.array([u.tobytes() in self._failed_probes for u in data.u[rows]], dtype=bool)
        unexplained = (scores > clear) | is_probe & (scores < -norm(data.u[rows], axis=1))
        count = min(MOST_STARTS, runs.evaluator.remaining // 4)
        rows, scores = rows[unexplained][:count], scores[unexplained][:count]
        if not len(rows):
            return np.empty(0, np.intp)
        self.local.mark_followed(rows)
        # So far out it may only have misjudged a mode. One run tells, where a search takes 2 d.
        safer = np.maximum(scores, clear) + min(4 * clear - 1, 2)
        u = exploration.moved_to_score(surrogate, data.u[rows], safer)
        self._calls += len(u)
        return np.asarray(rows[runs.values(u, keep=False) <= 0])

    def _failures(self, data: TrainingSet, surrogate: Surrogate) -> tuple[Integers, Floats]:
        """The failing runs that a search could start from, and their scores, the highest first."""
        rows = self.local.unfollowed(np.flatnonzero(data.failed & ~data.tied)[-_MOST_RECALLED:])
        scores = surrogate.predict(data.u[rows])[1] if len(rows) else np.empty(0)
        order = np.argsort(-scores, kind="stable")
        return rows[order], scores[order]

    def _new_minima(self, data: TrainingSet) -> Integers:
        """An island lies at the bottom of a hollow, which a surrogate may fit and not reach."""
        if data.u.shape[1] > 2 * DENSE_INPUTS:
            return np.empty(0, np.intp)
        first = max(len(data.g) - 1000, 0)
        rows = self.local.unfollowed(
            first + exploration.local_minima(data.u[first:], data.g[first:])
        )
        return np.asarray(rows[:2][~data.tied[rows[:2]]])

    def _matter(self, regions: list[Polyhedron], failing: Floats, missed: Mask, pf: float) -> bool:
        """Whether those of them that the surrogate missed do, all together."""
        mass, runs = 0.0, self._runs
        for region in regions:
            closest, inside = region.closest(0.1), region.scores(failing) < 0
            is_new = inside.any() and missed[inside].mean() > 0.3
            if closest is not None and is_new and region.holds(runs.u, runs.g <= 0, runs.reach(pf)):
                mass += special.ndtr(-norm(closest))
        return bool(mass >= exploration.PROBED_SHARE * pf)

    def _note(self, found: bool, regions: list[Polyhedron]) -> bool:
        self.n_found += found
        is_sparse = self._runs.dimension > DENSE_INPUTS
        if found and is_sparse and (regions or self._probings < _MOST_PROBINGS):
            self._probed_for = math.inf
        return found


def may_hide_modes(runs: Runs) -> bool:
    """With many inputs and g alone, each region must be hit by chance before it can be learnt."""
    return runs.table is None and runs.gradient_cost > _FEW_INPUTS
