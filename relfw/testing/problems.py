"""Generated problems with exact answers, and transformations of them that keep the answer."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from hypothesis import strategies
from scipy import optimize, special, stats

from relfw.estimation.estimator import Invariance
from relfw.inputs.named import distribution
from relfw.model.problem import Problem
from relfw.support.arrays import Floats

Shape = Literal["plane", "two planes", "paraboloid", "Student plane", "labelled plane"]
_CURVATURE, _FAR_SHARE = 0.15, 0.3
_LARGEST_SCALE = 1e6
_DF = 4


@dataclass(frozen=True)
class Case:
    shape: Shape
    dimension: int
    pf: float
    turn: int | None
    """The seed of a rotation; with none, the design point is on the first axis."""
    order: tuple[int, ...] | None = None
    scale: float = 1.0

    def transformed(self, changes: Collection[Invariance], rng: np.random.Generator) -> "Case":
        order = tuple(rng.permutation(self.dimension).tolist())
        turn, scale = int(rng.integers(1 << 32)), _LARGEST_SCALE ** rng.choice([-1.0, 1.0])
        return replace(
            self,
            turn=turn if "rotation" in changes else self.turn,
            order=order if "permutation" in changes else None,
            scale=float(scale) if "scaling" in changes else 1.0,
        )

    def problem(self, batch_sizes: list[int] | None = None) -> Problem:
        """The model appends the size of each batch to `batch_sizes`."""
        axes = np.eye(self.dimension)
        if self.turn is not None and self.dimension > 1:
            axes = stats.ortho_group.rvs(self.dimension, random_state=self.turn)
        axes = axes[list(self.order or range(self.dimension)), :2]
        inputs = distribution("normal", mean=0, std=1, size=self.dimension)
        if self.shape == "Student plane":
            origin, unit = np.zeros(self.dimension), np.eye(self.dimension)
            inputs = distribution("multivariate-student", df=_DF, mean=origin, dispersion=unit)

        def model(x: Floats) -> Any:
            calls.append(len(x))
            # Not a matrix product, whose rounding depends on the size of the batch.
            g = self.scale * self._g(np.einsum("nd,dk->kn", x, axes))
            return g <= 0 if has_labels else g

        has_labels = self.shape == "labelled plane"
        calls = [] if batch_sizes is None else batch_sizes
        return Problem(inputs, model, failure_states=[True] if has_labels else None)

    def _g(self, z: Floats) -> Floats:
        if self.shape == "Student plane":
            return np.asarray(-special.stdtrit(_DF, self.pf) - z[0])
        if self.shape == "two planes":
            near, far = -special.ndtri(self.pf * np.array([1 - _FAR_SHARE, _FAR_SHARE]))
            return np.asarray(np.minimum(near - z[0], far + z[0]))
        if self.shape == "paraboloid" and self.dimension > 1:
            return np.asarray(_vertex_distance(self.pf) - z[0] + _CURVATURE * z[1] ** 2)
        return np.asarray(-special.ndtri(self.pf) - z[0])


def cases(
    shapes: list[Shape], dimensions: tuple[int, int], pf: tuple[float, float]
) -> strategies.SearchStrategy[Case]:
    rare, common = np.log(sorted(pf)).tolist()
    return strategies.builds(
        Case,
        strategies.sampled_from(shapes),
        strategies.integers(*dimensions),
        strategies.integers(0, 1000).map(
            lambda k: float(np.exp(common + (rare - common) * k / 1000))
        ),
        strategies.none() | strategies.integers(0, (1 << 32) - 1),
    )


@cache
def _vertex_distance(pf: float) -> float:
    """The distance of the paraboloid that holds this probability, by Gauss–Hermite quadrature."""
    nodes, weights = special.roots_hermitenorm(120)

    def excess(distance: float) -> float:
        tails = special.log_ndtr(-distance - _CURVATURE * nodes**2)
        return float(special.logsumexp(tails, b=weights / weights.sum()) - np.log(pf))

    return float(optimize.brentq(excess, -40, 40, xtol=1e-12))
