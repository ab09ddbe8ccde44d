"""The standard normal probability of an event made of half-spaces."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, Gate
from relfw_plugins.toolkit.sampling.designs import Sobol, normal_between, normal_mass
from relfw_plugins.toolkit.search.hlrf import least_distance

MOST_CASES = 2000
# A normal this close to the span of others adds no dimension.
_DEPENDENT = 1e-5
_MOST_POINTS, _LEAST_POINTS, _PRODUCTS = 1 << 14, 1 << 7, 3e8
_SURE = Gate(0, ())

Case = dict[int, bool]
"""Says, for some of the half-spaces by index, whether the point is in each."""


def cases(gate: Gate) -> list[Case]:
    """Disjoint cases that make up the event; one more than MOST_CASES, if there are too many."""
    found: list[Case] = []
    stack: list[tuple[Gate | int | None, Case]] = [(_given(gate, -1, True), {})]
    while stack and len(found) <= MOST_CASES:
        rest, case = stack.pop()
        if rest is _SURE:
            found.append(case)
        elif rest is not None:
            plane = rest
            while isinstance(plane, Gate):
                plane = plane.members[0]
            stack += [(_given(rest, plane, each), case | {plane: each}) for each in (False, True)]
    return found


def opposite(gate: Gate) -> Gate:
    """The event that this one does not happen, in terms of the opposite half-spaces."""
    members = tuple(opposite(m) if isinstance(m, Gate) else m for m in gate.members)
    return Gate(len(members) - gate.least + 1, members)


def _holds(event: Gate | int, inside: Callable[[int], Any]) -> Any:
    """Whether an event holds, at one point or many, given whether each half-space does."""
    if not isinstance(event, Gate):
        return inside(event)
    return sum(_holds(member, inside) for member in event.members) >= event.least


def _given(event: Gate | int, plane: int, inside: bool) -> Gate | int | None:
    """What is left of an event once one half-space is known; None if it cannot happen."""
    if not isinstance(event, Gate):
        return event if event != plane else _SURE if inside else None
    left = [_given(member, plane, inside) for member in event.members]
    least = event.least - sum(member is _SURE for member in left)
    open_ = tuple(member for member in left if member is not None and member is not _SURE)
    return _SURE if least <= 0 else None if least > len(open_) else Gate(least, open_)


@dataclass(frozen=True)
class Planes:
    """The half-spaces normals[i] · u >= distances[i]."""

    normals: Floats
    distances: Floats

    def __neg__(self) -> "Planes":
        return Planes(-self.normals, -self.distances)

    def hold(self, gate: Gate, u: Floats) -> np.ndarray:
        """Whether the event holds at each point."""
        inside = u @ self.normals.T >= self.distances
        return np.broadcast_to(_holds(gate, lambda plane: inside[:, plane]), len(u))

    def cut_set(self, gate: Gate, case: Case) -> tuple[int, ...]:
        """The minimal cut set within a case, found by dropping the rarest half-spaces first."""
        kept = {plane for plane in case if case[plane]}
        for plane in sorted(kept, key=lambda plane: -self.distances[plane]):
            kept.remove(plane)
            if not _holds(gate, kept.__contains__):
                kept.add(plane)
        return tuple(sorted(kept))

    def probabilities(self, found: list[Case], rng: np.random.Generator) -> Floats:
        rank = min(self.normals.shape)
        work = sum(len(case) * min(len(case), rank) + 1 for case in found) or 1
        count = np.clip(1 << int(math.log2(1 + _PRODUCTS / work / 10)), _LEAST_POINTS, _MOST_POINTS)
        uniform = special.ndtr(Sobol().draw(rng, int(count), max(rank, 1)))
        return np.array([_polyhedron(*self._bounds(case), uniform) for case in found])

    def closest(self, planes: Iterable[int]) -> Floats:
        """The closest point to the origin that lies in all these half-spaces."""
        normals, distances = self._bounds(dict.fromkeys(planes, True))
        if (distances <= 0).all():
            return np.zeros(self.normals.shape[1])
        residual = least_distance(normals, distances)[1]
        return np.asarray(-residual[:-1] / min(residual[-1], -1e-9))

    def _bounds(self, case: Case) -> tuple[Floats, Floats]:
        rows, signs = list(case), np.where(list(case.values()), 1.0, -1.0)
        return signs[:, None] * self.normals[rows], signs * self.distances[rows]


def _polyhedron(normals: Floats, distances: Floats, uniform: Floats) -> float:
    """A polyhedron's probability by Genz's (1992) method, for any number of half-spaces."""
    order = np.argsort(-distances)
    rest, distances, columns = normals[order], distances[order], []
    for row in range(len(rest)):
        if (length := norm(rest[row])) > _DEPENDENT:
            axis = rest[row] / length
            columns.append(rest @ axis)
            rest = rest - np.outer(columns[-1], axis)
    if not columns:
        return 1.0
    factors = np.array(columns)
    # Each bound acts on the last variable that it holds.
    last = len(factors) - 1 - (np.abs(factors[::-1]) > _DEPENDENT).argmax(axis=0)
    values, chances = np.zeros((len(factors), len(uniform))), np.ones(len(uniform))
    for variable, own in enumerate(factors):
        rows = np.flatnonzero(last == variable)
        shortfall = distances[rows, None] - factors[:variable, rows].T @ values[:variable]
        limits, lower = shortfall / own[rows, None], own[rows] > 0
        low = limits[lower].max(axis=0, initial=-np.inf)
        high = np.maximum(limits[~lower].min(axis=0, initial=np.inf), low)
        chances *= normal_mass(low, high)
        values[variable] = np.clip(normal_between(low, high, uniform[:, variable]), -40, 40)
    return float(chances.mean())
