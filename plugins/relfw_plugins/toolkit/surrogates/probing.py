"""Places single calls where a process says that all is safe, but has not looked."""

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, NormalRadius
from relfw_plugins.toolkit.search.probes import aligned_probes, draw_probes
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.surrogates.learner import Learner
from relfw_plugins.toolkit.surrogates.nearest import squared_distances

# Probes reach every region that holds this share of Pf.
PROBED_SHARE = 1e-2
# No gap narrower than this radius is probed.
_GAP, _TRACELESS_GAP = 0.5, 0.15
_CHOICE = 8  # points drawn for each one used


def gap_probes(
    rng: np.random.Generator, learner: Learner, known: FailureRegions, pf: float, count: int
) -> Floats:
    """Some fill the gaps in the ball that matters. The others go further out, since with many
    inputs a random point of that ball is far short of any plane.
    """
    frame, least = learner.frame, pf * PROBED_SHARE
    dimension = frame.dimension

    def safe(u: Floats) -> Floats:
        return np.asarray(u[learner.process.mean(frame.reduce(u)) > 0]) if len(u) else u

    aligned = (
        safe(aligned_probes(known, least))[: count // 4]
        if dimension > 2
        else np.empty((0, dimension))
    )
    far = safe(draw_probes(rng.standard_normal((_CHOICE * count, dimension)), known, least, rng))
    far = far[known.depth(far) < 0.9][: int((count - len(aligned)) * _far_share(dimension))]

    radius = float(NormalRadius(dimension).radius(-special.ndtri(min(least, 0.01))))
    z = rng.standard_normal((2 * _CHOICE * count, dimension))
    z *= radius * rng.random((len(z), 1)) ** (1 / dimension) / norm(z, axis=1, keepdims=True)
    z = z[learner.score(z) > 1]
    taken = np.vstack([learner.lessons.z, frame.reduce(far), frame.reduce(aligned)])
    inside = _furthest_first(
        z, taken, count - len(aligned) - len(far), learner.lessons.unit is None
    )
    return np.vstack([aligned, far, frame.lift(inside, rng)])


def _far_share(dimension: int) -> float:
    return min(0.75, 0.2 * max(dimension - 2, 0))


def _furthest_first(z: Floats, taken: Floats, count: int, traceless: bool) -> Floats:
    """`traceless` says that an island would not show in g around it."""
    room = squared_distances(z, taken).min(axis=1, initial=np.inf)
    chosen: list[int] = []
    least = _TRACELESS_GAP**2 if traceless else (_GAP * min(z.shape[1] / 2, 1)) ** 2
    # Some go by the gap's probability too, as a smaller island matters further in; and some to
    # the rim, where a region that reaches outwards is widest.
    radii = norm(z, axis=1)
    favours = [np.ones(len(z))]
    if traceless and len(z):
        favours += [np.exp(-(radii**2) / 2 / max(z.shape[1], 2)), (radii / radii.max()) ** 12]
    while len(chosen) < min(count, len(z)) and room.max() > least:
        worth = room * (room > least) * favours[len(chosen) % len(favours)]
        chosen.append(best := int(worth.argmax()))
        room = np.minimum(room, ((z - z[best]) ** 2).sum(axis=1))
    return z[chosen]
