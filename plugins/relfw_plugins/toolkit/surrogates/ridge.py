"""Ridge regression of each margin on linear or additive terms, after a logarithmic warp.

Leave-one-out errors choose the terms, the penalty and each margin's warp. The warp makes a product
of inputs, or a ratio, as simple as a sum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.training import LEAST_RUNS, Table, TrainingSet, nearness

# Each gives blocks of one term an input, from the coordinates u and the inputs' own units x.
Terms = Callable[[Floats, Floats], list[Floats]]
_WARPS = (0.0, -0.03, -0.06, -0.1, -0.15, 0.05, 0.1, 0.2, 0.5)
_PENALTIES = (1e-7, 1e-2, 0.3, 3.0, 30.0)
_LINEAR_BELOW = 0.05  # where the warp's logarithm goes on as a straight line
_MOST_RUNS, _MOST_TERMS, _TRIAL_COLUMNS = 3000, 1000, 16
_MOST_CELLS = 250_000  # for each margin to choose its own warp
_EXACT = 1e-3


def _linear(u: Floats, x: Floats) -> list[Floats]:
    return [x]


def _linear_in_coordinates(u: Floats, x: Floats) -> list[Floats]:
    return [u]


def _weighted(sizes: Floats, u: Floats, x: Floats) -> list[Floats]:
    """The penalty then holds a field's weak modes back, until the runs show that they matter."""
    return [x * sizes]


def _curved(u: Floats, x: Floats) -> list[Floats]:
    return [u, 0.7 * (x - u), 0.1 * u * u]


def _kinked(u: Floats, x: Floats) -> list[Floats]:
    return [x, 0.3 * x * x, 0.3 * abs(x)]


@dataclass(frozen=True, eq=False)
class Regression:
    terms: Terms
    own_units: OwnUnits
    table: Table
    coefficients: Floats
    """A row for each term, one for the squared radius, and the constant."""
    warps: Floats

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        margins = self.margins(u)
        columns = self.table.governing(margins)
        scores = margins[np.arange(len(u)), columns].astype(float)
        return unwarped(scores, self.warps[columns]) * self.table.units[columns], scores

    def gradients(self, u: Floats) -> Floats:
        return self.slopes(u, self.table.governing(self.margins(u)))

    def slopes(self, u: Floats, columns: Integers) -> Floats:
        """The gradient of one margin at each point."""
        own = self.coefficients.T[columns]
        ahead, behind = (self.terms(v, self.own_units(v)) for v in (u + 0.25, u - 0.25))
        slopes = own[:, :-2] * (np.hstack(ahead) - np.hstack(behind)) * 2
        radial = own[:, -2:-1] * self.own_units.radial_slopes(u)
        return np.asarray(slopes.reshape(len(u), -1, u.shape[1]).sum(axis=1) + radial)

    def margins(self, u: Floats) -> Floats:
        coefficients = self.coefficients.astype(u.dtype)
        design = _design(self.terms, self.own_units, u)
        return np.asarray(design @ coefficients[:-1] + coefficients[-1])


