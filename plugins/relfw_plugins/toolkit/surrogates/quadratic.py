"""Sparse Bayesian regression of each margin that governs, on terms up to the second order.

Each margin gets weights of its own, so that it is fitted where it fails. Its terms are those of the
inputs that a simpler fit shows to matter. Their prior variances follow MacKay's (1992) updates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.ridge import Regression, Ridge, unwarped, warped
from relfw_plugins.toolkit.surrogates.training import TrainingSet, nearness

_MOST_RUNS, _MOST_PRODUCTS = 2500, 3e10
# Prior variances, over those of the linear terms.
_CURVE_PRIOR, _INDEX_PRIOR, _PAIR_PRIOR = 0.03, 0.01, 0.1
# The shared curve suits many like parts, such as fibres or gates, of which any may be extreme.
_KNOTS = np.array([-3.5, -2.5, -1.5, -0.8, 0, 0.8, 1.5, 2.5, 3.2, 4])
_COMMON = len(_KNOTS) + 2
_UPDATES = 4
_SHARED = 0.1  # the part of a term's variance that comes from its whole group


class Sizes(NamedTuple):
    """The most margins; and a margin's inputs, those with a curve, and those with products."""

    margins: int
    linear: int
    curved: int
    paired: int

    def affordable(self, runs: int, dimension: int) -> int:
        """How many margins."""
        linear, curved, paired = (min(dimension, size) for size in self[1:])
        terms = linear + 4 * curved + paired**2 // 2
        return min(self.margins, int(_MOST_PRODUCTS / (terms**2 * (runs + 8 * terms))))


