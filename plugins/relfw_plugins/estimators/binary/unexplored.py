"""How much failure could hide between the safe points, if it had the shape of a half-space."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from relfw.plugin import Floats, Mask, Run
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.toolkit.sampling.designs import normal_between
from relfw_plugins.toolkit.sampling.proposals import OUTER_SCORE

_DIRECTIONS, _STARTS, _STEPS = 200, 8, 40
_TOLERANCE = 0.5
_POINTS_EACH, _MOST_POINTS = 8, 4000
# An unexplored half-space is probed if it could hold this share of Pf.
_WORTH_A_PROBE = 0.02
# A probe lies this many times √d further out than such a half-space, so as to test others too.
_REACH, _LEAST_REACH = 0.65, 1.5
# A half-space of which the classifier misses no more than this is one of the known regions.
_KNOWN = 0.25


class UnexploredSpace:
    """The largest half-spaces with no safe point, and what they add to the classifier `fails`.

    Some lie in random directions. Others lie towards known failures, since a first failure is
    often the far tip of a large region.
    """

    def __init__(
        self, run: Run, design: ExperimentalDesign, fails: Callable[[Floats], Mask]
    ) -> None:
        rng, self._radial, self._fails = run.rng, run.evaluator.space.radial, fails
        safe = design.u[~design.failed][:_MOST_POINTS]
        axes = _unit(rng.standard_normal((_DIRECTIONS, self._radial.dimension)))
        axes = np.vstack([axes, *_about_failures(design.u[design.failed], safe)])
        self._axes, self._distances = axes, (axes @ safe.T).max(axis=1)

        uniform = (np.arange(_POINTS_EACH) + 0.5) / _POINTS_EACH
        depths = normal_between(self._distances[:, None], np.full((len(axes), 1), np.inf), uniform)
        z = rng.standard_normal((*depths.shape, self._radial.dimension))
        z += (depths - np.einsum("ijk,ik->ij", z, axes))[..., None] * axes[:, None]
        missed = 1 - fails(z.reshape(depths.size, -1)).reshape(depths.shape).mean(axis=1)
        self._missed = np.where(missed > _KNOWN, missed, 0.0)
        random, others = np.split(special.ndtr(-self._distances) * self._missed, [_DIRECTIONS])
        self.probability = float(max(np.quantile(random, 0.95), others.max(initial=0)))
        """The 95th percentile over random directions, or the largest towards known failures."""

    def probes(self, pf: float, most: int) -> Floats:
        """Points that test the most probable half-spaces: far out, but short of known failure."""
        wanted = -float(special.ndtri(_WORTH_A_PROBE * pf))
        reach = wanted * max(_LEAST_REACH, _REACH * math.sqrt(self._radial.dimension))
        reach = min(reach, float(self._radial.radius(OUTER_SCORE)))
        distances, probes = self._distances.copy(), [self._axes[:0]]
        for _ in range(most):
            added = special.ndtr(-distances) * self._missed
            widest = int(added.argmax())
            if added[widest] < _WORTH_A_PROBE * pf:
                break
            ray = np.linspace(distances[widest], reach, 9)[1:, None] * self._axes[widest]
            safe = int(np.append(self._fails(ray), True).argmax())
            if safe > 1:
                probes.append(ray[None, safe - 1 - (safe < len(ray))])
                distances = np.maximum(distances, self._axes @ probes[-1][0])
            distances[widest] = np.inf
        return np.concatenate(probes)


def _about_failures(failing: Floats, safe: Floats) -> Iterator[Floats]:
    """Yield axes of half-spaces with no safe point, each about the closest failure not yet held."""
    failing = failing[np.argsort(np.linalg.norm(failing, axis=1))]
    failing = failing[failing.any(axis=1)]
    for _ in range(_STARTS):
        if not len(failing):
            return
        axis = _unit(failing[0])
        for step in np.geomspace(0.15, 0.005, _STEPS):
            # Turn away from the safe points that reach furthest along the axis.
            reaches = safe @ axis
            pull = np.exp((reaches - reaches.max()) / step) @ safe
            turned = _unit(axis - step * _unit(pull - (pull @ axis) * axis))
            if turned @ failing[0] < reaches.max() - _TOLERANCE:
                continue
            axis = turned
        yield axis
        failing = failing[1:][failing[1:] @ axis < (safe @ axis).max() - _TOLERANCE]


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300))
