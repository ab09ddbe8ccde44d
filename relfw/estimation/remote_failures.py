"""Decides, once Pf is known, whether the runs that failed far out could matter.

A point is remote if its distance from the origin, or one coordinate in standard space, is exceeded
with a probability below 1e-9. A run that fails there counts as failure, and shows in `n_errors`.
Under `"raise"` and `"fail"` it brings no stop and no warning, provided that

- that probability is also below 0.1% of Pf, and
- the model works where the rays to such points reach that level, which takes up to 8 calls in one
  batch.

Otherwise the error or the warning comes at the end. Among hundreds of inputs, a point that is
extreme only in a sum of many is not known to be remote.
"""

import numpy as np

from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.remote_points import NEGLIGIBLE_SHARE, RemotePoints
from relfw.model.outputs import ERROR_G
from relfw.support.arrays import Floats

_MOST_RAYS = 3


def failures_are_negligible(evaluator: Evaluator, pf: float, batch_size: int) -> bool:
    """If they are not, and `on_error` is "raise", this raises the error that was put off."""
    ledger = evaluator.ledger
    if sum(len(points) for points, _ in ledger.remote_failures) < ledger.n_errors:
        return False
    u = np.vstack([points for points, _ in ledger.remote_failures])
    negligible = RemotePoints(evaluator.space.radial, NEGLIGIBLE_SHARE * pf)
    if pf > 0 and negligible.among(u).all():
        # The model may break down long before the points at which a search happened to land.
        rays = _directions(u)
        rays = np.resize(rays, (max(len(rays), batch_size), u.shape[1]))
        inner = negligible.edge_towards(rays) * np.linspace(0.99, 0.98, len(rays))[:, None]
        if len(rays) <= evaluator.remaining and (np.abs(evaluator.values(inner)) != ERROR_G).all():
            return True
    if evaluator.on_error == "raise":
        raise min(ledger.remote_failures, key=lambda batch: np.linalg.norm(batch[0][0]))[1]
    return False


def _directions(u: Floats) -> Floats:
    """Those of the nearest points and of their mean, and of the most extreme input in each."""
    nearest = u[np.argsort(np.linalg.norm(u, axis=1))[:_MOST_RAYS]]
    rays = np.vstack([nearest, u.mean(axis=0)])
    rays = rays[rays.any(axis=1)]
    largest = np.abs(rays).max(axis=1, keepdims=True)
    return np.unique(np.vstack([rays / largest, np.trunc(rays / largest)]) + 0.0, axis=0)
