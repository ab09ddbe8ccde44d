"""Moves a design on the surrogates, within a trust region, until fresh runs accept it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.estimation.estimator import Estimate, Run
from relfw.questions.inquiry import Inquiry, Tracker
from relfw.questions.variables import Frame
from relfw.support.arrays import Floats

_MOST_STEPS, _MOST_CHECKS = 40, 12
# A trust region reaches as far as changes β by this much, and at most this share of a range.
_REACH, _WIDEST = 2.5, 0.3
_NARROWEST, _FRAME = 0.4, 2.5
_LEARNT, _LEAST_ROUNDS = 0.05, 3  # the error at which learning ends, or else the least rounds
_CALLS_A_CHECK = 60
# A limit state whose β exceeds its target's by this much is not learnt, and gets only a bound.
_FAR, _BOUNDED = 2.0, 0.7
_BOUND_SHARE, _LOOSE_COV = 0.2, 0.2
_PROBES_SERVE, _OFF, _HELD = 1.5, 0.05, 0.02  # in β

Checked = tuple[Run, Estimate]


def beta_of(pf: float) -> float:
    return -float(special.ndtri(pf))


def per_log_pf(pf: float) -> float:
    """How far β falls as the logarithm of Pf rises by 1."""
    return pf * math.sqrt(2 * math.pi) * math.exp(beta_of(pf) ** 2 / 2)


@dataclass(eq=False)
class Constraint:
    name: str
    target: float
    tracker: Tracker
    aim: float
    """The Pf that the design is moved to."""
    correction: float = 0.0
    """By how much the surrogate's β is too high, as the last check shows."""
    evidence: tuple[Floats, float, float] | None = None
    """That check's design, Pf and coefficient of variation."""
    probed_at: Floats | None = None
    cov: float | None = None
    is_held: bool = False
    """Whether the design was moved onto its target, whatever a later surrogate says."""
    line: Callable[[Floats], float] | None = None
    """β by the checks alone. It takes the place of a surrogate that has proved too rough."""

    def margin(self, design: Floats, pf: float | None = None) -> float:
        if self.line:
            return self.line(design) - beta_of(pf or self.aim)
        return self.tracker.margin(design, pf or self.aim) - self.correction


