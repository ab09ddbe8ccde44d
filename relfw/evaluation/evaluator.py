"""The one door to the model: transform, budget, counts, finite differences and failed runs."""

from __future__ import annotations

import copy
import heapq
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from relfw.evaluation.budget import MOST_FAILED_RUNS, Ledger, describe, stopped_by
from relfw.evaluation.provider_runner import ProviderRunner, Runner
from relfw.evaluation.session import Answers, Session
from relfw.evaluation.solver_runner import SolverRunner
from relfw.inputs.law import Space
from relfw.model.labels import Label
from relfw.model.margins import Margins
from relfw.model.problem import LimitState, Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.results.record import FailedRun
from relfw.support.arrays import Floats, with_nan
from relfw.support.errors import PluginError

OnError = Literal["raise", "fail", "safe"]

# A failed run counted as safe has this g, and one counted as failure its negative, so that every
# sample shows which points they were with no help from its estimator.
ERROR_G = sys.float_info.max

# The labels of a g that is a number, and of a failed run.
FAILURE, SAFE, NO_RESULT = "failure", "safe", "no result"

# Coordinates in one call of the model, which bounds the memory of a batch.
BATCH_COORDINATES = 1 << 19
# A system's units are taken from this many points, if the budget is many times that.
_CALIBRATION_POINTS, _LEAST_FOR_CALIBRATION = 5, 100
_CALIBRATION_SEED = 1 << 80  # one that no user gives, so that no run draws these points again


class Witness(Protocol):
    def saw_values(self, u: Floats, g: Floats) -> None: ...

    def saw_gradients(self, u: Floats, gradients: Floats) -> None: ...


