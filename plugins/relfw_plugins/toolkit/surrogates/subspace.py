"""A network of the few combinations of many inputs that a table's slopes show."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.network import Network
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.training import Table, TrainingSet

_DIRECTIONS, _MOST_COLUMNS, _MOST_RUNS = 36, 100, 6000
_RUNS_PER_DIRECTION = 10


@dataclass(frozen=True, eq=False)
class Projected:
    inner: Surrogate
    basis: Floats

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        return self.inner.predict(u @ self.basis.T.astype(u.dtype))

    def gradients(self, u: Floats) -> Floats:
        return np.asarray(self.inner.gradients(u @ self.basis.T) @ self.basis)


@dataclass(frozen=True)
class Subspace:
    rng: np.random.Generator
    name = "a network in a subspace"

    def fit(self, data: TrainingSet) -> Projected | None:
        if data.u.shape[1] < 2 * _DIRECTIONS or len(data.g) < _RUNS_PER_DIRECTION * _DIRECTIONS:
            return None
        table = data.margins
        if table is None or table.rule or table.margins.shape[1] < _DIRECTIONS:
            return None
        basis, network = _main_slopes(data, table), Network("", self.rng, False, 32)
        rows = slice(-_MOST_RUNS, None)
        columns = slice(None, None, 1 + len(table.units) // _MOST_COLUMNS)
        table = Table(table.rows[rows], table.margins[rows, columns], table.units[columns])
        reduced = replace(data, u=data.u @ basis.T, own_units=OwnUnits.none(), margins=table)
        vars(reduced)["relevance"] = data.relevance  # which is by the radius in the whole space
        return None if (inner := network.fit(reduced)) is None else Projected(inner, basis)


def _main_slopes(data: TrainingSet, table: Table) -> Floats:
    u, margins = data.u[table.rows], np.arcsinh(table.margins / 10)
    weighted = u.T * data.relevance[table.rows]
    gram = weighted @ u + np.eye(u.shape[1])
    slopes = linalg.solve(gram, weighted @ (margins - margins.mean(axis=0)), assume_a="pos")
    return np.asarray(linalg.svd(slopes, full_matrices=False)[0].T[:_DIRECTIONS])
