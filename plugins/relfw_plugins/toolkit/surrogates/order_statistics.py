"""Learns from like inputs in sorted order, for a g that does not change when they swap values.

A bundle of wires, or a vote of k out of n, has a region for every choice of the weak parts. Sorting
makes them one.
"""

from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.surrogate import Learner, Surrogate
from relfw_plugins.toolkit.surrogates.training import TrainingSet


@dataclass(frozen=True, eq=False)
class Sorted:
    inner: Surrogate
    groups: tuple[Integers, ...]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        return self.inner.predict(_sorted(u, self.groups))

    def gradients(self, u: Floats) -> Floats:
        slopes = self.inner.gradients(_sorted(u, self.groups))
        for group in self.groups:
            ranks = u[:, group].argsort(axis=1, kind="stable").argsort(axis=1)
            slopes[:, group] = np.take_along_axis(slopes[:, group], ranks, axis=1)
        return slopes


@dataclass(frozen=True)
class OnOrderStatistics:
    learner: Learner

    @property
    def name(self) -> str:
        return f"{self.learner.name} on order statistics"

    def fit(self, data: TrainingSet) -> Sorted | None:
        if data.margins is not None or not (groups := data.own_units.like_inputs):
            return None
        own = replace(data, u=_sorted(data.u, groups))
        return None if (inner := self.learner.fit(own)) is None else Sorted(inner, groups)


def _sorted(u: Floats, groups: tuple[Integers, ...]) -> Floats:
    u = u.copy()
    for group in groups:
        u[:, group] = np.sort(u[:, group], axis=1)
    return u