@dataclass(frozen=True)
class Evaluator:
    """Gives g and its gradient at batches of points in standard space."""

    problem: Problem
    space: Space
    ledger: Ledger
    on_error: OnError
    provider: Provider | Solver = field(repr=False)
    failure_states: frozenset[Hashable] | None
    session: Session = field(default_factory=Session, repr=False)
    margins: Margins | None = field(default=None, repr=False)
    """For a system, what makes one g of its components."""
    _column: int | None = None
    _sign: float = 1.0
    _witness: Witness | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        space: Space,
        max_calls: int,
        on_error: OnError,
        session: Session,
        earlier: Margins | None = None,
    ) -> Evaluator:
        """`earlier` are the margins of the run that this one goes on from."""
        margins = Margins(problem.system) if problem.system else None
        margins = earlier.copy() if earlier else margins
        ledger, states = Ledger(max_calls), problem.failure_states
        return cls(problem, space, ledger, on_error, problem.provider, states, session, margins)

    @cached_property
    def runner(self) -> Runner:
        if isinstance(self.provider, Solver):
            return SolverRunner(self.provider, self.problem, self.failure_states, self.session)
        names = self.margins.system.names if self.margins else ()
        return ProviderRunner(self.provider, self.problem, self.failure_states, self.session, names)

    @property
    def remaining(self) -> int:
        return self.ledger.max_calls - self.spent

    @property
    def spent(self) -> int:
        return self.ledger.spent

    @property
    def categorical(self) -> bool:
        """Whether g is only ever −1 or +1, standing for labels."""
        return self.failure_states is not None

    @property
    def is_external(self) -> bool:
        return isinstance(self.provider, Solver)

    @property
    def has_parameter_gradient(self) -> bool:
        """Whether `parameter_gradients` may give any. A solver's shows only in a run."""
        if isinstance(self.provider, Solver):
            unseen = self.problem.parameters.keys() - self.provider.uses
            return bool(self.provider.has_gradient or unseen) and not self.categorical
        return self.provider.has_parameter_gradient and not self.categorical

    @property
    def gradient_cost(self) -> int:
        """The calls that one gradient takes."""
        return 1 if self.provider.has_gradient else self.space.dimension

    @property
    def batch_size(self) -> int:
        """The most points worth holding in memory at once."""
        return max(1, BATCH_COORDINATES // max(1, self.space.dimension))

    @contextmanager
    def limited(self, calls: int) -> Iterator[None]:
        """Inside, the budget ends after at most this many more calls."""
        whole = self.ledger.max_calls
        self.ledger.max_calls = min(whole, self.spent + max(calls, 0))
        try:
            yield
        finally:
            self.ledger.max_calls = whole

    def stage(self, name: str) -> AbstractContextManager[None]:
        """Inside, the progress display gives the calls this name."""
        return self.session.progress.within(name)

    def report(
        self, pf: float = 0.0, std_error: float | None = None, calls_left: float | None = None
    ) -> None:
        """Tell the progress display and the convergence plot what is known so far."""
        if 0 < pf <= 1:
            self.session.progress.note(self.spent, float(pf), std_error and float(std_error))
        if calls_left is not None:
            left = min(max(calls_left, 0), self.remaining)
            self.session.progress.expected_calls = self.spent + int(left)

    def stand_in(
        self, limit_state: LimitState, gradient: Callable[..., Any] | None = None
    ) -> Evaluator:
        """An evaluator of another function of the same inputs, on the same budget."""
        provider = self.problem.provider_for(
            limit_state, gradient, vectorized=self.provider.vectorized
        )
        plain = replace(self, failure_states=None, margins=None, _column=None, _witness=None)
        return replace(plain, provider=provider)

    def component(self, name: str) -> Evaluator:
        """An evaluator of one limit state of a system, in its own units."""
        if self.margins is None or name not in self.margins.system.names:
            raise PluginError(f"The problem has no limit state named {name!r}.")
        return self._view(_column=self.margins.system.names.index(name), _witness=None)

    def negated(self) -> Evaluator:
        """An evaluator of −g, to which the safe points are the failing ones."""
        return self._view(_sign=-self._sign, _witness=None)

    def watched(self, witness: Witness) -> Evaluator:
        """An evaluator that tells `witness` what `values` and `gradients` return."""
        return self._view(_witness=witness)

    observed = watched

    def at(self, parameters: Mapping[str, float]) -> Evaluator:
        """An evaluator with other values of these design parameters, on the same budget."""
        problem = copy.copy(self.problem)
        problem.parameters = {**problem.parameters, **parameters}
        margins = self.margins and self.margins.copy(points=False)
        return replace(self, problem=problem, margins=margins, _witness=None)

    def through(self, space: Space) -> Evaluator:
        """An evaluator that takes standard points to other inputs, on the same budget."""
        margins = self.margins and self.margins.copy(points=False)
        return self._view(space=space, margins=margins, _witness=None)

    def _view(self, **changes: Any) -> Evaluator:
        view = replace(self, **changes)
        vars(view)["runner"] = self.runner  # a solver's runner holds its workspace
        return view

    def calibrate(self) -> None:
        """Put the components of a system in like units, before an estimator starts."""
        if self.margins is None or self.categorical or self.remaining < _LEAST_FOR_CALIBRATION:
            return
        # The same points whatever the seed, so that g is too, and a cache already holds them.
        u = self.space.radial.draw(np.random.default_rng(_CALIBRATION_SEED), _CALIBRATION_POINTS)
        u[0] = 0
        self.margins.calibrate(self._rows(u))

    def values(self, u: Floats) -> Floats:
        """The (n,) values of g at (n, dimension) points. Never NaN."""
        g = self._g(u, self._rows(u))
        if self._witness is not None:
            self._witness.saw_values(u, g)
        return g

    def labelled(self, u: Floats) -> tuple[Floats, list[Label]]:
        """The values of g, and each point's label.

        That is "failure" or "safe" for a numeric g, and "no result" for a failed run. A system's
        failure has the names of the limit states that failed.
        """
        rows = self._rows(u)
        g = self._g(u, rows)
        labels: list[Label] = [FAILURE if value <= 0 else SAFE for value in g.tolist()]
        if self.margins is not None and self._column is None:
            names = np.array(self.margins.system.names)
            for row in np.flatnonzero(g <= 0).tolist():
                labels[row] = " and ".join(names[rows[row] <= 0])
        elif self.categorical and self.margins is None:
            labels = [self.session.labels.get(code, "") for code in np.abs(rows[:, 0]).tolist()]
        for row in np.flatnonzero(np.abs(g) == ERROR_G).tolist():
            labels[row] = NO_RESULT
        return g, labels

    def _g(self, u: Floats, rows: Floats) -> Floats:
        if self.categorical:
            codes = np.unique(np.abs(rows[~np.isnan(rows)])).tolist()
            self.ledger.labels.update(self.session.labels[code] for code in codes)
            rows = np.sign(rows)
        if self.margins is not None and self._column is None:
            g = self.margins.combine(u, rows)
        elif rows.shape[1] == 1:
            g = rows[:, 0]
        else:
            g = np.where(with_nan(rows), np.nan, rows[:, self._column or 0])
        if not -ERROR_G < g.min(initial=0) <= g.max(initial=0) < ERROR_G:
            g, odd = g.copy(), ~(np.abs(g) < ERROR_G)
            error_g = -ERROR_G if self.on_error == "fail" else ERROR_G
            g[odd] = np.where(np.isnan(g[odd]), error_g, np.copysign(np.inf, g[odd]))
        return g if self._sign > 0 else -g

    def gradients(self, u: Floats, g: Floats, step: float = 1e-3) -> Floats:
        """The (n, dimension) gradients at points whose values `g` are known.

        Without the model's own gradient, these are forward differences of size `step` in
        standard space. A row that cannot be had is NaN.
        """
        gradients = np.full(u.shape, np.nan)
        usable = np.abs(g) < ERROR_G
        self.ledger.reserve(int(usable.sum()) * self.gradient_cost)
        if self.provider.has_gradient:
            by_inputs = self.input_gradients(u[usable])
            with np.errstate(invalid="ignore", over="ignore"):
                gradients[usable] = self.space.transform.pull_back(u[usable], by_inputs)
        else:
            gradients[usable] = self._differences(u[usable], g[usable], step)
        gradients[~np.isfinite(gradients).all(axis=1)] = np.nan
        if self._witness is not None:
            self._witness.saw_gradients(u, gradients)
        return gradients

    def input_gradients(self, u: Floats) -> Floats:
        """The model's own (n, size) derivatives by the inputs, at evaluated points."""
        return self._given(self.runner.gradients, u, self.problem.inputs.size)

    def parameter_gradients(self, u: Floats) -> Floats:
        """Its own (n, p) derivatives by the design parameters; NaN for those that it lacks."""
        return self._given(self.runner.parameter_gradients, u, len(self.problem.parameters))

    @property
    def _width(self) -> int:
        return len(self.margins.scales) if self.margins else 1

    def _rows(self, u: Floats) -> Floats:
        if len(u) and u.shape[1:] != (self.space.dimension,):
            raise PluginError(
                f"The evaluator takes points of shape (n, {self.space.dimension}), not {u.shape}."
            )
        self.ledger.reserve(len(u))
        self.ledger.n_calls += len(u)
        rows, cached = self._run(self.runner.values, u, self._width)
        self.ledger.n_cached += cached
        return rows

    def _given(self, ask: Callable[[Floats, bool], Answers], u: Floats, size: int) -> Floats:
        self.ledger.reserve(len(u))
        self.ledger.n_gradient_calls += len(u)
        rows = self._run(ask, u, self._width * size)[0]
        columns, scales = np.full(len(u), self._column or 0), np.ones(len(u))
        if self.margins is not None and self._column is None and len(u):
            columns = self.margins.governing(u)
            scales = self.margins.scales[columns]
        own = rows.reshape(len(u), self._width, size)[np.arange(len(u)), columns]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(own * (self._sign / scales[:, None]))

    def _differences(self, u: Floats, g: Floats, step: float) -> Floats:
        shifted = np.empty(u.size)
        for start in range(0, u.size, self.batch_size):
            cells = np.arange(start, min(start + self.batch_size, u.size))
            rows, columns = np.divmod(cells, u.shape[1])
            points = u[rows]
            points[np.arange(len(cells)), columns] += step
            shifted[cells] = self._g(points, self._rows(points))
        shifted[np.abs(shifted) >= ERROR_G] = np.nan
        with np.errstate(over="ignore"):
            return (shifted.reshape(u.shape) - g[:, None]) / step

    def _run(
        self, ask: Callable[[Floats, bool], Answers], u: Floats, width: int
    ) -> tuple[Floats, int]:
        """The rows, and how many were known. A failed run raises, or is counted and left as NaN."""
        parts, cached, progress = [], 0, self.session.progress
        for start in range(0, len(u), self.batch_size):
            batch = slice(start, start + self.batch_size)
            progress.waiting = len(u) - start
            x = self.space.transform.to_inputs(u[batch])
            answers = ask(x, self.on_error == "raise")
            progress.waiting = progress.failing = 0
            if answers.failures:
                self._failed(x, answers)
            parts.append(answers.rows)
            cached += int(np.count_nonzero(answers.cached))
        return parts[0] if len(parts) == 1 else np.vstack([np.empty((0, width)), *parts]), cached

    def _failed(self, x: Floats, answers: Answers) -> None:
        kept, named = self.ledger.failed_runs, self.problem.inputs.layout.named
        if self.on_error == "raise":
            row = min(answers.failures)
            raise stopped_by(
                answers.failures[row], named(x[row]), answers.cached[row], self.provider.vectorized
            ) from answers.crash
        for row in heapq.nsmallest(MOST_FAILED_RUNS - len(kept), answers.failures):
            kept.append(FailedRun(describe(named(x[row])), *answers.failures[row]))
        self.ledger.n_errors += len(answers.failures)