class Ridge:
    name = "ridge regression"

    def __init__(self) -> None:
        self._latest: tuple[TrainingSet, Regression | None] | None = None

    def fit(self, data: TrainingSet) -> Regression | None:
        if self._latest is None or self._latest[0] is not data:  # another learner builds on it
            self._latest = data, self._fitted(data)
        return self._latest[1]

    def _fitted(self, data: TrainingSet) -> Regression | None:
        table, dimension = data.table, data.u.shape[1]
        rows, margins = table.rows[-_MOST_RUNS:], table.margins[-_MOST_RUNS:].astype(float)
        if len(rows) < LEAST_RUNS:
            return None
        weights = nearness(margins[np.arange(len(rows)), table.governing(margins)])
        weights *= data.relevance[rows]
        trial = margins[:, np.argsort(margins.min(axis=0))[:_TRIAL_COLUMNS]]
        families: list[Terms] = [_linear]
        if len(data.own_units.columns):
            families.append(_linear_in_coordinates)
        if 3 * dimension <= min(_MOST_TERMS, 2 * len(rows)):
            families += [_curved, _kinked]
        if (sizes := data.coordinate_weights) is not None:
            families += [partial(_weighted, (sizes**power).astype(np.float32)) for power in (1, 2)]
        trials: list[tuple[float, float, Terms, _LeastSquares]] = []
        for terms in families:
            solver = _LeastSquares(_design(terms, data.own_units, data.u[rows]), weights)
            for penalty in _PENALTIES:
                error = float(solver.errors(trial, penalty).min(axis=0).mean())
                trials.append((error, penalty, terms, solver))
        error, penalty, terms, solver = min(trials, key=lambda each: each[0])
        warps = np.zeros(margins.shape[1])
        if (errors := solver.errors(trial, penalty))[0].mean() > _EXACT**2:
            warps += _WARPS[errors.mean(axis=1).argmin()]
            if margins.size <= _MOST_CELLS:
                warps = np.array(_WARPS)[solver.errors(margins, penalty).argmin(axis=0)]
        coefficients = solver.coefficients(warped(margins, warps), penalty)
        return Regression(terms, data.own_units, table, coefficients, warps)


class _LeastSquares:
    """Weighted, with a constant that is not penalised."""

    def __init__(self, design: Floats, weights: Floats) -> None:
        self._shares, self._roots = weights / weights.sum(), np.sqrt(weights)[:, None]
        self._centre = self._shares @ design
        self._design = centred = (design - self._centre) * self._roots
        is_wide = centred.shape[1] > len(centred)
        squares, axes = linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)
        kept = squares > 1e-12 * max(squares[-1], 1e-200)
        self._squares, axes = squares[kept], axes[:, kept]
        self._left = axes if is_wide else centred @ axes / np.sqrt(self._squares)

    def errors(self, margins: Floats, penalty: float) -> Floats:
        """(warps, columns): the mean squared leave-one-out error, before the warp."""
        kept = self._squares / (self._squares + penalty)
        freedom = np.maximum(1 - self._left**2 @ kept - self._shares, 1e-12)[:, None]
        weights, errors = nearness(margins) * self._shares[:, None], []
        for warp in _WARPS:
            values = warped(margins, np.array(warp))
            centred = (values - self._shares @ values) * self._roots
            residuals = centred - self._left @ (kept[:, None] * (self._left.T @ centred))
            misses = unwarped(values - residuals / (freedom * self._roots), np.array(warp))
            errors.append((weights * np.minimum((misses - margins) ** 2, 1e6)).sum(axis=0))
        return np.array(errors)

    def coefficients(self, values: Floats, penalty: float) -> Floats:
        means = self._shares @ values
        along = self._left.T @ ((values - means) * self._roots)
        slopes = self._design.T @ (self._left @ (along / (self._squares + penalty)[:, None]))
        return np.vstack([slopes, means - self._centre @ slopes])


def _design(terms: Terms, own_units: OwnUnits, u: Floats) -> Floats:
    return np.column_stack([*terms(u, own_units(u)), own_units.radial(u)])


def warped(y: Floats, warps: Floats) -> Floats:
    """log(1 + w y) / w, which keeps the sign of y, and is y itself at w = 0."""
    warps = np.where(warps == 0, 1e-30, warps)
    below = np.minimum(warps * y + 1 - _LINEAR_BELOW, 0)
    logs = np.log1p(np.maximum(warps * y, _LINEAR_BELOW - 1))
    return np.asarray((logs + below / _LINEAR_BELOW) / warps)


def unwarped(z: Floats, warps: Floats) -> Floats:
    warps = np.where(warps == 0, 1e-30, warps)
    below = np.minimum(warps * z - math.log(_LINEAR_BELOW), 0)
    powers = np.expm1(np.clip(warps * z, math.log(_LINEAR_BELOW), 30))
    return np.asarray((powers + below * _LINEAR_BELOW) / warps)
