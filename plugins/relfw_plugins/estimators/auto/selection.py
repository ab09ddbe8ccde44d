"""Weighs the learners by how well they foretold the latest batch, which none of them had seen.

What each learner suits:

- Ridge regression of each margin, in the inputs' own units, after a logarithmic transformation if
  that helps: nearly linear or multiplicative physics; thousands of margins. Under an
  elliptical law, also in that law's own coordinates.
- A sparse quadratic for each margin that governs: smooth models with tens of inputs; hundreds of
  members with a few inputs each.
- A Gaussian process, of up to 25 inputs or of the directions that gradients show: curved limit
  states.
- A Gaussian process of the distance from failure: labels and jumps, in up to 4 inputs.
- A soft minimum of additive margins, and a linear classifier: the least of several modes; labels.
- A soft minimum of cut sets: redundant systems, in which several modes must fail together.
- Ridge regression and cut sets of order statistics: like parts that share a load, or vote.
- A network of hinges, shared by all margins: kinks.
- A convolutional network: the peak of a response to a load history, where only the peak is given.
- An equation of motion, stepped through time (NARX): a table that is a time history, under one to
  three load histories.
- Tangent planes from local searches, alone or beside another learner: regions that only a probe has
  shown.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
from scipy import stats

from relfw.plugin import Floats, Mask
from relfw_plugins.toolkit.surrogates.elliptical import InEllipticalSpace
from relfw_plugins.toolkit.surrogates.kriging import Kriging
from relfw_plugins.toolkit.surrogates.network import Network
from relfw_plugins.toolkit.surrogates.order_statistics import OnOrderStatistics
from relfw_plugins.toolkit.surrogates.peak_response import PeakResponse
from relfw_plugins.toolkit.surrogates.quadratic import MANY_MARGINS, Quadratic
from relfw_plugins.toolkit.surrogates.ridge import Ridge
from relfw_plugins.toolkit.surrogates.surrogate import Average, Learner, Surrogate, Union
from relfw_plugins.toolkit.surrogates.tangents import BesidePlanes, TangentPlanes
from relfw_plugins.toolkit.surrogates.time_history import TimeHistory
from relfw_plugins.toolkit.surrogates.training import TrainingSet

# A learner sits out until the runs have about doubled if its loss is this many times the best, or
# if twice in a row it has no vote and is not this close.
_OUTCLASSED, _CLOSE = 3.0, 1.25
_MOST_VOTES = 5
# One more vote must cut the loss by this factor, and tangent planes may raise it by this one.
_LEAST_GAIN, _PLANES_STAY = 0.98, 1.1
_APART = 1.0  # a failing run with a lower score only shows that a known region is a little larger
_EXPLAINED = 0.5  # of the missed failures
_FLAT = 0.5  # a slope of the scores, which is usually about 1


def learners(rng: np.random.Generator, planes: TangentPlanes) -> list[Learner]:
    """The first serves until they have been judged."""
    ridge, cut_sets = Ridge(), Network("a soft minimum of cut sets", rng, True, 24, 6)
    return [
        ridge,
        Kriging(),
        Quadratic(ridge),
        Quadratic(ridge, MANY_MARGINS),
        Kriging(by_side=True),
        Network("a soft minimum of additive margins", rng, True, 24),
        Network("a network of hinges", rng, False, 24),
        cut_sets,
        Network("a linear classifier", rng, True, 1),
        InEllipticalSpace(Ridge()),
        OnOrderStatistics(Ridge()),
        OnOrderStatistics(cut_sets),
        PeakResponse(rng),
        TimeHistory(rng),
        BesidePlanes(Ridge(), planes),
        planes,
    ]


@dataclass(frozen=True)
class Choice:
    learners: list[Learner]
    """The best first."""
    surrogate: Surrogate

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(learner.name for learner in self.learners))


class Selector(Protocol):
    def fitted(self, data: TrainingSet, clear: float) -> Choice: ...

    def judge(self, u: Floats, g: Floats) -> None: ...


class Selection:
    """The surrogate is an average of learners. It also fails wherever one of its `_additions` does:
    learners that know of failures which the average misses.
    """

    def __init__(self, rng: np.random.Generator, planes: TangentPlanes) -> None:
        self._learners = learners(rng, planes)
        self._planes = planes
        self._votes = Counter(self._learners[:1])
        self._additions: list[Learner] = []
        self._fits: dict[Learner, Surrogate | None] = {}
        self._data: TrainingSet | None = None
        self._resting = dict.fromkeys(self._learners, 0)
        self._defeats = dict.fromkeys(self._learners, 0)

    def fitted(self, data: TrainingSet, clear: float) -> Choice:
        """A failing run is missed if its score is above `clear`."""
        if self._data is None and self._planes.fit(data):
            self._votes = Counter([self._planes])
        self._data, self._fits = data, {}
        fits = {learner: fit for learner in self._votes if (fit := self._fit(learner))}
        if not fits:
            learner = next(learner for learner in self._learners if self._fit(learner))
            self._votes = Counter([learner])
            return self.fitted(data, clear)
        total = sum(self._votes[learner] for learner in fits)
        members = [(fit, self._votes[learner] / total) for learner, fit in fits.items()]
        average = Average(members) if len(members) > 1 else members[0][0]
        kept = [self._planes] if self._planes in self._additions else []
        self._additions = [learner for learner in kept if self._fit(learner)]
        self._add_for_missed(average, max(clear, _APART))
        return Choice([*fits, *self._additions], self._with_additions(average))

    def judge(self, u: Floats, g: Floats) -> None:
        """Give out the votes one by one, each to the learner that lowers the loss most."""
        assert self._data is not None
        predictions = {
            learner: np.array(fit.predict(u))
            for learner in self._learners
            if learner in self._fits or len(self._data.g) >= self._resting[learner]
            if (fit := self._fit(learner))
        }

        def loss(votes: Counter[Learner], additions: list[Learner]) -> float:
            chosen = [predictions[each] for each in votes.elements() if each in predictions]
            parts = [np.mean(chosen, axis=0), *(predictions[each] for each in additions)]
            values, scores = np.min(parts, axis=0)
            return _loss(values, scores, g)

        options: list[list[Learner]] = [[], [self._planes]] if self._planes in predictions else [[]]
        outcomes = []
        for additions in options:
            votes: Counter[Learner] = Counter()
            least = math.inf
            for _ in range(_MOST_VOTES):
                losses = {each: loss(votes + Counter([each]), additions) for each in predictions}
                if not votes:
                    alone = losses
                best = min(losses, key=losses.__getitem__)
                if losses[best] > _LEAST_GAIN * least:
                    break
                votes[best], least = votes[best] + 1, losses[best]
            outcomes.append((least / _PLANES_STAY ** len(additions), least, votes, additions))
        _, least, self._votes, self._additions = min(outcomes, key=lambda each: each[0])
        for learner, own in alone.items():
            self._defeats[learner] = (
                0 if own < _CLOSE * least or learner in self._votes else self._defeats[learner] + 1
            )
            if (
                own > _OUTCLASSED * least or self._defeats[learner] > 1
            ) and learner is not self._planes:
                self._resting[learner] = int(1.8 * len(self._data.g))

    def _fit(self, learner: Learner) -> Surrogate | None:
        assert self._data is not None
        if learner not in self._fits:
            self._fits[learner] = learner.fit(self._data)
        return self._fits[learner]

    def _with_additions(self, surrogate: Surrogate) -> Surrogate:
        fits = [fit for learner in self._additions if (fit := self._fit(learner))]
        return reduce(Union, fits, surrogate)

    def _add_for_missed(self, average: Surrogate, clear: float) -> None:
        """A small region has no say in the loss until it is sampled, so it is sampled first."""
        data = self._data
        assert data is not None
        u = data.u[data.failed & (data.relevance == 1)]
        if not len(u) or not len(u := u[_gaps(self._with_additions(average), u) > clear]):
            return
        safe = data.u[~data.failed][-1000:]
        usual = _fails(average, safe)
        merits = {}
        for learner in reversed(self._learners):
            # Order statistics would copy the missed region to every order of the inputs.
            if learner in self._additions or isinstance(learner, OnOrderStatistics):
                continue
            if fit := self._fit(learner):
                wrongly = np.count_nonzero(_fails(fit, safe) & ~usual)
                merits[learner] = np.mean(_fails(fit, u)) - 5 * wrongly / max(len(safe), 1)
                if learner is self._planes and merits[learner] > _EXPLAINED:
                    break  # a search has tested them, and the others may only fit these runs
        if merits and merits[best := max(merits, key=merits.__getitem__)] > 0.2:
            self._additions.append(best)


def _gaps(surrogate: Surrogate, u: Floats) -> Floats:
    """The scores, raised where the surrogate is flat: its failure is then further than they say."""
    slopes = np.linalg.norm(surrogate.gradients(u), axis=1)
    return np.asarray(surrogate.predict(u)[1] / np.clip(slopes / _FLAT, 1e-9, 1))


def _fails(surrogate: Surrogate, u: Floats) -> Mask:
    return surrogate.predict(u)[1] <= 0 if len(u) else np.zeros(0, dtype=bool)


def _loss(values: Floats, scores: Floats, g: Floats) -> float:
    """From the runs that are put on the wrong side, and the pairs put in the wrong order."""
    failed, floor = g <= 0, 0.2 / len(g)
    by_side = float(np.mean((scores <= 0) != failed))
    if failed.any() and not failed.all():
        ranks = stats.rankdata(scores)[failed]
        pairs = (ranks.mean() - (len(ranks) + 1) / 2) / np.count_nonzero(~failed)
        by_side = (by_side + math.sqrt(pairs)) / 4
    by_value = by_side
    if len(np.unique(g)) > 3:
        agreement = stats.kendalltau(values, g).statistic if np.ptp(values) else 0.0
        by_value = (1 - agreement) / 2
    return math.sqrt((by_side + 5 * floor) * (by_value + floor))
