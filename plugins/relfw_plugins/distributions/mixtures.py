"""Mixtures of laws of one input, with or without point masses."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import (
    MAX_SCORE,
    Constant,
    Discrete,
    Floats,
    InputError,
    Marginal,
    law_of,
    located,
)
from relfw_plugins.distributions.closed_forms import log_density
from relfw_plugins.distributions.columns import Numbers
from relfw_plugins.distributions.inversion import Inverse, rising_root

MAX_COMPONENTS = 100


class Mixture(Marginal):
    """Its quantiles are solved for, from the components' probabilities in the nearer tail."""

    def __init__(self, laws: Sequence[Marginal], weights: Floats) -> None:
        self.laws, self.weights = laws, weights
        self.discrete = any(law.discrete for law in laws)
        self.thread_safe = all(law.thread_safe for law in laws)
        self._inverses = list(map(Inverse, laws))
        # A point mass within a component lies between its value and the number just below.
        steps = [np.nextafter(each.values, -np.inf) for each in self._inverses if each.law.discrete]
        self._nodes = np.unique(np.concatenate([each.values for each in self._inverses] + steps))
        self._scores = np.maximum.accumulate(self._score(self._nodes)[0])

    def to_inputs(self, u: Floats) -> Floats:
        wanted = np.clip(u.ravel(), -MAX_SCORE, MAX_SCORE)
        return rising_root(self._score, wanted, self._nodes, self._scores).reshape(u.shape)

    def slope(self, u: Floats) -> Floats:
        score, rate = (a.reshape(u.shape) for a in self._score(self.to_inputs(u).ravel()))
        # On a point mass, or pinned to a bound by rounding, the input does not move.
        moves = (rate > 0) & (np.abs(score - u) < (1e-9 if self.discrete else 1))
        return np.asarray(np.divide(1, rate, out=np.zeros(u.shape), where=moves))

    def _score(self, x: Floats) -> tuple[Floats, Floats]:
        """The normal score of each value, and its derivative."""
        below, above, log_pdf = np.full((3, len(x)), -np.inf)
        for inverse, log_weight in zip(self._inverses, np.log(self.weights), strict=True):
            z, own = inverse(x)
            below = np.logaddexp(below, log_weight + special.log_ndtr(z))
            above = np.logaddexp(above, log_weight + special.log_ndtr(-z))
            log_pdf = np.logaddexp(log_pdf, log_weight + own)
        score = np.copysign(special.ndtri_exp(np.minimum(below, above)), below - above)
        score = np.clip(score, -MAX_SCORE - 1, MAX_SCORE + 1)
        with np.errstate(over="ignore"):
            return score, np.exp(log_pdf - log_density(score))

    def moments(self) -> tuple[float, float]:
        return _pooled([law.moments() for law in self.laws], self.weights)

    def notes(self) -> Sequence[str]:
        lines = [f"A mixture of {len(self.laws)} distributions."]
        for law, weight in zip(self.laws, self.weights, strict=True):
            mean, std = law.moments()
            own = f"  {100 * weight:.4g}% of it has mean {mean:.5g} and std {std:.5g}."
            lines.append(" ".join([own, *law.notes()]))
        return lines

    def caveat(self, pf: float) -> str | None:
        pairs = zip(self.laws, self.weights, strict=True)
        doubts = (law.caveat(min(pf / weight, 1.0)) for law, weight in pairs)
        return " ".join(dict.fromkeys(filter(None, doubts))) or None


class PointMasses(Marginal):
    """Separate values with their `masses`, and a law that has the remaining `share`."""

    discrete = True

    def __init__(self, values: Floats, masses: Floats, rest: Marginal, share: float) -> None:
        self.values, self.masses, self.rest, self.share = values, masses, rest, share
        self.thread_safe = rest.thread_safe
        # The mass below and above each stretch between the values, summed from its own side.
        self._below = np.append(0, np.cumsum(masses))
        self._above = np.append(np.cumsum(masses[::-1])[::-1], 0)
        z = Inverse(rest)(values)[0][:, None]
        below = share * special.ndtr(z) + np.column_stack([self._below[:-1], self._below[1:]])
        above = share * special.ndtr(-z) + np.column_stack([self._above[:-1], self._above[1:]])
        scores = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
        self._steps = np.maximum.accumulate(scores.ravel())
        """The scores at which each value starts and ends."""
        self._ends = np.concatenate([[-np.inf], values, [np.inf]])

    def to_inputs(self, u: Floats) -> Floats:
        stretch, is_mass, z = self._placed(u)
        low, high = self._ends[stretch], self._ends[stretch + 1]
        return np.where(is_mass, high, np.clip(self.rest.to_inputs(z), low, high))

    def slope(self, u: Floats) -> Floats:
        _, is_mass, z = self._placed(u)
        rate = np.exp((z**2 - u**2) / 2) / self.share
        return np.where(is_mass, 0.0, self.rest.slope(z) * rate)

    def _placed(self, u: Floats) -> tuple[Any, Any, Floats]:
        """How many values lie below, whether u falls on the next one, and else the rest's score."""
        stretch, is_mass = np.divmod(np.searchsorted(self._steps, u), 2)
        beyond = np.where(u > 0, self._above[stretch], self._below[stretch])
        tail = (special.ndtr(-np.minimum(np.abs(u), MAX_SCORE)) - beyond) / self.share
        z = np.where(u > 0, -1, 1) * special.ndtri(np.clip(tail, 1e-305, 1 - 2**-53))
        return stretch, is_mass == 1, np.where(is_mass, 0.0, z)

    def moments(self) -> tuple[float, float]:
        own = [Discrete(self.values, self.masses).moments(), self.rest.moments()]
        return _pooled(own, np.array([self.masses.sum(), self.share]))

    def notes(self) -> Sequence[str]:
        where = f"{self.values[0]:g}" if len(self.values) == 1 else f"{len(self.values):,} values"
        mean, std = self.rest.moments()
        return [
            f"{100 * self.masses.sum():.4g}% of it is at {where}; the rest has mean {mean:.5g} and "
            f"std {std:.5g}.",
            *self.rest.notes(),
        ]

    def caveat(self, pf: float) -> str | None:
        return self.rest.caveat(min(pf / self.share, 1.0))