FEW_MARGINS = Sizes(40, 10**6, 40, 24)
MANY_MARGINS = Sizes(200, 80, 14, 14)
"""For more governing margins than that affords. A member often depends on few of the inputs."""


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Each array has a row for each margin that is fitted."""

    base: Regression
    """It stands for the margins that have no fit here."""
    columns: Integers
    additive: Floats
    """For the terms of `_additive`."""
    indices: Floats
    """Linear functions of the inputs, with the constant last, which multiply the next."""
    factors: Floats
    paired: Integers
    pairs: Floats
    """Symmetric."""

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        margins, table = self._margins(u), self.base.table
        columns = table.governing(margins)
        scores = margins[np.arange(len(u)), columns].astype(float)
        return unwarped(scores, self.base.warps[columns]) * table.units[columns], scores

    def gradients(self, u: Floats) -> Floats:
        columns, own_units = self.base.table.governing(self._margins(u)), self.base.own_units
        gradients = self.base.slopes(u, columns)
        for k in np.flatnonzero(np.isin(self.columns, columns)):
            v, additive = u[rows := columns == self.columns[k]], self.additive[k]
            ahead, behind = (
                _additive(each, own_units(each), own_units) for each in (v + 0.25, v - 0.25)
            )
            own = (2 * (ahead - behind) * additive)[:, :-_COMMON].reshape(len(v), 4, -1)
            x, index, factor = own_units(v), self.indices[k], self.factors[k]
            second = np.outer(x @ index[:-1] + index[-1], factor) + np.outer(x @ factor, index[:-1])
            second[:, self.paired[k]] += 2 * x[:, self.paired[k]] @ self.pairs[k]
            gradients[rows] = (
                own.sum(axis=1)
                + special.expit(4 * (v[..., None] - _KNOTS)) @ additive[-_COMMON:-2]
                + additive[-2] * own_units.radial_slopes(v)
                + second * own_units.slopes(v)
            )
        return gradients

    def _margins(self, u: Floats) -> Floats:
        x, margins = self.base.own_units(u), self.base.margins(u)
        additive, indices, factors, pairs = (
            each.astype(u.dtype) for each in (self.additive, self.indices, self.factors, self.pairs)
        )
        sums = additive @ _additive(u, x, self.base.own_units).T
        x = np.ascontiguousarray(x.T)
        sums += (indices[:, :-1] @ x + indices[:, -1:]) * (factors @ x)
        for own, paired, matrix in zip(sums, self.paired, pairs, strict=True):
            own += np.einsum("ij,ij->j", matrix @ (chosen := x[paired]), chosen)
        margins[:, self.columns] = sums.T
        return margins


@dataclass(frozen=True)
class Quadratic:
    ridge: Ridge
    sizes: Sizes = FEW_MARGINS
    name = "a sparse quadratic"

    def fit(self, data: TrainingSet) -> Quadratics | None:
        table, dimension = data.table, data.u.shape[1]
        rows, margins = table.rows[-_MOST_RUNS:], table.margins[-_MOST_RUNS:].astype(float)
        if len(rows) < dimension + 30 or (base := self.ridge.fit(data)) is None:
            return None
        governing = table.governing(margins)
        least = margins[np.arange(len(rows)), governing]
        n_governing = len(np.unique(governing[np.argsort(least, kind="stable")[: len(rows) // 3]]))
        count, few = (each.affordable(len(rows), dimension) for each in (self.sizes, FEW_MARGINS))
        if self.sizes != FEW_MARGINS and n_governing <= max(few, 1):
            return None
        u, relevance = data.u[rows], data.relevance[rows]
        x = data.own_units(u)
        additive = _additive(u, x, data.own_units)
        # First the margins that most often come near to governing, near to failure.
        gaps = np.minimum(np.abs(margins - least[:, None]), 10)
        shares = (nearness(least) * relevance) @ np.exp(-3 * gaps)
        fits = []
        for column in np.argsort(-shares, kind="stable")[:count].tolist():
            slopes = base.coefficients[:-2, column].reshape(-1, dimension)
            if (importance := (slopes**2).sum(axis=0)).any():
                y = warped(margins[:, column], base.warps[column])
                weights = nearness(margins[:, column]) * relevance
                fits.append((column, *self._fitted_margin(additive, x, y, weights, importance)))
        return Quadratics(base, *map(np.array, zip(*fits, strict=True))) if fits else None

    def _fitted_margin(
        self, additive: Floats, x: Floats, y: Floats, weights: Floats, importance: Floats
    ) -> tuple[Floats, Floats, Floats, Integers, Floats]:
        dimension, coefficients = x.shape[1], np.zeros(additive.shape[1])
        for is_first in (True, False):
            prior = importance / (importance.sum() + 1e-300) + 0.3 / dimension
            order = np.argsort(-prior, kind="stable")
            linear, curved, paired = (order[:size] for size in self.sizes[1:])
            paired, scaled = (paired[:0], curved[:0]) if is_first else (paired, curved)
            left, right = np.triu_indices(len(paired), 1)
            index = np.append(coefficients[:dimension], 0)
            index[-1] = np.average(y - x @ index[:-1], weights=weights)
            curves = [curved + k * dimension for k in (1, 2, 3)]
            used = np.concatenate([linear, *curves, np.arange(-_COMMON, -1)])
            design = np.hstack(
                [
                    additive[:, used],
                    x[:, scaled] * (x @ index[:-1] + index[-1])[:, None],
                    x[:, paired[left]] * x[:, paired[right]],
                ]
            )
            groups = [
                prior[linear],
                *[_CURVE_PRIOR * prior[curved]] * 3,
                np.full(_COMMON - 1, _CURVE_PRIOR),
                _INDEX_PRIOR * prior[scaled],
                _PAIR_PRIOR * prior[paired[left]] * prior[paired[right]],
            ]
            found, constant = _sparse_regression(design, y, weights, groups)
            coefficients = np.zeros(additive.shape[1])
            coefficients[used], coefficients[-1] = found[: len(used)], constant
            own = linear + dimension * np.arange(4)[:, None]
            effects = np.einsum("ijk,jk->ik", additive[:, own], coefficients[own])
            effects -= np.average(effects, axis=0, weights=weights)
            importance = np.zeros(dimension)
            importance[linear] = weights @ effects**2
        factor, pairs = np.zeros(dimension), np.zeros((len(paired), len(paired)))
        factor[scaled], pairs[left, right] = np.split(found[len(used) :], [len(scaled)])
        return coefficients, index, factor, paired, (pairs + pairs.T) / 2


def _additive(u: Floats, x: Floats, own_units: OwnUnits) -> Floats:
    """Four terms an input; then a curve that all share, the squared radius, and a constant."""
    hinges = [np.maximum(u - knot, 0).sum(axis=1) for knot in _KNOTS.tolist()]
    common = [*hinges, own_units.radial(u), np.ones(len(u), u.dtype)]
    return np.column_stack([x, u - x, x * x, abs(x), *common])


def _sparse_regression(
    design: Floats, y: Floats, weights: Floats, groups: list[Floats]
) -> tuple[Floats, float]:
    """The coefficients and the constant. `groups` hold the terms' first prior variances."""
    shares, roots = weights / weights.sum(), np.sqrt(weights / weights.max())
    centre, mean = shares @ design, shares @ y
    design, y = (design - centre) * roots[:, None], (y - mean) * roots
    gram, moments, count = design.T @ design, design.T @ y, 1 / (shares @ shares)
    labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    variances, noise = np.concatenate(groups), 0.02
    shape = (
        variances / (np.bincount(labels, variances) / np.maximum(np.bincount(labels), 1))[labels]
    )
    for _ in range(_UPDATES):
        scales = np.sqrt(variances / noise)
        matrix = gram * scales * scales[:, None]
        matrix.flat[:: len(matrix) + 1] += 1 + 1e-12 * matrix.diagonal().max()
        inverse = linalg.lapack.dtrtri(linalg.cholesky(matrix, check_finite=False))[0]
        found = scales * (inverse @ (scales * moments @ inverse))
        determined = np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 1e-9)
        noise = max(((y - design @ found) ** 2).sum() / max(count - determined.sum(), 3), 1e-8)
        shared = np.bincount(labels, found**2) / (np.bincount(labels, determined) + 1e-300)
        variances = (1 - _SHARED) * found**2 / determined + _SHARED * shared[labels] * shape
    return found, float(mean - centre @ found)
