"""Runs the model where the process expects safety, and follows up what surprises it."""

import math
from contextlib import suppress

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import BudgetExhausted, Floats
from relfw_plugins.estimators.active_learning.learning import FEW_INPUTS, Learning
from relfw_plugins.estimators.active_learning.posterior import Posterior
from relfw_plugins.toolkit.search.probes import draw_probes, first_distinct
from relfw_plugins.toolkit.search.region_finder import ASSUMED_PFS
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.search.roots import bisect_rays
from relfw_plugins.toolkit.surrogates import exploration
from relfw_plugins.toolkit.surrogates.exploration import PROBED_SHARE

_MOST_ROUNDS, _SETTLED = 5, 0.3  # a change of the logarithm of Pf
_LEADS, _SEARCH_STEPS = 3, 3


class Probing:
    def __init__(self, learning: Learning) -> None:
        self._learning, self._runs, self._rng = learning, learning.runs, learning.rng
        self._evaluator = learning.runs.evaluator
        self.calls = 0
        self.unforeseen = 0.0
        """The first-order probability of regions that the process had no sign of."""
        self.is_unsettled = False
        """Whether every round of probes found something new."""

    def find_failure(self) -> None:
        """Follow the process, and where that leads nowhere, probe ever further out."""
        learning = self._learning
        for pf in (None, *ASSUMED_PFS):
            if not learning.knows_failure:
                learning.step()
            if pf and not learning.knows_failure:
                self._probe_blindly(pf)

    def test_safety(self, count: int) -> None:
        """Probe, and learn again, until a round of probes changes little."""
        learning, runs = self._learning, self._runs
        count = min(count, 60 * runs.dimension, 280)
        for _ in range(_MOST_ROUNDS):
            count = min(count, self._evaluator.remaining // 2)
            if not (count and (posterior := learning.posterior)):
                return
            pf, before = learning.pf, self._evaluator.spent
            u = exploration.probes(self._rng, posterior.kriged, runs.u, pf, count)
            if not len(u):
                return
            with self._evaluator.stage("probing"):
                self._follow_up(posterior, u, runs.values(u))
            self.calls += self._evaluator.spent - before
            learning.refit()
            learning.learn()
            if self.unforeseen or abs(math.log(learning.pf / pf)) < _SETTLED:
                return
            count = max(count // 2, 1)
        self.is_unsettled = True

    def _probe_blindly(self, pf: float) -> None:
        runs, before = self._runs, self._evaluator.spent
        if not (count := min(8 * runs.dimension, self._evaluator.remaining // 3)):
            return
        normal = self._rng.standard_normal((count, runs.dimension))
        nowhere = FailureRegions(self._evaluator.space.radial)
        u = draw_probes(normal, nowhere, pf * PROBED_SHARE, self._rng)
        g = runs.values(u)
        if leads := _nearest_failing(u, g):
            with suppress(BudgetExhausted):
                bisect_rays(runs.values, u[leads], g[leads])
        self.calls += self._evaluator.spent - before
        self._learning.refit()

    def _follow_up(self, posterior: Posterior, u: Floats, g: Floats) -> None:
        """Search from failing probes, since one point among many inputs shows no direction."""
        learning, runs = self._learning, self._runs
        learning.is_tested &= bool((g > 0).all())
        if runs.dimension <= FEW_INPUTS or not (leads := _nearest_failing(u, g)):
            return
        pf = learning.pf
        with self._evaluator.limited(self._evaluator.remaining // 2):
            regions = exploration.follow_up(self._rng, runs, u[leads], g[leads], pf, _SEARCH_STEPS)
        for region in regions:
            if (point := region.closest(0.0)) is not None:
                probability = float(special.ndtr(-norm(point)))
                is_new = posterior.margins(1.1 * point[None])[0] > 0
                self.unforeseen += probability * bool(is_new and probability > PROBED_SHARE * pf)


def _nearest_failing(u: Floats, g: Floats) -> list[int]:
    order = [int(row) for row in np.argsort(norm(u, axis=1), kind="stable") if g[row] <= 0]
    return first_distinct(u, order, _LEADS)