def _pooled(moments: Sequence[tuple[float, float]], weights: Floats) -> tuple[float, float]:
    means, stds = np.array(moments).T
    with np.errstate(all="ignore"):
        mean = float(weights @ means)
        return mean, math.sqrt(weights @ (stds**2 + (means - mean) ** 2))


def mixture(components: Any, weights: Numbers | None = None) -> Marginal:
    """One of several laws or numbers, picked with the probabilities `weights`, or equal ones."""
    if not isinstance(components, list | tuple | np.ndarray) or not len(components):
        raise InputError(
            "components should list the distributions, with a number for each point mass."
        )
    if len(components) > MAX_COMPONENTS:
        raise InputError(
            f"There are {len(components):,} components and the limit is {MAX_COMPONENTS}; give "
            'fewer, with the point masses as one "discrete" distribution.'
        )
    weights = [1 / len(components)] * len(components) if weights is None else weights
    if len(weights) != len(components):
        raise InputError(
            f"There are {len(components)} components and {len(weights)} weights; give one each."
        )
    if not 0 <= min(weights) <= max(weights) <= 1:
        raise InputError("weights should each lie from 0 to 1; 5% is 0.05.")
    # Thirds may be typed as 0.333.
    if abs(math.fsum(weights) - 1) > 1.001e-3:
        raise InputError(f"weights add up to {math.fsum(weights):.6g}; make that 1.")
    laws = []
    for number, component in enumerate(components, 1):
        with located(f"Component {number}"):
            laws.append(_component(component))
    return mixed(laws, weights)


def _component(given: object) -> Marginal:
    if isinstance(given, dict) and "weight" in given:
        raise InputError("Move weight to the mixture's own list, as in weights = [0.9, 0.1].")
    law = law_of(given)
    if not isinstance(law, Marginal):
        raise InputError(
            "It should be the distribution of one input. For a vector of mixtures, give size to "
            "the mixture."
        )
    law.to_inputs(np.zeros((1, 1)))  # a conditional law refuses this
    return law


def mixed(laws: Sequence[Marginal], weights: Sequence[float]) -> Marginal:
    total = math.fsum(weights)
    parts = [
        part
        for law, weight in zip(laws, weights, strict=True)
        if weight > 0
        for part in _flattened(law, weight / total)
    ]
    atoms = [(law.values, w * law.probabilities) for law, w in parts if type(law) is Discrete]
    others = [(law, w) for law, w in parts if type(law) is not Discrete]
    if atoms:
        values, masses = map(np.concatenate, zip(*atoms, strict=True))
        merged = Discrete(values, masses)
        if not others:
            return merged
    share = math.fsum(w for _, w in others)
    laws, shares = [law for law, _ in others], np.array([w / share for _, w in others])
    rest = laws[0] if len(laws) == 1 else Mixture(laws, shares)
    if not atoms:
        return rest if len(laws) > 1 else copy(rest)  # which is then given a name of its own
    return PointMasses(merged.values, merged.probabilities * masses.sum(), rest, share)


def _flattened(law: Marginal, weight: float) -> Iterator[tuple[Marginal, float]]:
    if isinstance(law, Constant):
        yield Discrete([law.value], [1.0]), weight
    elif isinstance(law, PointMasses):
        yield Discrete(law.values, law.masses), weight * law.masses.sum()
        yield from _flattened(law.rest, weight * law.share)
    elif isinstance(law, Mixture):
        for own, share in zip(law.laws, law.weights, strict=True):
            yield from _flattened(own, weight * share)
    else:
        yield law, weight
