"""Extends the design by the candidate that resolves the most probability (section 3)."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, Mask, Run
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.toolkit.surrogates.nearest import in_parts, squared_distances

# Shell k leaves a probability of 10⁻ᵏ outside.
_SHELLS = 21
# A shell offers this many candidates more than it may give, so that ψ spreads its points.
_CHOICE = 100
_MOST_INPUTS_SERVED = 12
_DOTS_A_STEP, _MOST_DOTS = 128, 1024
# The paper's clouds miss a limit state that is already known closely; narrower ones meet it.
_CLOUD_SCALES = (1.0, 0.3)
_CLOUD = -1
# A step takes time in proportion to the size of the design, so the number of steps is bounded.
_MOST_POINTS = 2000


def shell_size(shell: int, dimension: int) -> int:
    if dimension == 1:
        return 2
    return math.ceil(1.25 * min(dimension, _MOST_INPUTS_SERVED) * (shell + 2))


def _squares(u: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", u, u))


@dataclass
class _Candidates:
    u: Floats
    shells: Integers
    neighbours: Integers
    """(n, 2): the nearest point of the design, and the next."""
    squares: Floats
    """The squared distances to those two neighbours."""

    @classmethod
    def at(cls, u: Floats, shell: int, known: Floats) -> _Candidates:
        none = np.zeros((len(u), 2), np.intp), np.full((len(u), 2), np.inf)
        candidates = cls(u, np.full(len(u), shell), *none)
        candidates.update(known, 0)
        return candidates

    def update(self, points: Floats, start: int) -> None:
        """Update the neighbours with `points`, which are the design's rows from `start` on."""
        rows = np.arange(len(self.u))
        for part in in_parts(points, len(self.u)) if len(rows) else ():
            squares = squared_distances(self.u, part)
            for _ in range(min(2, len(part))):
                closest = squares.argmin(axis=1)
                three = np.column_stack([self.squares, squares[rows, closest]])
                order = np.argsort(three, axis=1, kind="stable")[:, :2]
                self.squares = np.take_along_axis(three, order, axis=1)
                owners = np.column_stack([self.neighbours, start + closest])
                self.neighbours = np.take_along_axis(owners, order, axis=1)
                squares[rows, closest] = np.inf
            start += len(part)

    def __getitem__(self, rows: Mask | Integers) -> _Candidates:
        return _Candidates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: _Candidates) -> _Candidates:
        names = [field.name for field in fields(self)]
        return _Candidates(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


class Extension:
    """Candidates keep their two nearest neighbours, so a step is linear in the design's size."""

    def __init__(self, run: Run, design: ExperimentalDesign, batch_size: int) -> None:
        self._evaluator, self.batch_size = run.evaluator, batch_size
        self._rng, self._radial, self.design = run.rng, run.evaluator.space.radial, design
        self._candidates = _Candidates.at(design.u[:0], _CLOUD, design.u)
        self._n_seen = 0
        self._left: list[int] = []
        """How many more points each open shell may give."""
        self._added = 0
        self.is_spent = False
        self.psi = 1.0
        """The criterion ψ of the latest point."""
        self.state_probabilities: Floats = np.empty(0)

    def renew(self) -> None:
        """Reset the limit on points, so that a long search leaves some to refine the surface."""
        self._added, self.is_spent = 0, False

    def extend(self, batches: int) -> None:
        """Run this many batches, as far as the budget and the candidates go."""
        for _ in range(batches):
            if self.is_spent or not (count := min(self.batch_size, self._evaluator.remaining)):
                return
            u = self._propose(count)
            self.design.run(u)
            self._added += len(u)
            self.is_spent = len(u) < count or self._added >= _MOST_POINTS

    def _propose(self, count: int) -> Floats:
        """Up to `count` points, each of which counts as a neighbour to those chosen after it."""
        self._candidates.update(self.design.u[self._n_seen :], self._n_seen)
        self._n_seen = len(self.design)
        self._exploit()
        chosen = np.zeros((0 if len(self.design) else 1, self._radial.dimension))  # the origin
        while len(chosen) < count:
            self._explore()
            log_psi = self._log_psi(chosen)
            if not len(log_psi):
                break
            best = int(log_psi.argmax())
            self.psi = math.exp(min(log_psi[best], 0.0))
            chosen = np.vstack([chosen, self._candidates.u[best]])
            self._take(best)
        return chosen

    def _explore(self) -> None:
        """Open the next shell once the last has been entered; ψ falls outwards."""
        opened, dimension = len(self._left), self._radial.dimension
        if opened < _SHELLS and (opened < 2 or self._left[-2] < shell_size(opened - 1, dimension)):
            self._left.append(shell_size(opened + 1, dimension))
            z = self._rng.standard_normal((_CHOICE + self._left[-1], dimension))
            z = np.array([[1.0], [-1.0]]) if dimension == 1 else z
            radius = self._radial.radius(-special.ndtri(0.1 ** (opened + 1)))
            u = radius * z / np.linalg.norm(z, axis=1, keepdims=True)
            self._candidates += _Candidates.at(u, opened, self.design.u)

    def _exploit(self) -> None:
        """Add a cloud about the rarer states' points, and keep the dots between two states."""
        design, dimension = self.design, self._radial.dimension
        if not design.has_both_sides:
            return
        counts = np.bincount(design.states)
        chances = np.where(design.states == counts.argmax(), 0, 1 / counts[design.states])
        centres = design.u[self._rng.choice(len(design), _DOTS_A_STEP, p=chances / chances.sum())]
        scales = math.sqrt(max(dimension - 1, 1)) * self._rng.choice(_CLOUD_SCALES, len(centres))
        dots = centres + scales[:, None] * self._rng.standard_normal(centres.shape)
        both = self._candidates + _Candidates.at(dots, _CLOUD, design.u)
        first, second = design.states[both.neighbours].T
        self._candidates = both[(both.shells != _CLOUD) | (first != second)]
        is_dot = self._candidates.shells == _CLOUD
        if is_dot.sum() > _MOST_DOTS:
            log_psi = self._log_psi(design.u[:0])
            self._candidates = self._candidates[~is_dot | (log_psi > np.median(log_psi[is_dot]))]

    def _log_psi(self, pending: Floats) -> Floats:
        """The criterion ψ of equation 2. `pending` points are chosen, but have not run yet."""
        candidates, dimension = self._candidates, self._radial.dimension
        known = self.design.u if len(self.design) else pending
        squares, radii = candidates.squares[:, 0], _squares(known)[candidates.neighbours[:, 0]]
        if len(pending):
            others = squared_distances(candidates.u, pending)
            closer = others.min(axis=1) < squares
            radii = np.where(closer, _squares(pending)[others.argmin(axis=1)], radii)
            squares = np.minimum(squares, others.min(axis=1))
        radii = radii + _squares(candidates.u)
        volumes = dimension / 2 * np.log(squares / (2 * math.pi) + 1e-300)
        return np.asarray(volumes - radii / 4 + self._log_relevance())

    def _log_relevance(self) -> Floats:
        """Lower ψ between two common safe states, which must not take calls from a rare failure."""
        failing, known = self.design.failing, self.state_probabilities
        if np.count_nonzero(~failing) < 2:
            return np.zeros(len(self._candidates.u))
        probabilities = np.append(known, np.zeros(len(failing) - len(known)))
        pairs = self.design.states[self._candidates.neighbours]
        ratios = (probabilities[failing].sum() + 1e-30) / (probabilities[pairs].min(axis=1) + 1e-30)
        aside = (self._candidates.shells == _CLOUD) & ~failing[pairs].any(axis=1)
        return np.where(aside, np.log(np.minimum(ratios, 1)), 0.0)

    def _take(self, row: int) -> None:
        shell = self._candidates.shells[row]
        kept = np.arange(len(self._candidates.u)) != row
        if shell != _CLOUD:
            self._left[shell] -= 1
            kept &= (self._candidates.shells != shell) | (self._left[shell] > 0)
        self._candidates = self._candidates[kept]
