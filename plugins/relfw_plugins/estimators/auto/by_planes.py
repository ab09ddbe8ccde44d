"""The strategy that ranks points by how far they are from the regions' tangent planes."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, special

from relfw.plugin import Floats, NormalRadius, Run
from relfw_plugins.estimators.auto.plane_correction import logistic_planes, remeasured_planes
from relfw_plugins.estimators.auto.search import SharedSearch
from relfw_plugins.estimators.auto.strategy import LEAST_FOR_ANOTHER, Sketch
from relfw_plugins.toolkit.sampling.proposals import Gaussians
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.crowd import Candidates, Source
from relfw_plugins.toolkit.surrogates.frame import Frame
from relfw_plugins.toolkit.surrogates.record import Record

# Before any outcome, the border is taken to be this close to the planes, in standard deviations.
_PRIOR = Calibration(spread=0.1, shift_doubt=0.25)
_MOST_CANDIDATES, _MOST_COORDINATES = 400_000, 8_000_000
_PLAIN_SHARE, _EVEN_SHARE = 0.12, 0.1
_LEAST_EXPLAINED = 1e-3  # a share of Pf
_MOST_REFINED = 400  # inputs


class Planes:
    """For any number of inputs and regions, whose borders are nearly flat."""

    name = "tangent planes"
    probe_calls = 0

    def __init__(self, run: Run, record: Record, search: SharedSearch) -> None:
        self._run, self._record, self._search = run, record, search
        self._n_regions = 0
        self.sketch: Sketch
        self.source: Source

    @property
    def patience(self) -> float:
        """True tangents that rank poorly mean a curved border, which a process does better on."""
        return 1.0 if self._search.refined is None else 4.0

    @property
    def cut_short(self) -> bool:
        return self._search.finder.cut_short

    def learn(self) -> str | None:
        return self._search.explore() or self._fit()

    def finds_more(self, pf: float) -> bool:
        return self._search.finds_more(pf, directed=True)

    def revise(self, u: Floats, g: Floats) -> str | None:
        self._search.investigate(u, g)
        if len(self._search.finder.regions.points) > self._n_regions:
            return self._fit()
        has_choice = self._run.evaluator.remaining > LEAST_FOR_ANOTHER
        return "the border is curved" if len(u) and has_choice and self._search.is_exact else None

    def refine(self, calibration: Calibration) -> bool:
        search, evaluator = self._search, self._run.evaluator
        known, dimension = search.finder.regions, self._record.u.shape[1]
        if evaluator.remaining < LEAST_FOR_ANOTHER or search.is_exact:
            return False
        axes, distances = self._planes
        if search.refined is None:  # one plane a region: the others only patched its errors
            firsts = np.unique(
                [half_space.region for half_space in known.half_spaces], return_index=True
            )[1]
            axes, distances = axes[firsts], distances[firsts]
        followed_gradient = search.finder.gradient_works and evaluator.provider.has_gradient
        if search.refined is None and followed_gradient:
            if axes.size > evaluator.remaining // 4:
                return False
            axes, distances = remeasured_planes(evaluator.values, axes, distances)
        elif dimension <= _MOST_REFINED:
            u, failed = self._record.u, self._record.g <= 0
            distances = distances + calibration.shift
            axes, distances = logistic_planes(axes, distances, u, failed, calibration.spread)
        else:
            return False
        search.refined = axes
        self._use(axes, distances, replace(_PRIOR, spread=0.6 * calibration.spread))
        return True

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        return self._search.regions(self.sketch.frame, failing)

    def _fit(self) -> str | None:
        finder = self._search.finder
        known = finder.regions
        if finder.origin_fails or known.first_order_pf() <= _LEAST_EXPLAINED * self._search.pf:
            return "failure does not lie beyond planes"
        if not isinstance(known.radial, NormalRadius):
            return "the inputs share a random scale"
        self._search.refined, self._n_regions = None, len(known.points)
        self._use(*known.planes(), _PRIOR)
        return None

    def _use(self, axes: Floats, distances: Floats, calibration: Calibration) -> None:
        known = self._search.finder.regions
        self._planes = axes, distances
        frame = Frame.along(known.radial, linalg.orth(axes.T, 1e-6).T)
        normals = axes
        if frame.basis is not None:
            normals = np.column_stack([axes @ frame.basis.T, np.zeros(len(axes))])
        centres = np.vstack([normals * distances[:, None], np.zeros(frame.dimension)])
        by_probability = special.softmax(special.log_ndtr(-distances))
        shares = np.append(by_probability + _EVEN_SHARE / len(axes), _PLAIN_SHARE)
        score = partial(_short_of_planes, normals, distances)
        self.source = Source(Gaussians.shifted(centres, shares), score)
        most = min(_MOST_CANDIDATES, _MOST_COORDINATES // max(frame.dimension, len(axes)))
        fitted = self._search.refined is not None and self._search.finder.used_regression
        trial = min(max(80, 2 * axes.size), 500) if fitted else 80
        # Facets beside the design points' own are there because failure reached past those.
        is_rough = len(known.half_spaces) > len(known.points)
        self.sketch = Sketch(frame, calibration, most, False, is_rough, trial)


def _short_of_planes(normals: Floats, distances: Floats, z: Floats) -> Floats:
    return np.asarray((distances - z @ normals.T).min(axis=1))
