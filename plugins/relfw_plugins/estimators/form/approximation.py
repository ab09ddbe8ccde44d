"""Puts the tangent planes of all design points together as a system."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Estimate, Floats, Gate, Run
from relfw_plugins.estimators.form.modes import FailureMode, all_points, searched_apart
from relfw_plugins.estimators.form.planes import MOST_CASES, Planes, cases, opposite

_LISTED_SHARE = 1e-4
INSTEAD = "use a sampling method, such as 'auto'"
_SHIFT = 1e-3


@dataclass(frozen=True)
class TangentPoint:
    """Where a plane touches a limit state. The normal points towards failure."""

    name: str | None
    point: Floats
    normal: Floats
    step: float


@dataclass(frozen=True)
class Linearised:
    """The problem, with each design point's surface taken as a plane."""

    planes: Planes
    tangents: Planes
    """The tangent planes at the design points. `planes` differs where SORM has moved them."""
    events: list[Gate]
    """The failure of each limit state, in terms of the planes."""
    failure: Gate
    tangent_points: Sequence[TangentPoint] = ()

    @classmethod
    def of(
        cls, run: Run, modes: Sequence[FailureMode], moved: Sequence[float] = ()
    ) -> "Linearised":
        """`moved` gives each plane another distance, seen from the side of the origin."""
        points = all_points(modes)
        signs = np.array([mode.sign for mode, _ in points])
        normals = [found.normal for _, found in points]
        axes = np.reshape(normals, (-1, run.evaluator.space.dimension))
        events, start = [], 0
        for mode in modes:
            # If the origin fails, any one plane leads to safety, so failure needs all half-spaces.
            own_planes = tuple(range(start, start + len(mode.points)))
            events.append(Gate(len(own_planes) if mode.origin_fails else 1, own_planes))
            start += len(own_planes)
        own = [found.distance for _, found in points]
        planes, tangents = (Planes(signs[:, None] * axes, signs * d) for d in (moved or own, own))
        gate = searched_apart(run)[1]
        failure = _substituted(gate, events) if gate else events[0]
        tangent_points = [
            TangentPoint(mode.name, found.point, normal, found.step)
            for (mode, found), normal in zip(points, planes.normals, strict=True)
        ]
        return cls(planes, tangents, events, failure, tangent_points)

    def rates(self) -> Floats:
        """The derivative of Pf by each plane's distance."""
        found, distances = cases(self.failure), self.planes.distances

        def pf(shift: Floats) -> float:
            moved = replace(self.planes, distances=distances + shift)
            return float(moved.probabilities(found, np.random.default_rng(0)).sum())

        return np.array([(pf(s) - pf(-s)) / (2 * _SHIFT) for s in _SHIFT * np.eye(len(distances))])

    def far_side(self) -> tuple["Linearised", int]:
        """The side that the origin is not on, with 1 if that side fails and −1 if it is safe."""
        origin = np.zeros((1, self.tangents.normals.shape[1]))
        if not self.tangents.hold(self.failure, origin)[0]:
            return self, 1
        return Linearised(-self.planes, -self.tangents, [], opposite(self.failure)), -1

    def cut_sets(self, rng: np.random.Generator) -> tuple[float, dict[tuple[int, ...], float]]:
        """Pf, and the part of it due to each cut set of planes that matters, the largest first."""
        found = cases(self.failure)
        probabilities = self.planes.probabilities(found, rng)
        pf = min(float(probabilities.sum()), 1.0)
        parts: dict[tuple[int, ...], float] = defaultdict(float)
        for case, probability in zip(found, probabilities.tolist(), strict=True):
            if probability > _LISTED_SHARE * pf:
                parts[self.planes.cut_set(self.failure, case)] += probability
        return pf, dict(sorted(parts.items(), key=lambda item: -item[1]))

    def estimate(self, run: Run, names: Sequence[str]) -> Estimate:
        pf, cut_sets = self.cut_sets(run.rng)
        regions: dict[bytes, tuple[float, Floats]] = {}
        for cut_set, probability in cut_sets.items():
            point = self.tangents.closest(cut_set)
            key = (np.round(point, 6) + 0.0).tobytes()
            regions[key] = (regions.get(key, (0.0,))[0] + probability, point)
        shares = {}
        for name, event in zip(names if pf else (), self.events, strict=False):
            both = cases(Gate(2, (event, self.failure)))
            shares[name] = min(1.0, float(self.planes.probabilities(both, run.rng).sum()) / pf)
        whole = len(cases(self.failure)) <= MOST_CASES
        warnings = [] if whole else [f"The design points combine in too many ways; {INSTEAD}."]
        return Estimate(
            pf, None, None, whole, None, list(regions.values()), warnings, component_shares=shares
        )


def _substituted(gate: Gate, events: Sequence[Gate]) -> Gate:
    members = (_substituted(m, events) if isinstance(m, Gate) else events[m] for m in gate.members)
    return Gate(gate.least, tuple(members))
