"""Asks the model for batches, and keeps what it has said."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import ERROR_G, Evaluator, Floats, NormalRadius, RadialLaw
from relfw_plugins.toolkit.surrogates.features import OwnUnits, coordinate_weights
from relfw_plugins.toolkit.surrogates.nearest import unit_rows
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.training import (
    Table,
    TrainingSet,
    is_ordinary,
    usual_slopes,
)

_MOST_CELLS, _MOST_COLUMNS, _MOST_COORDINATES = 30_000_000, 1000, 20_000_000
# A margin is learnt if it has come this near to the least one, in standard deviations.
_RELEVANT = 2.0
# Long, since solvers round their outputs; the more inputs, the less each one moves g.
_LEAST_STEP, _LONGEST_STEP = 0.1, 0.5
_NEAR_POINTS = 100
_LEADING = 0.1
_SPARE_POINTS = 24  # beyond those that fix a plane
_FIRST_WITH_GRADIENT = 30


class Runs:
    """Its points are standard normal: any other space is stretched along its radii.

    A batch of fewer than `batch_size` points is filled up from `filler`. Runs that are only added
    may have `n_variables` more coordinates, for design variables.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        batch_size: int,
        filler: Callable[[int], Floats],
        n_variables: int = 0,
    ) -> None:
        self.evaluator, self.batch_size, self.filler = evaluator, batch_size, filler
        self.dimension = evaluator.space.dimension + n_variables
        self.level = 0.0
        """What is taken off g and its margins."""
        self._normal: RadialLaw = NormalRadius(self.dimension)
        self.lifted = partial(_stretched, source=self._normal, target=evaluator.space.radial)
        """Takes points to the evaluator's space."""
        self.lowered = partial(_stretched, source=evaluator.space.radial, target=self._normal)
        self.has_gradient = evaluator.provider.has_gradient and self._is_normal
        self.u, self.g = np.empty((0, self.dimension)), np.empty(0)
        self._tables: list[Floats] = []
        """Those of the first runs, for as long as there is room."""
        self._weights = coordinate_weights(evaluator.problem.inputs, self.dimension)
        self._leading = np.flatnonzero(self._weights > _LEADING)
        self.n_leading = len(self._leading)
        """How many coordinates are likely to matter."""
        most = _FIRST_WITH_GRADIENT if self.has_gradient else self.n_leading + _SPARE_POINTS
        self.n_first = min(3 * self.n_leading + 6, most)
        """The size of a first batch. Later runs lie near failure, and are no typical ones."""
        self.n_typical = min(max(self.n_leading // 2, 20), self.n_first)
        self._gradient_points = self._gradients = self.u
        self._own_units: OwnUnits | None = None

    def values(self, u: Floats, keep: bool = True) -> Floats:
        count = len(u)
        if (missing := min(self.batch_size, self.evaluator.remaining) - count) > 0:
            u = np.vstack([u, self.filler(missing)])
        width, table = self._width, None
        if keep and width != 1 and (len(self.g) + len(u)) * width <= _MOST_CELLS:
            g, table = self.evaluator.table(self.lifted(u))
        else:
            g = self.evaluator.values(self.lifted(u))
        if self.level:
            g, table = g - self.level, None if table is None else table - self.level
        if keep:
            self.add(u, g, table)
        return g[:count]

    def add(self, u: Floats, g: Floats, table: Floats | None) -> None:
        if table is not None and sum(map(len, self._tables)) == len(self.g):
            self._tables.append(table)
        self.u, self.g = np.vstack([self.u, u]), np.append(self.g, g)

    def replace(self, u: Floats, g: Floats, table: Floats | None) -> None:
        """Forget the runs so far, and take these."""
        self.u, self.g = u, g
        if table is None:  # the margins of later runs can be learnt alone
            self._tables = [np.full((min(len(g), _MOST_CELLS // self._width), self._width), np.nan)]
        else:
            self._tables = [table[: _MOST_CELLS // self._width]]

    def forget_old(self) -> None:
        """Past a limit of memory, keep the first runs, which are typical ones, and the latest."""
        if self.u.size > 2 * _MOST_COORDINATES:
            rows, table = np.arange(len(self.g)), self.table
            rows = rows[(rows < self.n_typical) | (rows >= len(rows) // 2)]
            table = None if table is None else table[rows[rows < len(table)]]
            self.replace(self.u[rows], self.g[rows], table)

    @property
    def table(self) -> Floats | None:
        """The margins of the first runs; None if there is only g."""
        if self._width <= 1:
            return None
        if len(self._tables) > 1:
            self._tables = [np.vstack(self._tables)]
        return self._tables[0]

    @property
    def most_points(self) -> int:
        """Those of one batch."""
        return _MOST_COORDINATES // (4 * self.dimension)

    @property
    def _width(self) -> int:
        return self._tables[0].shape[1] if self._tables else 0

    @property
    def gradient_cost(self) -> int:
        return 1 if self.has_gradient else self.n_leading

    def gradients(self, u: Floats, g: Floats) -> Floats:
        """The model's own, or differences by the leading coordinates; zero where there is none."""
        if not self.has_gradient:
            step = min(_LEAST_STEP * max(self.n_leading / 12, 1), _LONGEST_STEP)
            beside = u[:, None] + step * (self._leading[:, None] == np.arange(self.dimension))
            ahead = self.values(beside.reshape(-1, self.dimension), keep=False)
            ahead, gradients = ahead.reshape(len(u), self.n_leading), np.zeros(u.shape)
            with np.errstate(over="ignore", invalid="ignore"):
                gradients[:, self._leading] = (ahead - g[:, None]) / step
            usable = (np.abs(ahead) < ERROR_G).all(axis=1) & (np.abs(g) < ERROR_G)
            return np.where(usable[:, None], gradients, 0.0)
        count = len(u)
        if (missing := min(self.batch_size, self.evaluator.remaining, len(self.g)) - count) > 0:
            u, g = np.vstack([u, self.u[-missing:]]), np.append(g, self.g[-missing:])
        gradients = np.nan_to_num(self.evaluator.gradients(u, g))
        rows = np.flatnonzero(gradients.any(axis=1))
        self._gradient_points = np.vstack([self._gradient_points, u[rows]])
        self._gradients = np.vstack([self._gradients, gradients[rows]])
        return gradients[:count]

    def reach(self, pf: float) -> float:
        """The radius beyond which next to nothing of this Pf lies."""
        return float(self._normal.radius(-special.ndtri(np.clip(pf, 1e-15, 1e-3) * 1e-3))) + 0.5

    def training_set(self, last: Surrogate | None, reach: float) -> TrainingSet:
        """The `last` surrogate tells the slope of g, and the directions that matter."""
        first = self.u[: self.n_typical]
        if self._own_units is None:
            space = self.evaluator.space
            self._own_units = OwnUnits.of(space, first[:40, : space.dimension])
        ordinary = is_ordinary(self.g)
        values = self.g[: len(first)][ordinary[: len(first)]]
        unit, error = float(usual_slopes(values)) if len(values) else 1.0, 0.1
        points, gradients = self._gradient_points, self._gradients
        if last is not None:
            # At least a whole batch, since a batch's last runs are its safest.
            recent = np.flatnonzero(ordinary)[-max(3 * _NEAR_POINTS, len(self.g) // 2) :]
            recent = recent[:: 1 + len(recent) // (20 * _NEAR_POINTS)]
            predicted, scores = last.predict(self.u[recent])
            near = np.argsort(np.abs(scores), kind="stable")[
                : min(len(recent) // 3 + 1, _NEAR_POINTS)
            ]
            if len(recent) and np.ptp(self.g[recent]):
                u = self.u[recent[near]]
                slopes = last.gradients(u)
                steps = 0.25 * unit_rows(slopes)
                rises = 2 * (last.predict(u + steps)[0] - last.predict(u - steps)[0])
                miss = 1.5 * float(np.median(np.abs(predicted - self.g[recent])[near]))
                # A surrogate that has learnt nothing is flat, however steep g is.
                unit = float(np.clip(max(np.median(rises), miss / 2), 1e-4 * unit, 10 * unit))
                error = miss / unit
                if not len(points):
                    points, gradients = u, slopes
        whole = self._whole_table(len(first))
        margins = whole and _relevant(whole)
        known = unit, margins, points, gradients, error, reach, whole
        weights = self._weights if self._weights.min() < 1 else None
        lifted = None if self._is_normal else self.lifted
        return TrainingSet(self.u, self.g, self._own_units, *known, weights, lifted)

    @property
    def _is_normal(self) -> bool:
        return isinstance(self.evaluator.space.radial, NormalRadius)

    def _whole_table(self, n_typical: int) -> Table | None:
        if (table := self.table) is None:
            return None
        rows = np.flatnonzero(~np.isnan(table).any(axis=1))
        if len(rows) < max(n_typical, len(table) // 4):
            return None
        units = usual_slopes(np.clip(table[rows[:n_typical]], -ERROR_G, ERROR_G))
        with np.errstate(over="ignore"):
            margins: Floats = np.clip(table[rows] / units, -1e3, 1e3).astype(np.float32)
        return Table(rows, margins, units, self.evaluator.table_rule)


def _relevant(table: Table) -> Table:
    """First the margins that have governed a run, and then those that came nearest to it."""
    if table.rule:
        return table
    margins = table.margins
    governed = np.bincount(margins.argmin(axis=1), minlength=len(table.units))
    gaps = (margins - np.maximum(margins.min(axis=1, keepdims=True), 0)).min(axis=0)
    order = np.lexsort((gaps, -governed))[:_MOST_COLUMNS]
    columns = np.sort(order[gaps[order] <= max(_RELEVANT, gaps.min())])
    return Table(table.rows, margins[:, columns], table.units[columns])


def _stretched(u: Floats, source: RadialLaw, target: RadialLaw) -> Floats:
    if source == target:
        return u
    radii = norm(u, axis=1, keepdims=True)
    return np.asarray(u * target.radius(source.score(radii)) / np.maximum(radii, 1e-300))
