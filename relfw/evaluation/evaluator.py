"""An estimator's only access to the model. `Evaluator._run` is the pipeline of a batch."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from relfw.evaluation.budget import Ledger
from relfw.evaluation.cache_lookup import Answers, CacheLookup
from relfw.evaluation.differences import forward_differences
from relfw.evaluation.failed_runs import raise_or_count
from relfw.evaluation.provider_runner import provider_runner
from relfw.evaluation.reduction import Reduction
from relfw.evaluation.session import Session
from relfw.evaluation.solver_runner import SolverRunner
from relfw.inputs.law import Space
from relfw.model.labels import Label
from relfw.model.margins import Margins
from relfw.model.outputs import ERROR_G, OnError
from relfw.model.problem import LimitState, Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.support.arrays import Floats
from relfw.support.errors import PluginError

# The coordinates in one call of the model, which bound the memory of a batch.
_BATCH_COORDINATES = 1 << 19
# A system's limit states are scaled by this many points, if the budget is many times that.
_CALIBRATION_POINTS, _LEAST_FOR_CALIBRATION = 5, 100
_CALIBRATION_SEED = 1 << 80  # one that no user gives, so that no run draws these points again


class Observer(Protocol):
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
    """For a system, what makes one g of its limit states."""
    _column: int | None = None
    _sign: float = 1.0
    _observer: Observer | None = None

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

    def values(self, u: Floats) -> Floats:
        """The (n,) values of g at (n, dimension) points. Never NaN."""
        g = self._reduction.g(u, self._value_rows(u))
        if self._observer is not None:
            self._observer.saw_values(u, g)
        return g

    def table(self, u: Floats) -> tuple[Floats, Floats]:
        """The values of g, and the (n, m) margins that they come from, in the units of g.

        Each margin is simpler to learn than g. A failed run's row is NaN.
        """
        rows = self._value_rows(u)
        g = self._reduction.g(u, rows)
        if self._observer is not None:
            self._observer.saw_values(u, g)
        return g, self._reduction.table(g, rows)

    @property
    def table_rule(self) -> Callable[[Floats], Floats] | None:
        """What makes g of a `table`; None if g is the least margin of each row."""
        return self._reduction.table_rule

    def labelled(self, u: Floats) -> tuple[Floats, list[Label]]:
        """The values of g, and each point's label.

        That is "failure" or "safe" for a numeric g, and "no result" for a failed run. A system's
        failure has the names of the limit states that failed.
        """
        rows = self._value_rows(u)
        g = self._reduction.g(u, rows)
        return g, self._reduction.labels(g, rows, self.session.labels)

    def gradients(self, u: Floats, g: Floats, step: float = 1e-3) -> Floats:
        """The (n, dimension) gradients at points whose values `g` are known.

        Without the model's own gradient, these are forward differences of size `step` in
        standard space. A row that cannot be had is NaN.
        """
        gradients, usable = np.full(u.shape, np.nan), np.abs(g) < ERROR_G
        self.ledger.reserve(int(usable.sum()) * self.gradient_cost)
        if self.provider.has_gradient:
            by_inputs = self.input_gradients(u[usable])
            with np.errstate(invalid="ignore", over="ignore"):
                gradients[usable] = self.space.transform.pull_back(u[usable], by_inputs)
        else:
            values, most = self._view().values, self.batch_size
            with self.ledger.one_batch():
                gradients[usable] = forward_differences(values, u[usable], g[usable], step, most)
        gradients[~np.isfinite(gradients).all(axis=1)] = np.nan
        if self._observer is not None:
            self._observer.saw_gradients(u, gradients)
        return gradients

    def input_gradients(self, u: Floats) -> Floats:
        """The model's own (n, size) derivatives by the inputs, at evaluated points."""
        return self._derivatives(self.runner.gradients, u, self.problem.inputs.size)

    def parameter_gradients(self, u: Floats) -> Floats:
        """The model's own (n, p) derivatives by the design parameters; NaN where it has none."""
        return self._derivatives(self.runner.parameter_gradients, u, len(self.problem.parameters))

    def calibrate(self) -> None:
        """Put the limit states of a system in like units, before an estimator starts."""
        if self.margins is None or self.categorical or self.remaining < _LEAST_FOR_CALIBRATION:
            return
        # The same points whatever the seed, so that g is too, and a cache already holds them.
        u = self.space.radial.draw(np.random.default_rng(_CALIBRATION_SEED), _CALIBRATION_POINTS)
        u[0] = 0
        self.margins.calibrate(self._value_rows(u))

    def _value_rows(self, u: Floats) -> Floats:
        if len(u) and u.shape[1:] != (self.space.dimension,):
            raise PluginError(
                f"The evaluator takes points of shape (n, {self.space.dimension}), not {u.shape}."
            )
        self.ledger.charge(calls=len(u))
        rows, cached = self._run(self.runner.values, u, 1)
        self.ledger.n_cached += cached
        if self.categorical:
            self.ledger.note_labels(rows, self.session.labels)
        return rows

    def _derivatives(self, ask: Callable[[Floats, bool], Answers], u: Floats, size: int) -> Floats:
        self.ledger.charge(gradient_calls=len(u))
        return self._reduction.derivatives(u, self._run(ask, u, size)[0], size)

    def _run(
        self, ask: Callable[[Floats, bool], Answers], u: Floats, size: int
    ) -> tuple[Floats, int]:
        """Rows of `size` numbers for each limit state, and how many came from the cache."""
        parts, cached, stop_at_failure = [], 0, self.on_error == "raise"
        for start in range(0, len(u), self.batch_size):
            with self.session.progress.awaiting(len(u) - start):
                x = self.space.transform.to_inputs(u[start : start + self.batch_size])
                answers = ask(x, stop_at_failure)
            raise_or_count(answers, x, self.problem, self.provider, self.on_error, self.ledger)
            parts.append(answers.rows)
            cached += int(np.count_nonzero(answers.cached))
        nothing = np.empty((0, size * self._reduction.width))
        return parts[0] if len(parts) == 1 else np.vstack([nothing, *parts]), cached

    @cached_property
    def runner(self) -> CacheLookup | SolverRunner:
        if isinstance(self.provider, Solver):
            return SolverRunner(self.provider, self.problem, self.failure_states, self.session)
        names = self.margins.system.names if self.margins else ()
        return provider_runner(
            self.provider, self.problem, self.failure_states, self.session, names
        )

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.margins, self._column, self.categorical, self.on_error, self._sign)

    # The budget, and the progress display.

    @property
    def remaining(self) -> int:
        return self.ledger.remaining

    @property
    def spent(self) -> int:
        return self.ledger.spent

    def limited(self, calls: int) -> AbstractContextManager[None]:
        """Inside, the budget ends after at most this many more calls."""
        return self.ledger.limited(calls)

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

    # What the model offers.

    @property
    def categorical(self) -> bool:
        """Whether g is only ever −1 or +1, standing for labels."""
        return self.failure_states is not None

    @property
    def is_external(self) -> bool:
        return isinstance(self.provider, Solver)

    @property
    def has_parameter_gradient(self) -> bool:
        """Whether `parameter_gradients` may give any. For a solver, only a run can tell."""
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
        return max(1, _BATCH_COORDINATES // max(1, self.space.dimension))

    # Related evaluators, which share this one's budget, cache and workers.

    def component(self, name: str) -> Evaluator:
        """An evaluator of one limit state of a system, in its own units."""
        if self.margins is None or name not in self.margins.system.names:
            raise PluginError(f"The problem has no limit state named {name!r}.")
        return self._view(_column=self.margins.system.names.index(name))

    def negated(self) -> Evaluator:
        """An evaluator of −g, to which the safe points are the failing ones."""
        return self._view(_sign=-self._sign)

    def observed(self, observer: Observer) -> Evaluator:
        """An evaluator that tells `observer` what `values` and `gradients` return."""
        return self._view(observer)

    def watched(self, witness: Observer) -> Evaluator:
        """The other released name of `observed`."""
        return self._view(witness)

    def through(self, space: Space) -> Evaluator:
        """An evaluator that takes standard points to other inputs."""
        return self._view(space=space, margins=self.margins and self.margins.copy(points=False))

    def at(self, parameters: Mapping[str, float]) -> Evaluator:
        """An evaluator with other values of these design parameters."""
        problem = copy.copy(self.problem)
        problem.parameters = {**problem.parameters, **parameters}
        margins = self.margins and self.margins.copy(points=False)
        return replace(self, problem=problem, margins=margins, _observer=None)

    def stand_in(
        self, limit_state: LimitState, gradient: Callable[..., Any] | None = None
    ) -> Evaluator:
        """An evaluator of another function of the same inputs."""
        provider = self.problem.provider_for(
            limit_state, gradient, vectorized=self.provider.vectorized
        )
        plain = replace(self, failure_states=None, margins=None, _column=None, _observer=None)
        return replace(plain, provider=provider)

    def _view(self, observer: Observer | None = None, **changes: Any) -> Evaluator:
        view = replace(self, _observer=observer, **changes)
        vars(view)["runner"] = self.runner  # shared, since a solver's runner owns directories
        return view
