"""The classifier of the design, and its integral by importance sampling (sections 4 and 5)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from relfw.plugin import Density, Floats, Mask, Run, create
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.toolkit.sampling.clusters import significant
from relfw_plugins.toolkit.sampling.levels import truncated
from relfw_plugins.toolkit.sampling.proposals import Gaussians, Mixture, RadialStrata
from relfw_plugins.toolkit.surrogates.nearest import Nearest
from relfw_plugins.toolkit.surrogates.radial_basis import RadialBasis

ClassifierName = Literal["radial-basis", "nearest"]

_SCREENING_NODES, _MOST_INPUTS_FOR_KERNELS = 2048, 4
_NODES_A_POINT, _LEAST_NODES, _MOST_NODES = 10, 6000, 60_000
_MOST_COORDINATES, _MOST_NEIGHBOURS, _MOST_CENTRES = 1_000_000, 4000, 100
# Equation 6: the annulus leaves out this share of Pf.
_OUTSIDE_SHARE = 1e-4
# Shares of the nodes go to the annulus, all radii, failing points, and a fit to the screening.
_NODE_SHARES = (0.25, 0.2, 0.1, 0.45)
# Closer to the origin than a state has been seen, its chance falls as this power of the
# probability outside the radius.
_FADING = 2.0


@dataclass(frozen=True)
class IntegrationNodes:
    """The columns of `predictions` and `p_wrong` are failure, then each state."""

    u: Floats
    weights: Floats
    """The weights sum to about one."""
    outside: Floats
    """The probability beyond each node's radius."""
    predictions: Mask
    p_wrong: Floats
    """The chance that the prediction is wrong."""
    inner: float
    """The probability beyond the radius of the most central failure."""

    @property
    def failed(self) -> Mask:
        return self.predictions[:, 0]

    @cached_property
    def probabilities(self) -> Floats:
        return self.weights @ self.predictions

    @cached_property
    def variances(self) -> Floats:
        """The variances of `probabilities` from integration alone: equation 8, with weights."""
        squares = self.weights**2 @ self.predictions
        return np.asarray(np.maximum(squares - self.probabilities**2 / len(self.u), 0))

    @property
    def coordinate_parts(self) -> Floats:
        """Each coordinate's part of Pf."""
        return self.weights[self.failed] @ squared_cosines(self.u[self.failed])

    @property
    def scale(self) -> float:
        """A rough Pf, which is never zero."""
        return float(self.probabilities[0] + self.weights @ self.p_wrong[:, 0]) or self.inner


def squared_cosines(u: Floats) -> Floats:
    """Equation 11: each coordinate's share of a point."""
    return np.asarray(u**2 / np.maximum((u**2).sum(axis=1, keepdims=True), 1e-300))