class Search(ABC):
    def __init__(self, inquiry: Inquiry, constraints: Sequence[Constraint], start: Floats) -> None:
        self.inquiry, self.constraints, self.design = inquiry, constraints, start
        self.radius = np.full(len(start), _WIDEST / 2)
        self.checks: list[Checked] = []
        """Those of the constraints at `design`, once it has run."""
        self.path: list[tuple[int, Floats, list[float]]] = []
        """The calls so far, the design, and each constraint's β by its surrogate."""
        self._growth, self._slopes = 1.0, np.zeros((len(constraints), len(start)))

    @abstractmethod
    def propose(self, lower: Floats, upper: Floats) -> Floats:
        """The best design in this box, by the surrogates."""

    @abstractmethod
    def wanted(self, constraint: Constraint, cov: float) -> tuple[float, float]:
        """The range of Pf in which a constraint that the design is held by counts as met."""

    @abstractmethod
    def is_final(self, proposal: Floats) -> bool:
        """Whether the checked design stands, given what the surrogates propose after the check."""

    @property
    @abstractmethod
    def is_met(self) -> bool:
        """Whether the checks show that the design meets its targets."""

    def run(self, n_rounds: int = 0) -> bool:
        """Says whether it came to an end by itself. `n_rounds` of learning lie behind it."""
        inquiry, n_checks, has_moved = self.inquiry, 0, not n_rounds
        reserve = _CALLS_A_CHECK * len(self.constraints)
        self._centre()
        for _ in range(_MOST_STEPS):
            if inquiry.base.remaining < 2 * reserve + inquiry.round_size:
                break
            is_by_checks = all(each.line for each in self.constraints)
            if (has_moved or self._is_rough) and not is_by_checks:
                self._learn()
                n_rounds += 1
            proposal = self._proposal()
            step = float((np.abs(proposal - self.design) / self.radius).max())
            is_known = is_by_checks or not self._is_rough or n_rounds >= _LEAST_ROUNDS
            self._move(proposal, step)
            if (has_moved := step > 0.5) or not is_known:
                continue
            n_checks += 1
            is_whole = self._check(may_stop=n_checks < _MOST_CHECKS)
            is_final = is_whole and self.is_final(self._proposal())
            # A check's runs are all of one design, so they can blur what is known of the slopes.
            has_moved = abs(min(each.margin(self.design) for each in self.constraints)) > _OFF
            if is_final and not self.is_met:
                self._learn()
                is_final, has_moved = self.is_final(self._proposal()), False
            if is_final:
                return True
            if is_whole and (n_checks >= _MOST_CHECKS or inquiry.base.remaining < 3 * reserve):
                return False
        if not self.checks or not self.path:
            self._move(self._proposal(), 0.0)
        self._check(may_stop=False)
        return False

    def box(self) -> tuple[Floats, Floats]:
        return np.maximum(self.design - self.radius, 0), np.minimum(self.design + self.radius, 1)

    @property
    def _is_rough(self) -> bool:
        return any(each.tracker.error > _LEARNT for each in self._near())

    def _near(self) -> list[Constraint]:
        margins = np.array([each.margin(self.design) for each in self.constraints])
        return [
            c
            for c, m in zip(self.constraints, margins, strict=True)
            if m < _FAR or m == margins.min()
        ]

    def _centre(self, is_new: bool = True) -> None:
        if is_new:
            self._frame = Frame(self.inquiry.variables, self.design, self.radius / _FRAME, True)
        for each in self.constraints:
            each.tracker.fit(self._frame)
            each.tracker.look_at(self.design, each.aim)
            self._correct(each)

    def _correct(self, constraint: Constraint) -> None:
        """Trust the surrogate as far as its errors are small beside those of the check."""
        constraint.correction = 0.0
        if constraint.evidence is not None and not constraint.line:
            design, pf, cov = constraint.evidence
            if (np.abs(design - self.design) <= self.radius).all():
                constraint.tracker.sharpen(design, self.inquiry.cov / 5)
                miss, noise = constraint.tracker.margin(design, pf), cov * per_log_pf(pf)
                doubt = max(constraint.tracker.error / 2, abs(miss) - 1.5 * noise, noise / 2)
                constraint.correction = miss * doubt**2 / (doubt**2 + noise**2)

    def _learn(self) -> None:
        """Run at the design, and on both sides of it along random axes."""
        inquiry, near, count = self.inquiry, self._near(), len(self.design)
        axes = np.linalg.qr(inquiry.rng.standard_normal((count, count)))[0]
        axes /= np.abs(axes).max(axis=1, keepdims=True)
        steps = np.vstack([axes, -axes]) * inquiry.rng.uniform(0.3, 0.8, (2 * count, 1))
        designs = [self.design, *np.clip(self.design + steps * self.radius, 0, 1)]
        size = inquiry.round_size / math.sqrt(len(near))
        sizes = [max(round(0.3 * size), 2), *[max(round(0.7 * size / len(steps)), 2)] * len(steps)]
        inquiry.learn(
            [
                (design, np.vstack([each.tracker.points(design, own) for each in near]))
                for design, own in zip(designs, sizes, strict=True)
            ]
        )
        self._centre(is_new=False)

    def _proposal(self) -> Floats:
        proposal = self.propose(*self.box())
        if (np.abs(proposal - self.design) <= 0.5 * self.radius).all():
            for each in self.constraints:
                if each.margin(proposal) < _BOUNDED and not each.line:
                    each.tracker.sharpen(proposal, self.inquiry.cov / 5)
            proposal = self.propose(*self.box())
        return proposal

    def _move(self, proposal: Floats, step: float) -> None:
        near, self.design, self.checks = self._near(), proposal, []
        margins = [each.margin(proposal) for each in self.constraints]
        betas = [m + beta_of(c.aim) for c, m in zip(self.constraints, margins, strict=True)]
        self.path.append((self.inquiry.base.spent, proposal, betas))
        steps = np.diag(0.1 * self.radius * np.where(proposal > 0.5, -1, 1))
        for k, each in enumerate(self.constraints):
            each.is_held = abs(margins[k]) < _HELD
            rises = [each.margin(proposal + own) - margins[k] for own in steps]
            self._slopes[k] = np.abs(rises / steps.diagonal())
        steepest = self._slopes[[self.constraints.index(each) for each in near]].max(axis=0)
        is_trusted = max(each.tracker.error for each in near) < 4 * _LEARNT
        factor = (2.0 if is_trusted else 1.2) if step > 0.9 else max(2 * step, 0.5)
        self._growth = max(self._growth * min(factor, 1.0 if step <= 0.9 else 2.0), _NARROWEST)
        natural = np.minimum(_REACH / np.maximum(steepest, 1e-9), _WIDEST)
        self.radius = np.clip(
            natural * self._growth, self.radius / 4, np.minimum(2 * self.radius, 0.5)
        )
        self._centre()

    def _check(self, may_stop: bool) -> bool:
        """The tightest first. Says whether each was checked to the end."""
        base, found = self.inquiry.base, {}
        order = sorted(self.constraints, key=lambda each: each.margin(self.design))
        for done, each in enumerate(order):
            each.tracker.fit(self._frame)
            left, margin = len(order) - done, each.margin(self.design)
            may_stop &= base.remaining > 4 * _CALLS_A_CHECK * len(order)
            with base.limited(
                max(base.remaining - _CALLS_A_CHECK * (left - 1), base.remaining // left)
            ):
                found[each] = self._check_one(each, margin, may_stop)
            if may_stop and not found[each][1].converged:
                break
        self.checks = [found[each] for each in self.constraints if each in found]
        self._centre(is_new=False)
        return not may_stop or all(estimate.converged for _, estimate in self.checks)

    def _check_one(self, constraint: Constraint, margin: float, may_stop: bool) -> Checked:
        cov, tracker, design = self.inquiry.cov, constraint.tracker, self.design
        slopes = self._slopes[self.constraints.index(constraint)]
        share = 1.0
        if constraint.probed_at is not None:
            share = 0.5 * (slopes @ np.abs(design - constraint.probed_at) > _PROBES_SERVE)
        is_held = constraint.is_held or abs(margin) < _HELD
        margin *= not is_held
        wanted = self.wanted(constraint, cov) if may_stop and is_held else None
        bound = _BOUND_SHARE * constraint.target if margin > _BOUNDED else None
        own_cov = max(cov, min(margin / per_log_pf(constraint.aim) / 4, _LOOSE_COV))
        run, found = tracker.check(own_cov, share, wanted, bound, is_short=own_cov > cov)
        if share and found.converged:
            constraint.probed_at = design
        pf = found.diagnostics.get("bounding_probability", found.pf)
        if bound is not None and found.ci and found.ci[1] > constraint.target and pf:
            run, found = tracker.check(_LOOSE_COV, 0.0)  # the surrogate was wrong about the level
        if found.pf and found.std_error and found.sample is not None and found.pf < 1:
            constraint.cov = (
                found.std_error / found.pf if is_held and found.converged else constraint.cov
            )
            constraint.evidence = design, found.pf, found.std_error / found.pf
        return run, found
