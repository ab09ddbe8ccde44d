"""Learns in an elliptical law's own coordinates, in which a plane of the inputs stays a plane."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.surrogate import Learner, Surrogate
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Lifted:
    inner: Surrogate
    lifted: Callable[[Floats], Floats]
    """Stretches each point along its radius."""

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        return self.inner.predict(self.lifted(u.astype(float)))

    def gradients(self, u: Floats) -> Floats:
        v, further = self.lifted(u), self.lifted(u * (1 + _STEP))
        slopes, squares = self.inner.gradients(v), (u * u).sum(axis=1, keepdims=True) + 1e-300
        stretch = (v * u).sum(axis=1, keepdims=True) / squares
        outward = (slopes * ((further - v) / _STEP - v)).sum(axis=1, keepdims=True)
        return np.asarray(stretch * slopes + outward * u / squares)


@dataclass(frozen=True)
class InEllipticalSpace:
    learner: Learner

    @property
    def name(self) -> str:
        return self.learner.name

    def fit(self, data: TrainingSet) -> Lifted | None:
        if data.lifted is None:
            return None
        # A heavy tail takes the probes so far out that no weight would be small enough.
        near = data.without(np.flatnonzero(np.linalg.norm(data.u, axis=1) > data.reach))
        v = data.lifted(near.u)
        own = replace(near, u=v, reach=np.linalg.norm(v, axis=1).max(initial=data.reach))
        return None if (inner := self.learner.fit(own)) is None else Lifted(inner, data.lifted)
