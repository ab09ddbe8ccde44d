"""The search for design points, which is paid for once and serves every strategy that needs it."""

from functools import cached_property

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.elliptical_mis.adaptive import AdaptiveMIS
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.search.probes import first_distinct
from relfw_plugins.toolkit.search.region_finder import RegionFinder
from relfw_plugins.toolkit.search.surfaces import DIFFERENCE_STEP
from relfw_plugins.toolkit.surrogates.crowd import Candidates
from relfw_plugins.toolkit.surrogates.frame import Frame
from relfw_plugins.toolkit.surrogates.record import Record

_LEADS = 24
_TESTS, _EXACT = 4, 0.05  # the tangent of an angle
_MOST_COORDINATES, _MOST_SPLIT = 2_000_000, 4000
# A facet with less than this share of Pf adds no direction.
_MINOR = 1e-3


class SharedSearch:
    def __init__(self, run: Run, record: Record) -> None:
        self._run, self._record = run, record
        self.finder = RegionFinder(run)
        self._sampler = AdaptiveMIS(run, self.finder)
        self.is_explored = False
        self.refined: Floats | None = None
        """An axis for each region, fitted to outcomes, if the search's own were rough."""

    @property
    def pf(self) -> float:
        """A rough value."""
        return self._sampler.rough_pf()

    def explore(self) -> str | None:
        """Search, unless that is done; and say why there is nothing to learn from, if so."""
        if not self.is_explored:
            self.is_explored = True
            failed = (self._record.g <= 0) & self._record.u.any(axis=1)
            u, g = self._record.u[failed], self._record.g[failed]
            order = np.argsort(norm(u, axis=1), kind="stable").tolist()
            leads = first_distinct(u, order, _LEADS)
            self._sampler.explore(lambda: self.investigate(u[leads], g[leads]))
            if not self._sampler.failure_is_common:
                self._sampler.probe()  # what the first probes found may call for more
        if self._sampler.failure_is_common:
            return "failure is common"
        return None if self.pf else "the search found no failure"

    def finds_more(self, pf: float, directed: bool) -> bool:
        """Probe again if the search took Pf for much more than it is, or failure for radial."""
        known, evaluator = self.finder.regions, self._run.evaluator
        before = len(known.points)
        with evaluator.limited(evaluator.remaining // 2):
            self._sampler.probe(pf, directed)
        return len(known.points) > before

    def investigate(self, u: Floats, g: Floats) -> None:
        if len(u):
            self.finder.investigate(u, g, self.pf)

    def sample(self) -> tuple[Estimate, str]:
        """An estimate that needs no surrogate, and how it was made."""
        how = "importance sampling, as in elliptical-mis"
        if self._sampler.failure_is_common:
            how = "counting failures, as they are common"
        return self._sampler.estimate(), how

    @cached_property
    def is_exact(self) -> bool:
        """Whether the planes come from true gradients. A given one is tested, across itself."""
        finder, evaluator = self.finder, self._run.evaluator
        if not finder.gradient_works or not evaluator.provider.has_gradient:
            return finder.gradient_works and not finder.used_regression
        # Beside a design point, since that itself may lie on a kink.
        across = self._run.rng.standard_normal((_TESTS + 1, evaluator.space.dimension))
        point = min(finder.regions.points, key=norm) + 0.1 * across[-1:]
        with np.errstate(all="ignore"):
            axis = evaluator.gradients(point, evaluator.values(point))[0]
            axis /= norm(axis, check_finite=False)
            if not np.isfinite(axis).all():
                return True
            steps = np.vstack([axis, across[:-1] - np.outer(across[:-1] @ axis, axis)])
            steps *= DIFFERENCE_STEP
            ahead, behind = np.split(evaluator.values(point + np.vstack([steps, -steps])), 2)
            rates = np.abs(ahead - behind)
            return bool(rates[1:].mean() < _EXACT * rates[0])

    def main_axes(self) -> Floats:
        if self.refined is not None:
            return self.refined
        known = self.finder.regions
        chances = [
            known.radial.half_space_probability(half_space.distance)
            for half_space in known.half_spaces
        ]
        main = [
            f.at_design_point and p > _MINOR * max(chances)
            for f, p in zip(known.half_spaces, chances, strict=True)
        ]
        return np.asarray(known.planes()[0][np.array(main, dtype=bool)])

    def regions(self, frame: Frame, failing: Candidates) -> list[tuple[float, Floats]]:
        known = self.finder.regions
        if not known.points:
            return []
        count = min(_MOST_SPLIT, _MOST_COORDINATES // known.radial.dimension + 1)
        rows = systematic_resample(failing.weights / failing.weights.sum(), count, 0.5)
        owners = known.assign(frame.lift(failing.z[rows], self._run.rng))
        return list(
            zip(
                np.bincount(owners, minlength=len(known.points)).tolist(), known.points, strict=True
            )
        )
