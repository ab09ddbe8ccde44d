"""Sparse Bayesian regression of each margin that governs, on terms up to the second order.

Each margin gets weights of its own, so that it is fitted where it fails. Its terms are those of the
inputs that a simpler fit shows to matter. Their prior variances follow MacKay's (1992) updates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.ridge import Regression, Ridge, unwarped, warped
from relfw_plugins.toolkit.surrogates.training import TrainingSet, nearness

_MOST_RUNS, _MOST_MARGINS, _MOST_PRODUCTS = 2500, 40, 3e10
# The inputs that get a curve of their own, and those that also get products with one another.
_CURVED, _PAIRED = 40, 24
# Prior variances, over those of the linear terms.
_CURVE_PRIOR, _INDEX_PRIOR, _PAIR_PRIOR = 0.03, 0.01, 0.1
# The shared curve suits many like parts, such as fibres or gates, of which any may be extreme.
_KNOTS = np.array([-3.5, -2.5, -1.5, -0.8, 0, 0.8, 1.5, 2.5, 3.2, 4])
_COMMON = len(_KNOTS) + 2
_UPDATES = 4
_SHARED = 0.1  # the part of a term's variance that comes from its whole group


@dataclass(frozen=True, eq=False)
class _Margin:
    additive: Floats
    """For the terms of `_additive`."""
    index: Floats
    """A linear function of the inputs, with its constant last, which multiplies the next."""
    factor: Floats
    paired: Integers
    pairs: Floats
    """Symmetric."""

    def second_order(self, x: Floats) -> Floats:
        own, (index, factor, pairs) = x[:, self.paired], self._in(x.dtype)
        products = (x @ index[:-1] + index[-1]) * (x @ factor)
        return np.asarray(products + np.einsum("ij,ij->i", own @ pairs, own))

    def second_order_slopes(self, x: Floats) -> Floats:
        slopes = np.outer(x @ self.index[:-1] + self.index[-1], self.factor)
        slopes += np.outer(x @ self.factor, self.index[:-1])
        slopes[:, self.paired] += 2 * x[:, self.paired] @ self.pairs
        return slopes

    def _in(self, kind: np.dtype) -> list[Floats]:
        return [each.astype(kind) for each in (self.index, self.factor, self.pairs)]


@dataclass(frozen=True, eq=False)
class Quadratics:
    base: Regression
    """It stands for the margins that have no fit here."""
    margins: dict[int, _Margin]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        margins, table = self._margins(u), self.base.table
        columns = table.governing(margins)
        scores = margins[np.arange(len(u)), columns].astype(float)
        return unwarped(scores, self.base.warps[columns]) * table.units[columns], scores

    def gradients(self, u: Floats) -> Floats:
        columns, own_units = self.base.table.governing(self._margins(u)), self.base.own_units
        gradients = self.base.slopes(u, columns)
        for column in self.margins.keys() & set(columns.tolist()):
            margin, v = self.margins[column], u[rows := columns == column]
            ahead, behind = (
                _additive(each, own_units(each), own_units) for each in (v + 0.25, v - 0.25)
            )
            own = (2 * (ahead - behind) * margin.additive)[:, :-_COMMON].reshape(len(v), 4, -1)
            steps = special.expit(4 * (v[..., None] - _KNOTS))
            gradients[rows] = (
                own.sum(axis=1)
                + steps @ margin.additive[-_COMMON:-2]
                + margin.additive[-2] * own_units.radial_slopes(v)
                + margin.second_order_slopes(own_units(v)) * own_units.slopes(v)
            )
        return gradients

    def _margins(self, u: Floats) -> Floats:
        x, margins = self.base.own_units(u), self.base.margins(u)
        additive = np.array([margin.additive for margin in self.margins.values()], dtype=u.dtype)
        sums = _additive(u, x, self.base.own_units) @ additive.T
        for (column, margin), own in zip(self.margins.items(), sums.T, strict=True):
            margins[:, column] = own + margin.second_order(x)
        return margins


@dataclass(frozen=True)
class Quadratic:
    ridge: Ridge
    name = "a sparse quadratic"

    def fit(self, data: TrainingSet) -> Quadratics | None:
        table, dimension = data.table, data.u.shape[1]
        rows, margins = table.rows[-_MOST_RUNS:], table.margins[-_MOST_RUNS:].astype(float)
        if len(rows) < dimension + 30 or (base := self.ridge.fit(data)) is None:
            return None
        u, relevance = data.u[rows], data.relevance[rows]
        x = data.own_units(u)
        additive = _additive(u, x, data.own_units)
        least = margins[np.arange(len(u)), table.governing(margins)]
        # First the margins that most often come near to governing, near to failure.
        gaps = np.minimum(np.abs(margins - least[:, None]), 10)
        shares = (nearness(least) * relevance) @ np.exp(-3 * gaps)
        terms = dimension + 4 * min(dimension, _CURVED) + min(dimension, _PAIRED) ** 2 // 2
        count = min(_MOST_MARGINS, int(_MOST_PRODUCTS / (terms**2 * (len(u) + 8 * terms))))
        fits = {}
        for column in np.argsort(-shares, kind="stable")[:count].tolist():
            importance = (base.coefficients[:-2, column].reshape(-1, dimension) ** 2).sum(axis=0)
            y, weights = margins[:, column], nearness(margins[:, column]) * relevance
            if importance.any():
                y = warped(y, base.warps[column])
                fits[column] = _fitted_margin(additive, x, y, weights, importance)
        return Quadratics(base, fits) if fits else None


def _additive(u: Floats, x: Floats, own_units: OwnUnits) -> Floats:
    """Four terms an input; then a curve that all share, the squared radius, and a constant."""
    hinges = [np.maximum(u - knot, 0).sum(axis=1) for knot in _KNOTS.tolist()]
    common = [*hinges, own_units.radial(u), np.ones(len(u), u.dtype)]
    return np.column_stack([x, u - x, x * x, abs(x), *common])


def _fitted_margin(
    additive: Floats, x: Floats, y: Floats, weights: Floats, importance: Floats
) -> _Margin:
    dimension, coefficients = x.shape[1], np.zeros(additive.shape[1])
    for is_first in (True, False):
        prior = importance / (importance.sum() + 1e-300) + 0.3 / dimension
        curved = np.argsort(-prior, kind="stable")[:_CURVED]
        paired = curved[: 0 if is_first else _PAIRED]
        scaled = curved[: 0 if is_first else _CURVED]
        left, right = np.triu_indices(len(paired), 1)
        index = np.append(coefficients[:dimension], 0)
        index[-1] = np.average(y - x @ index[:-1], weights=weights)
        curves = [curved + k * dimension for k in (1, 2, 3)]
        used = np.concatenate([np.arange(dimension), *curves, np.arange(-_COMMON, -1)])
        design = np.hstack(
            [
                additive[:, used],
                x[:, scaled] * (x @ index[:-1] + index[-1])[:, None],
                x[:, paired[left]] * x[:, paired[right]],
            ]
        )
        groups = [
            prior,
            *[_CURVE_PRIOR * prior[curved]] * 3,
            np.full(_COMMON - 1, _CURVE_PRIOR),
            _INDEX_PRIOR * prior[scaled],
            _PAIR_PRIOR * prior[paired[left]] * prior[paired[right]],
        ]
        found, constant = _sparse_regression(design, y, weights, groups)
        coefficients = np.zeros(additive.shape[1])
        coefficients[used], coefficients[-1] = found[: len(used)], constant
        effects = (additive * coefficients)[:, :-_COMMON].reshape(len(x), 4, dimension).sum(axis=1)
        effects -= np.average(effects, axis=0, weights=weights)
        importance = weights @ effects**2
    factor, pairs = np.zeros(dimension), np.zeros((len(paired), len(paired)))
    factor[scaled], pairs[left, right] = np.split(found[len(used) :], [len(scaled)])
    return _Margin(coefficients, index, factor, paired, (pairs + pairs.T) / 2)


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