class Surrogate:
    """A classifier tells failure from safety; the nearest neighbour tells the state on a side."""

    def __init__(self, run: Run, design: ExperimentalDesign, name: ClassifierName) -> None:
        self._rng, self._radial = run.rng, run.evaluator.space.radial
        self._design, self._name = design, name
        self._sampler = create("sampler", "sobol")
        few = self._radial.dimension <= _MOST_INPUTS_FOR_KERNELS
        self._family = create("proposal family", "kernels" if few else "gaussian-mixture")
        self._radial_basis: RadialBasis | None = None
        self._density: Density | None = None
        self.is_full = False
        """Whether the classifier can learn from no more points."""

    def fails(self, u: Floats) -> Mask:
        return self._classifier.chances(u)[:, 1] > 0.5

    def integrate(self) -> IntegrationNodes:
        """Fit the design as it stands. Screening nodes locate the annulus for the other nodes."""
        self._fit()
        count = min(max(_NODES_A_POINT * len(self._design), _LEAST_NODES), _MOST_NODES)
        most = max(_MOST_COORDINATES // self._radial.dimension, 100)
        inner = float(self._outside(self._design.u[self._design.failed]).max())
        screening = self._density_for(inner, inner, self._density)
        dots = self._nodes(screening, min(_SCREENING_NODES, most))
        # A small chance of failure over a wide area must not draw the nodes away from failure.
        interest = np.where(dots.failed, 1.0, dots.p_wrong[:, 0] ** 2) * dots.weights
        if interest.any():
            weights = truncated(np.log(interest + 1e-300))
            self._density = self._family.fit(self._rng, *significant(dots.u, weights))
        return self._nodes(
            self._density_for(dots.inner, dots.scale, self._density), min(count, most)
        )

    def _fit(self) -> None:
        u, states, failed = self._design.u, self._design.states, self._design.failed
        # The first points lie everywhere, and the later ones are only checks.
        rows = np.union1d(
            np.arange(min(len(u), _MOST_NEIGHBOURS)), np.unique(states, return_index=True)[1]
        )
        self._sides = [
            Nearest(u[own], states[own]) for own in (rows[~failed[rows]], rows[failed[rows]])
        ]
        self._classifier: Nearest | RadialBasis
        if self._name == "nearest":
            self._classifier = Nearest(u[rows], failed[rows].astype(np.intp))
            self.is_full = len(u) > _MOST_NEIGHBOURS
        else:
            self._classifier = RadialBasis.fit(u, failed, self._radial_basis)
            self.is_full = self._classifier.is_full
            self._radial_basis = self._classifier

    def _density_for(self, inner: float, pf: float, fitted: Density | None) -> Density:
        edges = -special.ndtri(np.clip([inner, min(inner, pf) * _OUTSIDE_SHARE], 1e-100, 1 - 1e-9))
        centres = self._design.u[self._design.failed]
        centres = centres[self._rng.permutation(len(centres))[:_MOST_CENTRES]]
        parts: list[Density] = [
            RadialStrata(self._radial, edges, [1e-3, 1, 1e-3]),
            RadialStrata.reaching(self._radial, min(inner, pf) / 100),
            Gaussians.shifted(centres, np.ones(len(centres))),
            *([fitted] if fitted else []),
        ]
        return Mixture(parts, _NODE_SHARES[: len(parts)])

    def _nodes(self, density: Density, count: int) -> IntegrationNodes:
        design = self._design
        u = density.draw(self._rng, count, self._sampler)
        sides = self._classifier.chances(u)
        chances = np.zeros((count, 1 + len(design.labels)))
        predictions = np.zeros(chances.shape, bool)
        chances[:, 0], predictions[:, 0] = sides[:, 1], sides[:, 1] > sides[:, 0]
        for side, nearest in enumerate(self._sides):
            within, own = nearest.chances(u), np.flatnonzero(predictions[:, 0] == side)
            chances[:, 1 + nearest.labels] = sides[:, [side]] * within
            predictions[own, 1 + nearest.labels[within[own].argmax(axis=1)]] = True

        outside, inner = self._outside(u), np.zeros(len(design.labels))
        np.maximum.at(inner, design.states, self._outside(design.u))
        inner = np.append(inner[design.failing].max(), inner)
        inner = np.maximum(inner, (outside[:, None] * predictions).max(axis=0))
        fading = np.minimum(inner / outside[:, None], 1) ** _FADING
        # A prediction is wrong with the summed chance of the other states.
        p_wrong = np.where(predictions, 0, chances * fading)
        rivals = p_wrong[:, 1:].sum(axis=1, keepdims=True)
        p_wrong[:, 1:] += predictions[:, 1:] * rivals
        p_wrong[:, 0] += predictions[:, 0] * sides[:, 0]
        weights = np.exp(density.log_weights(u)) / count
        return IntegrationNodes(u, weights, outside, predictions, p_wrong, float(inner[0]))

    def _outside(self, u: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._radial.score(np.linalg.norm(u, axis=1))))
