"""A density that follows a surrogate's failure domain, so that its mass can be added up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from relfw.plugin import Density, Floats, Integers, Mask, NormalRadius
from relfw_plugins.toolkit.sampling.clusters import effective_size
from relfw_plugins.toolkit.sampling.designs import Independent, systematic_resample
from relfw_plugins.toolkit.sampling.proposals import Gaussians, Mixture, log_sum

_POINTS, _MOST_PASSES = 2000, 6
_ELITE, _KERNELS = 300, 48
_LEAST_EFFECTIVE = 40
_NARROW = 0.35
_FEW = 3  # coordinates
# Shares of the draws that no fit can take away: for all directions, and for each other part.
_WIDE_SHARE, _LEAST_SHARE = 0.2, 0.03
_FURTHEST_SCORE = 7.5


@dataclass(frozen=True)
class Candidates:
    """Points whose weights sum to about one, with a surrogate's score: low where failure is."""

    z: Floats
    weights: Floats
    scores: Floats

    def __getitem__(self, rows: Mask | Integers) -> "Candidates":
        return Candidates(self.z[rows], self.weights[rows], self.scores[rows])

    def error(self, chances: Floats) -> float:
        """The relative error of the mass that these chances select."""
        return float(linalg.norm(self.weights * chances) / (self.weights @ chances + 1e-300))


@dataclass(frozen=True, eq=False)
class Source:
    """Where candidates come from."""

    density: Density
    score: Callable[[Floats], Floats]
    margin: Callable[[Floats], Floats] | None = None
    """What rises with g, if the score does not: a process's also rises with its certainty."""

    def draw(self, rng: np.random.Generator, count: int) -> Candidates:
        z = self.density.draw(rng, count, Independent())
        weights = np.exp(np.maximum(self.density.log_weights(z), -600)) / count
        return Candidates(z, weights, self.score(z))

    def enough(
        self, rng: np.random.Generator, chance: Callable[[Floats], Floats], error: float, most: int
    ) -> Candidates:
        """As many as add up a mass to this relative error. A first few set the number."""
        trial = self.draw(rng, _POINTS)
        needed = 1.2 * _POINTS * (trial.error(chance(trial.scores)) / error) ** 2
        return self.draw(rng, int(min(max(needed, 2 * _POINTS), most)))


def everywhere(dimension: int) -> Mixture:
    """The standard normal law at several scales, out to the rarest radii of interest."""
    furthest = float(NormalRadius(dimension).radius(_FURTHEST_SCORE)) / math.sqrt(dimension + 1)
    scales = np.geomspace(1, max(furthest, 1.01), 4)
    return Mixture([_round(np.zeros((1, dimension)), scale) for scale in scales], np.ones(4))


def _round(centres: Floats, scale: float) -> Gaussians:
    shares, dimension = np.full(len(centres), 1 / len(centres)), centres.shape[1]
    return Gaussians(centres, shares, np.eye(dimension), np.full(dimension, scale))


class Crowd:
    def __init__(self, rng: np.random.Generator, dimension: int) -> None:
        self._rng = rng
        self._wide = everywhere(dimension)
        self.density: Density = self._wide

    def follow(
        self,
        score: Callable[[Floats], Floats],
        log_chance: Callable[[Floats], Floats],
        anchors: Floats,
    ) -> Candidates:
        """Refit until the draws represent where failure may be. `anchors` are known to fail."""
        for _ in range(_MOST_PASSES):
            drawn = Source(self.density, score).draw(self._rng, _POINTS)
            log_masses = np.log(drawn.weights) + log_chance(drawn.scores)
            masses, flattened = _flattened(log_masses)
            self._fit(drawn.z, masses, anchors)
            if not flattened:
                break
        return Source(self.density, score).draw(self._rng, _POINTS)

    def _fit(self, z: Floats, masses: Floats, anchors: Floats) -> None:
        elite = z[systematic_resample(masses, _ELITE, self._rng.random())]
        parts: list[Density] = [self._wide, *self._about(elite, effective_size(masses))]
        if len(anchors):
            parts.append(Mixture([_round(anchors, _NARROW), _round(anchors, 1.0)], [1, 1]))
        # Kernels would flatter themselves on their own centres, so other points judge them.
        judges = z[systematic_resample(masses, _ELITE, self._rng.random())]
        logs = -np.array([part.log_weights(judges) for part in parts])
        shares = np.full(len(parts), 1 / len(parts))
        for _ in range(10):
            terms = logs + np.log(shares + 1e-12)[:, None]
            shares = np.exp(terms - log_sum(terms)).mean(axis=1)
        shares = np.maximum(shares, _LEAST_SHARE)
        shares[0] = max(shares[0], _WIDE_SHARE)
        self.density = Mixture(parts, shares)

    def _about(self, elite: Floats, size: float) -> list[Gaussians]:
        """One normal law, and kernels that leave out the directions of mere scatter."""
        dimension, mean = elite.shape[1], elite.mean(axis=0)
        noise = math.sqrt(dimension / min(size, _ELITE))
        variances, axes = linalg.eigh(np.cov(elite.T).reshape(dimension, dimension))
        scales = np.sqrt(np.maximum(variances, 0.01))
        usual = np.median(scales)
        scales = np.where(np.abs(scales / usual - 1) < noise, usual, scales)
        single = Gaussians(mean[None], np.ones(1), axes.T, 1.15 * scales)

        squares, axes = linalg.eigh(elite.T @ elite / len(elite))
        telling = axes[:, (squares > (1.1 + noise) ** 2) | (dimension <= _FEW)]
        centres = elite[self._rng.choice(len(elite), _KERNELS, replace=False)]
        centres = mean + (centres - mean) @ telling @ telling.T
        broad = Gaussians.shifted(centres, np.ones(_KERNELS))
        narrow = replace(broad, axes=telling.T, scales=np.full(telling.shape[1], _NARROW))
        return [single, broad, narrow]


def _flattened(log_masses: Floats) -> tuple[Floats, bool]:
    """Shares, flattened if need be until enough points count, and whether they had to be."""
    gaps, power = np.maximum(log_masses - log_masses.max(), -1e300), 1.0
    while effective_size(masses := np.exp(np.maximum(power * gaps, -600))) < _LEAST_EFFECTIVE:
        needed = -float(np.partition(gaps, -_LEAST_EFFECTIVE)[-_LEAST_EFFECTIVE])
        power = min(0.7 * power, 4 / max(needed, 1e-9))
    return np.asarray(special.softmax(np.log(masses))), power < 1
