"""Ways to give a search the values and gradients of the limit-state function."""

import math
from collections.abc import Callable
from functools import partial
from hashlib import blake2b
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from relfw.plugin import ERROR_G, Evaluator, Floats, InputError

DIFFERENCE_STEP = 1e-3


def difference_step(evaluator: Evaluator, given: float | None) -> float:
    if given is not None and evaluator.has_gradient:
        raise InputError("difference_step has no effect, as the model has a gradient; drop it.")
    return given or DIFFERENCE_STEP


class Surface(Protocol):
    def values(self, u: Floats) -> Floats: ...

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The value and gradient of a plane that fits at each point; NaN where none does."""


class ModelSurface:
    """Uses the model's own gradient or finite differences, and pays for each point only once."""

    # Past this many calls a gradient, one call first to see whether g is flat is worth it.
    _FLAT_TEST_FROM = 8

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, step: float) -> None:
        self._evaluator, self._rng, self._step = evaluator, rng, step
        self._values: dict[bytes, Any] = {}
        self._gradients: dict[bytes, Any] = {}
        self._noise_tested = evaluator.has_gradient
        self._unusable = evaluator.categorical
        self.cost = evaluator.gradient_cost

    def remember(self, u: Floats, g: Floats) -> None:
        self._values.update(zip(map(_key, u), g, strict=True))

    def values(self, u: Floats) -> Floats:
        return _memoised(self._values, self._evaluator.values, u)

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        gradients = np.full(u.shape, np.nan)
        if self._unusable:
            return g, gradients
        sloped = np.abs(g) < ERROR_G
        if self.cost >= self._FLAT_TEST_FROM:
            sloped[sloped] = self.values(u[sloped] + self._small_step()) != g[sloped]
        differentiate = partial(self._evaluator.gradients, step=self._step)
        found = _memoised(self._gradients, differentiate, u[sloped], g[sloped])
        gradients[sloped] = found.reshape(-1, u.shape[1])
        nonzero = np.flatnonzero(np.abs(gradients).max(axis=1) > 0)
        if len(nonzero) and not self._noise_tested:
            self._noise_tested = True
            self._unusable = self._is_noise(u[nonzero[0]], g[nonzero[0]], gradients[nonzero[0]])
        return g, np.full(u.shape, np.nan) if self._unusable else gradients

    def _small_step(self) -> Floats:
        direction = self._rng.standard_normal(self._evaluator.space.dimension)
        return direction * (self._step / float(linalg.norm(direction)))

    def _is_noise(self, u: Floats, g: float, gradient: Floats) -> bool:
        """Whether the error that noise puts in the differences rivals the gradient itself."""
        # With one input, a whole step would land on the point that the difference itself took.
        nearby = self.values(u + np.outer([-2, -1, 1, 2], 0.9 * self._small_step()))
        if (np.abs(nearby) >= ERROR_G).any():
            return False
        noise = np.abs(np.diff(np.insert(nearby, 2, g), 2)).mean() / 2
        return bool(noise * math.sqrt(len(u)) / self._step > 0.1 * linalg.norm(gradient))


def _memoised(known: dict[bytes, Any], function: Callable[..., Floats], *arrays: Floats) -> Floats:
    """Call `function` on those rows of `arrays` whose point, in the first array, is not known."""
    keys = [_key(point) for point in arrays[0]]
    new = {key: row for row, key in enumerate(keys) if key not in known}
    if new:
        rows = list(new.values())
        known.update(zip(new, function(*(array[rows] for array in arrays)), strict=True))
    return np.array([known[key] for key in keys], dtype=float)


def _key(point: Floats) -> bytes:
    return blake2b(point.tobytes(), digest_size=16).digest()


class RegressionSurface:
    """Fits a plane to widely scattered points, which works despite steps, noise and labels."""

    MAX_DIMENSION = 2000  # the fit takes O(d³)
    _SPREAD = 0.7

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng = evaluator, rng
        self.cost = 3 * evaluator.space.dimension + 14

    def values(self, u: Floats) -> Floats:
        return self._evaluator.values(u)

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        values, gradients = zip(*map(self._fit, u), strict=True)
        return np.array(values), np.array(gradients)

    def _fit(self, centre: Floats) -> tuple[float, Floats]:
        radial, dimension = self._evaluator.space.radial, len(centre)
        # Far out in a heavy-tailed space, every coordinate varies on a larger scale.
        distance = max(float(linalg.norm(centre)), 1.0)
        normal_radius = math.sqrt(dimension) + max(float(radial.score(distance)), 0.0)
        spread = self._SPREAD * max(1.0, distance / normal_radius)
        offsets = spread * self._rng.standard_normal((self.cost, dimension))
        g = self.values(centre + offsets)
        if (np.abs(g) >= ERROR_G).any():
            g = np.where(g <= 0, -1.0, 1.0)
        if g.min() == g.max():
            return float(g[0]), np.full(dimension, np.nan)
        g = g / np.abs(g).max()
        centred = offsets - offsets.mean(axis=0)
        slope = linalg.solve(centred.T @ centred, centred.T @ g, assume_a="pos")
        failing = float(np.mean(g <= 0))
        if 0 < failing < 1:  # place the plane so that it cuts off as many points as fail
            return -float(np.quantile(offsets @ slope, failing)), slope
        return float(g.mean() - offsets.mean(axis=0) @ slope), slope
