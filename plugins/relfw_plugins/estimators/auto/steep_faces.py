"""Ranks points by their distance from failure where the surrogate is much steeper than usual.

A surrogate is steep where it bridges a jump of g, somewhere in the gap between two runs. By its
scores, points just beside it would be so surely safe that no run ever narrowed the gap. Pasch and
Hausdorff's envelope bounds the slope: no score exceeds another by more than their distance allows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.nearest import unit_rows
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

_STEEP = 3.0  # times the median slope
_LEAST_SHARE = 0.01  # of the points


def with_bounded_slope(surrogate: Surrogate, u: Floats) -> Surrogate:
    """The surrogate itself, unless it is steep at some of these points near its limit state."""
    slopes = norm(surrogate.gradients(u), axis=1)
    usual = float(np.median(slopes))
    is_steep = usual > 0 and np.mean(slopes > _STEEP * usual) > _LEAST_SHARE
    return _Envelope(surrogate, usual) if is_steep else surrogate


@dataclass(frozen=True, eq=False)
class _Envelope:
    inner: Surrogate
    slope: float

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values, scores = self.inner.predict(u)
        gradients = self.inner.gradients(u)
        slopes = norm(gradients, axis=1)
        if len(rows := np.flatnonzero((slopes > self.slope) & (scores > 0))):
            # One of Newton's steps towards failure stands for all the other points.
            steps = scores[rows] / slopes[rows]
            there = self.inner.predict(u[rows] - steps[:, None] * unit_rows(gradients[rows]))[1]
            scores = scores.copy()
            scores[rows] = np.minimum(scores[rows], np.maximum(there, 0) + self.slope * steps)
        return values, scores

    def gradients(self, u: Floats) -> Floats:
        gradients = self.inner.gradients(u)
        slopes = norm(gradients, axis=1, keepdims=True)
        return np.asarray(gradients * (self.slope / np.maximum(slopes, self.slope)))
