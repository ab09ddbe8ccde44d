"""What every learner gives: a cheap stand-in for g, which ranks points by how near failure is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.training import TrainingSet


class Surrogate(Protocol):
    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The values of g, and scores of the same sign that change by about 1 a unit of u."""

    def gradients(self, u: Floats) -> Floats:
        """Those of the scores."""


class Learner(Protocol):
    @property
    def name(self) -> str: ...

    def fit(self, data: TrainingSet) -> Surrogate | None:
        """None if it does not suit these runs."""


@dataclass(frozen=True)
class Union:
    """Fails where either surrogate does."""

    first: Surrogate
    second: Surrogate

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values, scores = np.minimum(self.first.predict(u), self.second.predict(u))
        return values, scores

    def gradients(self, u: Floats) -> Floats:
        is_first = self.first.predict(u)[1] <= self.second.predict(u)[1]
        return np.where(is_first[:, None], self.first.gradients(u), self.second.gradients(u))


@dataclass(frozen=True)
class Average:
    """Of surrogates, each with its weight. Their errors partly cancel."""

    members: list[tuple[Surrogate, float]]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values, scores = np.sum([w * np.array(fit.predict(u)) for fit, w in self.members], axis=0)
        return values, scores

    def gradients(self, u: Floats) -> Floats:
        return np.asarray(np.sum([w * fit.gradients(u) for fit, w in self.members], axis=0))
