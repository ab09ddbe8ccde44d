"""Networks with one hidden layer beside a linear part, on a few terms of each input.

A soft minimum of additive margins suits a g that is the least of many modes. One of cut sets,
each the greatest of a few margins, suits redundant systems. A sum of hinges suits kinks, and
curvature of either sign; a table's margins share its hinges.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Floats, Mask
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.lbfgs import Preconditioner, minimised, single
from relfw_plugins.toolkit.surrogates.training import Table, TrainingSet, nearness

_MOST_RUNS, _MOST_CELLS, _MOST_CELL_INPUTS = 12_000, 600_000, 60_000_000
_LEAST_STEPS, _USUAL_STEPS, _MOST_STEPS, _MOST_PRODUCTS = 150, 500, 1500, 1e10
_SHARPNESS = 6.0  # of the soft minimum, per standard deviation
_LABEL_SHARPNESS = 8.0  # of the logistic loss
_KNEE = 3.0  # errors are those of a margin's logarithm beyond this size
# The penalty is mostly the lasso's, since a unit seldom needs many inputs; rounded off at zero.
_LASSO, _RIDGE, _ROUNDING = 0.5, 0.1, 0.01
# A term that no unit needs is dropped by all. Both penalties ease off for weights that are large.
_GROUP_LASSO, _LARGE_WEIGHT, _LARGE_GROUP = 2.0, 0.2, 0.1
_EVEN_SCALE, _EVEN_MEAN = 0.7, 0.8  # of an input's absolute value


@dataclass(frozen=True, eq=False)
class Net:
    own_units: OwnUnits
    table: Table
    is_minimum: bool
    hidden: Floats
    """(terms, units)"""
    linear: Floats
    """(terms, margins)"""
    outer: Floats
    """(units, margins); a soft minimum has none."""
    members: int

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        margins = self.forward(_design(self.own_units, u))[0]
        columns = self.table.governing(margins)
        scores = margins[np.arange(len(u)), columns].astype(float)
        return scores * self.table.units[columns], scores

    def gradients(self, u: Floats) -> Floats:
        margins, _, slopes = self.forward(_design(self.own_units, u))
        columns = self.table.governing(margins)
        slopes = slopes if self.is_minimum else slopes * self.outer.T[columns]
        by_term = (self.linear.T[columns] + slopes @ self.hidden.T).astype(float)
        own, even, bent = np.split(by_term[:, :-2], [u.shape[1], 2 * u.shape[1]], axis=1)
        slopes, columns = self.own_units.slopes(u), self.own_units.columns
        gradients = (own + _EVEN_SCALE * even * np.sign(u)) * slopes
        gradients[:, columns] += bent * (slopes[:, columns] - 1)
        return np.asarray(gradients + by_term[:, -2:-1] * self.own_units.radial_slopes(u))

    def forward(self, design: Floats) -> tuple[Floats, Floats, Floats]:
        """The margins, the units' outputs, and their slopes."""
        sums, margins = design @ self.hidden, design @ self.linear
        if not self.is_minimum:
            roots = np.sqrt(sums * sums + 0.25)
            hinges = (sums + roots) / 2
            return margins + hinges @ self.outer, hinges, hinges / roots
        # (members, cut sets, points), since numpy is slow along a short last axis.
        cuts, within = soft_minimum(
            -sums.T.reshape(self.members, sums.shape[1] // self.members, -1)
        )
        least, shares = soft_minimum(-cuts)
        return margins + least[:, None], sums[:, :0], (within * shares).reshape(sums.T.shape).T

    def with_weights(self, weights: Floats) -> "Net":
        hidden, linear, outer = np.split(weights, np.cumsum([self.hidden.size, self.linear.size]))
        return replace(
            self,
            hidden=hidden.reshape(self.hidden.shape),
            linear=linear.reshape(self.linear.shape),
            outer=outer.reshape(self.outer.shape),
        )


@dataclass(frozen=True)
class Network:
    name: str
    rng: np.random.Generator
    is_minimum: bool
    units: int
    """The number of hidden units, which doubles for a table, or for thousands of runs."""
    members: int = 1
    """In a soft minimum, how many units must fail together."""

    def fit(self, data: TrainingSet) -> Net | None:
        table, censored = data.margins, np.zeros((1, 1), dtype=bool)
        most = min(_MOST_CELLS, _MOST_CELL_INPUTS // data.u.shape[1])
        if table is None or self.is_minimum or table.margins.size > most:
            rows = np.arange(len(data.g))[-_MOST_RUNS:]
            table = Table(rows, data.y[rows, None], np.array([data.unit]))
            censored = data.censored[rows, None]
        design = _design(data.own_units, data.u[table.rows])
        if len(design) < data.u.shape[1] + 12:
            return None
        start = self._start(data, table, design)
        # Each margin of each run also takes some dozens of operations in the loss.
        products = len(design) * (start.hidden.size + start.linear.size) + 100 * table.margins.size
        # The more values there are, the finer a fit they can support.
        most_steps = np.clip(table.margins.size, _USUAL_STEPS, _MOST_STEPS)
        steps = int(np.clip(_MOST_PRODUCTS / products, _LEAST_STEPS, most_steps))
        weights = np.concatenate([start.hidden, start.linear, start.outer], axis=None)
        decay = float(np.clip(3 * data.error, 0.02, 1.0))
        loss = _Loss(start, design, censored, data.relevance[table.rows], decay)
        # A single margin converges without, and to a fit that predicts better.
        preconditioner = loss.preconditioner if table.margins.shape[1] > 1 else None
        return start.with_weights(minimised(loss, single(weights), steps, preconditioner))

    def _start(self, data: TrainingSet, table: Table, design: Floats) -> Net:
        """Each unit faces one of the runs that are nearest to failure."""
        y, columns = data.y[table.rows], table.margins.shape[1]
        units = self.units * (2 if (columns > 1 or len(y) > 3000) and self.units > 1 else 1)
        faced = design[self.rng.choice(np.argsort(y, kind="stable")[: len(y) // 3], units)]
        faced[:, (dimension := data.u.shape[1]) :] = 0
        hidden = faced.T * (0.5 / math.sqrt(dimension + 2))
        hidden[-1] = -0.12
        outer = self.rng.standard_normal((units, columns)) * (0.1 / math.sqrt(columns))
        if self.is_minimum:
            hidden, outer = -hidden, outer[:0]
        linear = np.zeros((design.shape[1], columns))
        return Net(data.own_units, table, self.is_minimum, hidden, linear, outer, self.members)


class _Loss:
    """Huber's loss with a penalty on the weights. A censored run only has to be on its side."""

    def __init__(
        self, net: Net, design: Floats, censored: Mask, relevance: Floats, decay: float
    ) -> None:
        self._net, self._design, self._censored = net, design, censored
        margins: Floats = np.clip(net.table.margins, -1e9, 1e9).astype(np.float32)
        self._weights = (np.sqrt(nearness(margins)) * relevance[:, None]).astype(np.float32)
        self._signs, self._targets = np.sign(margins), np.arcsinh(margins / _KNEE) * _KNEE
        decays = [np.full(net.hidden.shape, decay), np.full(net.linear.shape, 0.3 * decay)]
        for each in decays:
            each[-1] = 0
        decays.append(np.full(net.outer.shape, decay))
        self._decay = np.concatenate(decays, axis=None).astype(np.float32)
        self._group_decay = np.float32(_GROUP_LASSO * decay) * (decays[1][:, :1] > 0)

    def __call__(self, weights: Floats) -> tuple[float, Floats]:
        net = self._net.with_weights(weights)
        margins, hinges, slopes = net.forward(self._design)
        residuals = np.arcsinh(margins / _KNEE) * _KNEE - self._targets
        roots = np.sqrt(1 + 4 * residuals * residuals)
        losses = (roots - 1) / 4
        pulls = residuals / (roots * np.sqrt(1 + (margins / _KNEE) ** 2))
        if self._censored.any():
            wrong = np.clip(-_LABEL_SHARPNESS * self._signs * margins, -30, None)
            logistic = np.logaddexp(0, wrong)
            losses = np.where(self._censored, logistic / _LABEL_SHARPNESS, losses)
            pulls = np.where(self._censored, -self._signs * np.exp(wrong - logistic), pulls)
        pulls *= self._weights
        by_unit = slopes * (pulls if net.is_minimum else pulls @ net.outer.T)
        parts = [self._design.T @ by_unit, self._design.T @ pulls, hinges.T @ pulls]
        by_group, shrinkage = _group_lasso(net)
        parts[0] += self._group_decay * shrinkage * net.hidden
        parts[1] += self._group_decay * shrinkage * net.linear
        by_weight, shrinkage = _eased_lasso(squares := weights * weights, _LARGE_WEIGHT)
        loss = float((self._weights * losses).sum(dtype=float))
        loss += float(self._decay @ (_LASSO * by_weight + _RIDGE / 2 * squares))
        loss += float((self._group_decay * by_group).sum())
        decayed = self._decay * weights * (_LASSO * shrinkage + _RIDGE)
        return loss, np.concatenate(parts, axis=None) + decayed

    def preconditioner(self, weights: Floats) -> Preconditioner:
        """Jacobi's, from the Gauss-Newton matrix, with the terms taken about their means."""
        net, shares = self._net.with_weights(weights), self._weights.mean(axis=1)
        _, hinges, slopes = net.forward(self._design)
        by_unit = slopes**2 * (self._weights if net.is_minimum else self._weights @ net.outer.T**2)
        squares, by_group = self._design.T**2, self._group_decay * _group_lasso(net)[1]
        parts = [squares @ by_unit + by_group, squares @ self._weights + by_group]
        curvatures = np.concatenate([*parts, hinges.T**2 @ self._weights], axis=None)
        curvatures += self._decay * (_LASSO * _eased_lasso(weights**2, _LARGE_WEIGHT)[1] + _RIDGE)
        curvatures += np.median(curvatures)  # a unit that is off has next to none
        means = shares @ self._design[:, :-1] / (shares.sum() * self._design[0, -1])

        def precondition(gradient: Floats) -> Floats:
            step = gradient.copy()
            layers = self._net.with_weights(step)  # views of the step
            for layer in layers.hidden, layers.linear:
                layer[:-1] -= means[:, None] * layer[-1]
            step /= curvatures
            for layer in layers.hidden, layers.linear:
                layer[-1] -= means @ layer[:-1]
            return step

        return precondition


def soft_minimum(margins: Floats) -> tuple[Floats, Floats]:
    """Along the first axis, and each one's share in it."""
    if len(margins) == 1:
        return margins[0], np.ones_like(margins)
    margins = np.ascontiguousarray(margins)
    least = margins.min(axis=0)
    shares = np.exp(np.maximum(_SHARPNESS * (least - margins), -30))
    total = shares.sum(axis=0)
    return least - np.log(total) / _SHARPNESS, shares / total


def _group_lasso(net: Net) -> tuple[Floats, Floats]:
    inner, direct = (np.einsum("ij,ij->i", each, each) for each in (net.hidden, net.linear))
    return _eased_lasso((inner + direct)[:, None], _LARGE_GROUP)


def _eased_lasso(squares: Floats, large: float) -> tuple[Floats, Floats]:
    """A penalty that grows as the logarithm of a `large` size, and its slope over the size."""
    sizes = np.sqrt(squares + _ROUNDING**2)
    return large * np.log1p(sizes / large), large / (sizes * (large + sizes))


def _design(own_units: OwnUnits, u: Floats) -> Floats:
    """Each input in its own units, its absolute value, and how it differs from its coordinate.

    The absolute value lets one unit stand for a mode and its mirror images. Last come the squared
    radius, and a constant that is large enough to be learnt fast.
    """
    u = u.astype(np.float32, copy=False)
    x, bent = own_units(u), own_units.columns
    even, constant = _EVEN_SCALE * (np.abs(x) - _EVEN_MEAN), np.full(len(u), 3, np.float32)
    return np.column_stack([x, even, x[:, bent] - u[:, bent], own_units.radial(u), constant])
