"""What varies. A *design* is a point of the unit cube, with a coordinate for each variable."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from relfw.derivatives.quantities import Quantities
from relfw.inputs.density import normal_scores
from relfw.inputs.joint import Joint
from relfw.inputs.law import Marginal
from relfw.inputs.variation import variation
from relfw.inputs.wholes import wholes_of, with_changed
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located

T = TypeVar("T")
MOST_VARIABLES = 30
_WIDE = 2.0  # a positive range whose ends differ by this factor is taken by its logarithm
_SCORES = np.linspace(-9, 9, 721)
_MOST_KEPT = 200


class Variables:
    def __init__(
        self,
        problem: Problem,
        bounds: Mapping[str, tuple[float, float]],
        only: Sequence[float] = (),
    ) -> None:
        """One variable may take `only` some values. They stay as given, whole ones whole."""
        if not 1 <= len(bounds) <= MOST_VARIABLES:
            raise InputError(f"{len(bounds):,} things vary; give from 1 to {MOST_VARIABLES}.")
        self.problem, self.names = problem, list(bounds)
        self.lower, self.upper = np.array(list(bounds.values()), dtype=float).T
        self._is_logarithmic = (self.lower > 0) & (self.upper >= _WIDE * self.lower)
        self._given = {self.design_of(np.array([v], float)).tobytes(): v for v in sorted(only)}
        provider = problem.provider
        unseen = problem.parameters.keys() - provider.uses if isinstance(provider, Solver) else ()
        self.is_unseen = np.array([name in unseen for name in self.names])
        """A parameter that only the formula over a solver's outputs uses."""
        is_seen = self.names[0] in problem.parameters and not self.is_unseen[0]
        self._is_count = bool(only) and is_seen and all(isinstance(v, int) for v in only)
        self._inputs: dict[tuple[float, ...], Joint] = {}
        self._tables: dict[tuple[float, ...], Floats] = {}
        known = Quantities(problem)
        try:
            quantities = [known.named([name]) for name in self.names]
        except InputError as error:
            raise InputError(
                str(error).replace("Pf has no derivative by", "It cannot vary")
            ) from None
        starts = np.array([each[0].value for each in quantities], dtype=float)
        self.start = self.design_of(np.clip(starts, self.lower, self.upper))
        self.start = self.allowed(self.start)
        self._of_laws = [name for name in self.names if name not in problem.parameters]
        for end, design in (("lower", 0.0), ("upper", 1.0)):
            for k, name in enumerate(self.names):
                with located(f"At the {end} bound of {name!r}"):
                    self.problem_at(np.where(np.arange(len(starts)) == k, design, self.start))

        self._mixing = _linear_copula(problem.inputs)
        self.is_relabelling = np.array(
            [all(q.variation and not (q.changed or q.no_score) for q in own) for own in quantities]
        ) & (self._mixing is not None)
        """A parameter of a law with fixed support, so that a run is a point of every such law."""
        for k, own in enumerate(quantities):
            self.is_relabelling[k] &= all(self._is_alone(q.column) for q in own)
        columns = [q.column for k in np.flatnonzero(self.is_relabelling) for q in quantities[k]]
        self._columns = sorted({column for column in columns if column is not None})

    def __len__(self) -> int:
        return len(self.names)

    def design_of(self, values: Floats) -> Floats:
        low, high, at = (self._stretched(each) for each in (self.lower, self.upper, values))
        return np.asarray(np.clip((at - low) / np.where(high > low, high - low, 1), 0, 1))

    def allowed(self, design: Floats) -> Floats:
        """A model that is given whole numbers may count with them, so it gets no others."""
        allowed = [np.frombuffer(key) for key in self._given] if self._is_count else []
        return min(allowed, key=lambda each: abs(each[0] - design[0]), default=design).copy()

    def values(self, design: Floats, is_rounded: bool = True) -> dict[str, float]:
        """Rounded to a millionth of each range, so that they are short to write down."""
        if design.tobytes() in self._given:
            return {self.names[0]: self._given[design.tobytes()]}
        low, high = self._stretched(self.lower), self._stretched(self.upper)
        at = low + design * (high - low)
        at[self._is_logarithmic] = np.exp(at[self._is_logarithmic])
        at = np.where(design <= 0, self.lower, np.where(design >= 1, self.upper, at))
        sizes = np.where(self._is_logarithmic, at * (high - low), high - low)
        found = {}
        for k, name in enumerate(self.names):
            found[name] = value = float(at[k])
            if is_rounded and 0 < design[k] < 1 and sizes[k]:
                digits = 6 - math.floor(math.log10(sizes[k]))
                found[name] = float(np.clip(round(value, digits), self.lower[k], self.upper[k]))
        return found

    def problem_at(self, design: Floats) -> Problem:
        values, problem = self.values(self.allowed(design)), copy.copy(self.problem)
        problem.parameters = {k: values.get(k, v) for k, v in problem.parameters.items()}
        problem.inputs = self._inputs_at(values)
        laws = {name: f"{values[name]:.10g}" for name in self._of_laws}
        problem.description = problem.description | laws
        return problem

    def relabelled(self, u: Floats, source: Floats, target: Floats) -> Floats:
        """The standard points of the `target` laws that give what `u` gave under the `source`."""
        if not self._columns or (source == target)[self.is_relabelling].all():
            return u
        assert self._mixing is not None
        own = self.problem.inputs.coordinates[self._columns]
        scores = (u @ self._mixing[0])[:, own] if len(self._mixing) else u[:, own]
        changes = np.empty(scores.shape)
        for k, (old, new) in enumerate(zip(*map(self._quantiles, (source, target)), strict=True)):
            changes[:, k] = _line(_line(scores[:, k], _SCORES, old), new, _SCORES) - scores[:, k]
        changes = np.clip(changes, -1e3, 1e3)
        if len(self._mixing):
            return np.asarray(u + changes @ self._mixing[1][own], dtype=u.dtype)
        moved = u.copy()
        moved[:, own] += changes
        return moved

    def _stretched(self, values: Floats) -> Floats:
        return np.where(self._is_logarithmic, np.log(np.where(values > 0, values, 1)), values)

    def _is_alone(self, column: int | None) -> bool:
        """Whether it has a law of its own, which rises all the way."""
        law = next((p.law for p in self.problem.inputs.parts if column in p.columns), None)
        if not isinstance(law, Marginal):
            return False
        with np.errstate(all="ignore"):
            return bool((np.diff(law.to_inputs(_SCORES[:, None])[:, 0]) > 0).all())

    def _inputs_at(self, values: Mapping[str, float]) -> Joint:
        key = tuple(values[name] for name in self._of_laws)
        if key not in self._inputs:
            inputs = self.problem.inputs
            for name in self._of_laws:
                inputs = _with_value(inputs, name, values[name])
            _make_room(self._inputs)[key] = inputs
        return self._inputs[key]

    def _quantiles(self, design: Floats) -> Floats:
        """(columns, scores)"""
        key = tuple(design[self.is_relabelling].tolist())
        if key not in self._tables:
            inputs = self._inputs_at(self.values(np.where(self.is_relabelling, design, self.start)))
            laws = {column: part.law for part in inputs.parts for column in part.columns}
            table = [laws[column].to_inputs(_SCORES[:, None])[:, 0] for column in self._columns]
            _make_room(self._tables)[key] = np.array(table)
        return self._tables[key]


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates for learning about one design: its standard space, and then the variables.

    Near a design, a variable that only relabels the points needs no coordinate.
    """

    variables: Variables
    centre: Floats
    scale: Floats
    is_local: bool

    @property
    def learnt(self) -> Sequence[int]:
        return np.flatnonzero(~(self.variables.is_relabelling & self.is_local)).tolist()

    def points(self, u: Floats, design: Floats) -> Floats:
        if self.is_local:
            u = self.variables.relabelled(u, design, self.centre)
        own = ((design - self.centre) / self.scale)[self.learnt].astype(u.dtype)
        return np.hstack([u, np.tile(own, (len(u), 1))])


def _make_room(kept: dict[tuple[float, ...], T]) -> dict[tuple[float, ...], T]:
    if len(kept) >= _MOST_KEPT:
        del kept[next(iter(kept))]
    return kept


def _line(x: Floats, nodes: Floats, values: Floats) -> Floats:
    """Interpolated, and straight beyond the nodes."""
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(np.diff(values)[[0, -1]] / np.diff(nodes)[[0, -1]], posinf=1e100)
        beyond = np.minimum(x - nodes[0], 0) * slopes[0] + np.maximum(x - nodes[-1], 0) * slopes[1]
    return np.asarray(np.interp(x, nodes, values) + beyond)


def _linear_copula(inputs: Joint) -> Sequence[Floats] | None:
    """The matrix from points to normal scores, and its inverse; none with no copula."""
    if not inputs.couplings:
        return ()
    space, count = inputs.space(), inputs.dimension
    u = np.vstack([np.eye(count), 2 * np.cos(np.arange(count))])
    *matrix, scores = normal_scores(space, u)
    if len(scores) != count or not np.allclose(u[-1] @ matrix, scores, atol=1e-9):
        return None
    return np.array(matrix), np.linalg.pinv(matrix)


def _with_value(inputs: Joint, name: str, value: float) -> Joint:
    label, _, key = name.rpartition(".")
    if whole := wholes_of(inputs).get(label):
        now, _, changed = whole.variation(key)
        return changed(value - now)
    where = inputs.layout.columns.get(label)
    where = inputs.layout.labels.index(label) if where is None else where
    columns = (
        range(where.start, where.stop) if isinstance(where, slice) else range(where, where + 1)
    )
    for part in [part for part in inputs.parts if set(part.columns) & set(columns)]:
        own = range(max(part.columns[0], columns[0]), min(part.columns[-1], columns[-1]) + 1)
        for column in own[:1] if isinstance(part.law, Marginal) else own:
            law = (part.law.components() or [])[(column - part.columns[0]) % part.law.size]
            found = variation(law, key, keep_shape=not isinstance(part.law, Marginal))
            if found is None or (key == "std" and value <= 0):
                raise InputError(f"{name} cannot be {value:g}; change its bounds.")
            if isinstance(part.law, Marginal):
                inputs = inputs.with_law(own, found.changed(value - found.value))
            else:
                inputs = with_changed(inputs, column, found, value - found.value)
    return inputs
