"""The views of a limit state that a search can follow."""

import math
from typing import Protocol

import numpy as np
from scipy import linalg

from relfw.plugin import ERROR_G, Evaluator, Floats, InputError
from relfw_plugins.toolkit.search.recall import Recall

DIFFERENCE_STEP = 1e-3


def difference_step(evaluator: Evaluator, given: float | None) -> float:
    if given is not None and evaluator.provider.has_gradient:
        raise InputError("difference_step has no effect, as the model has a gradient; drop it.")
    return given or DIFFERENCE_STEP


class Surface(Protocol):
    @property
    def cost(self) -> int:
        """The calls that linearising at one point takes."""

    def values(self, u: Floats) -> Floats: ...

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The value and gradient of a plane that fits at each point; NaN where none does."""


class ModelSurface:
    """The model's own gradient, or finite differences where they mean something."""

    # Past this many calls a gradient, one call first to see whether g is flat is worth it.
    _FLAT_TEST_FROM = 8

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, step: float) -> None:
        self._evaluator = evaluator
        self.recall = Recall(evaluator)
        self._rng = rng
        self._step = step
        self._differenced = not evaluator.provider.has_gradient
        self._noise_tested = not self._differenced
        self._useless = evaluator.categorical

    @property
    def cost(self) -> int:
        return self._evaluator.gradient_cost

    def values(self, u: Floats) -> Floats:
        return self.recall.values(u)

    def linearise(self, u: Floats, g: Floats) -> tuple[Floats, Floats]:
        gradients = np.full(u.shape, np.nan)
        if self._useless:
            return g, gradients
        sloped = np.abs(g) < ERROR_G
        if self.cost >= self._FLAT_TEST_FROM:
            sloped[sloped] = self.values(u[sloped] + self._nudge()) != g[sloped]
        gradients[sloped] = self.recall.gradients(u[sloped], g[sloped], self._step)
        nonzero = np.flatnonzero(np.abs(gradients).max(axis=1) > 0)
        if len(nonzero) and not self._noise_tested:
            self._noise_tested = True
            self._useless = self._is_noise(u[nonzero[0]], g[nonzero[0]], gradients[nonzero[0]])
        return g, np.full(u.shape, np.nan) if self._useless else gradients

    def _nudge(self) -> Floats:
        direction = self._rng.standard_normal(self._evaluator.space.dimension)
        return direction * (self._step / float(linalg.norm(direction)))

    def _is_noise(self, u: Floats, g: float, gradient: Floats) -> bool:
        """Whether the error that noise puts in the differences rivals the gradient itself."""
        # Short of a whole step, which with one input is the point that the difference took.
        nudged = self.values(u + np.outer([-2, -1, 1, 2], 0.9 * self._nudge()))
        if (np.abs(nudged) >= ERROR_G).any():
            return False
        noise = np.abs(np.diff(np.insert(nudged, 2, g), 2)).mean() / 2
        return bool(noise * math.sqrt(len(u)) / self._step > 0.1 * linalg.norm(gradient))


class CloudSurface:
    """A plane fitted to a wide cloud of points, which sees through steps, noise and labels."""

    MAX_DIMENSION = 2000  # the fit takes O(d³)
    _SPREAD = 0.7

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator = evaluator
        self._rng = rng

    @property
    def cost(self) -> int:
        return 3 * self._evaluator.space.dimension + 14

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
        if 0 < failing < 1:  # the plane that cuts off as many points as fail
            return -float(np.quantile(offsets @ slope, failing)), slope
        return float(g.mean() - offsets.mean(axis=0) @ slope), slope
