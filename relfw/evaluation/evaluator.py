"""An estimator's only access to the model. `Evaluator._answers` is the pipeline of a batch."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from relfw.evaluation.budget import Ledger
from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.differences import forward_differences
from relfw.evaluation.failed_runs import FailedRuns
from relfw.evaluation.margin_table import MarginTable
from relfw.evaluation.mixed_rows import MixedRowsGuard
from relfw.evaluation.model_tables import Kind
from relfw.evaluation.provider_runner import ProviderRunner
from relfw.evaluation.reduction import Reduction
from relfw.evaluation.remote_points import RemotePoints
from relfw.evaluation.run_log import RunLog
from relfw.evaluation.session import Session
from relfw.evaluation.solver_runner import SolverRunner
from relfw.evaluation.stored_outputs import stored_outputs
from relfw.inputs.law import Space
from relfw.model.labels import Label
from relfw.model.margins import Margins
from relfw.model.outputs import ERROR_G, OnError
from relfw.model.problem import LimitState, Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.model.system import System
from relfw.model.widths import MAX_MEMBERS
from relfw.support.arrays import Floats, with_nan
from relfw.support.errors import InputError, PluginError

# The coordinates in one call of the model, which bound the memory of a batch.
_BATCH_COORDINATES = 1 << 19
# The same for what it returns. A solver gets more, as its workers all wait at the end of a call.
_BATCH_VALUES, _BATCH_OUTPUTS = 1 << 21, 1 << 23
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
    _table: MarginTable = field(default_factory=MarginTable, repr=False)
    log: RunLog | None = field(default=None, repr=False)
    """It keeps the runs of the problem itself, and not those of a stand-in or another design."""
    guard: MixedRowsGuard | None = field(default=None, repr=False)
    """Like the log, it watches the problem itself."""
    remote: RemotePoints | None = field(default=None, repr=False)
    """A failed run at these points counts as failure, where it would have stopped the analysis."""
    _differenced: bool = False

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
        margins = Margins(problem) if problem.system else None
        margins = earlier.copy() if earlier else margins
        ledger, states = Ledger(max_calls), problem.failure_states
        return cls(problem, space, ledger, on_error, problem.provider, states, session, margins)

    def values(self, u: Floats) -> Floats:
        """The (n,) values of g at (n, dimension) points. Never NaN."""
        parts = [self._reduction.g(u[part], found.rows) for part, _, found in self._runs(u)]
        g = parts[0] if len(parts) == 1 else np.concatenate([[], *parts])
        if self._observer is not None:
            self._observer.saw_values(u, g)
        return g

    def table(self, u: Floats) -> tuple[Floats, Floats]:
        """The values of g, and the (n, m) margins that they come from, in the units of g.

        Each margin is simpler to learn than g. Under a formula's abs, min and max, they are its
        smooth pieces. A failed run's row is NaN, and m stays as the first batch gave it.
        """
        g, table = np.empty(len(u)), np.empty((0, self._table.width))
        for part, x, found in self._runs(u):
            g[part] = self._reduction.g(u[part], found.rows)
            own = self._table_at(x, g[part], found)
            if len(own) == len(u):
                table = own
            else:
                table = table if part.start else np.empty((len(u), own.shape[1]))
                table[part] = own
        if self._observer is not None:
            self._observer.saw_values(u, g)
        return g, table

    def table_of(self, x: Floats, outputs: Mapping[str, ArrayLike]) -> tuple[Floats, Floats]:
        """What `table` would give for earlier runs at the inputs `x`. It calls no model.

        `outputs` are a solver's outputs, or else the limit states: columns by label (`g`, `tip`,
        `stress[3]`), or (n, m) arrays by name. A run with NaN counts as a failed one.
        """
        runner, g, tables = self.runner, np.empty(len(x)), []
        rows, widths = stored_outputs(outputs, runner.output_names, runner.needed_outputs, len(x))
        size = max(1, _BATCH_VALUES // rows.shape[1])
        for part in (slice(start, start + size) for start in range(0, len(x), size)):
            given = Answers(rows[part], np.ones(len(x[part]), bool), widths=widths)
            found = runner.limit_states(x[part], given, False)
            if self.margins is None and found.widths:
                raise InputError("The runs have several values of g each, but there is no system.")
            g[part] = self._reduction.g(None, self._fitted(found).rows)
            tables.append(self._table_at(x[part], g[part], found))
        return g, np.vstack(tables or [np.empty((0, self._table.width))])

    def _table_at(self, x: Floats, g: Floats, found: Answers) -> Floats:
        if not self._reduction.has_table:
            return np.where(np.abs(g) == ERROR_G, np.nan, g)[:, None]
        return self._table.of(g, found.rows, self.margins, self.runner.formulas(x, found))

    @property
    def table_rule(self) -> Callable[[Floats], Floats] | None:
        """What makes g of a `table`; None if g is the least margin of each row."""
        margins = self.margins
        if margins is None or margins.is_series or not self._reduction.has_table:
            return None

        def rule(table: Floats) -> Floats:
            if table.shape[1] == 1:
                return table[:, 0]
            g = table[np.arange(len(table)), margins.system.gate.governing(table)]
            return np.where(with_nan(table), np.nan, g)

        return rule

    def labelled(self, u: Floats) -> tuple[Floats, list[Label]]:
        """The values of g, and each point's label.

        That is "failure" or "safe" for a numeric g, and "no result" for a failed run. A system's
        failure has the names of the limit states that failed.
        """
        g, labels = np.empty(len(u)), []
        for part, _, found in self._runs(u):
            g[part] = self._reduction.g(u[part], found.rows)
            labels += self._reduction.labels(g[part], found.rows, self.session.labels)
        return g, labels

    def governing(self, u: Floats) -> list[str]:
        """The member of the system whose margin is g at each point. Each point costs a call."""
        if self.margins is None:
            raise PluginError("The problem has no system, so no member governs.")
        self._view(_column=None).values(u)
        return [self.margins.system.names[k] for k in self.margins.governing(u).tolist()]

    def gradients(self, u: Floats, g: Floats, step: float = 1e-3) -> Floats:
        """The (n, dimension) gradients at points whose values `g` are known.

        Without the model's own gradient, these are forward differences of size `step` in
        standard space. A row that cannot be had is NaN.
        """
        gradients, usable = np.full(u.shape, np.nan), np.abs(g) < ERROR_G
        self.ledger.reserve(int(usable.sum()) * self.gradient_cost)
        if self.has_gradient:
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
        return self._derivatives("gradients", u, self.problem.inputs.size)

    def parameter_gradients(self, u: Floats) -> Floats:
        """The model's own (n, p) derivatives by the design parameters; NaN where it has none."""
        return self._derivatives("parameter gradients", u, len(self.problem.parameters))

    def calibrate(self, batch_size: int = 1) -> None:
        """Put the limit states of a system in like units, before an estimator starts."""
        if self.margins is None or self.categorical or self.remaining < _LEAST_FOR_CALIBRATION:
            return
        # The same points whatever the seed, so that g is too, and a cache already holds them.
        rng = np.random.default_rng(_CALIBRATION_SEED)
        u = self.space.radial.draw(rng, _CALIBRATION_POINTS)
        u[0] = 0
        # Further points only fill the batch, so that g does not depend on its size.
        if (missing := min(batch_size, self.remaining // 4) - len(u)) > 0:
            u = np.vstack([u, self.space.radial.draw(rng, missing)])
        parts = [found.rows for _, _, found in self._runs(u)]
        # Those before the first good run have no width.
        values = np.vstack([part for part in parts if part.shape[1] == parts[-1].shape[1]])
        self.margins.calibrate(values[:_CALIBRATION_POINTS])

    def _runs(self, u: Floats) -> Iterator[tuple[slice, Floats, Answers]]:
        """Charges for the points, and gives their inputs and values a part at a time."""
        if len(u) and u.shape[1:] != (self.space.dimension,):
            raise PluginError(
                f"The evaluator takes points of shape (n, {self.space.dimension}), not {u.shape}."
            )
        self.ledger.charge(calls=len(u))

        def ask(x: Floats, part: slice, stop_at_failure: bool) -> Answers:
            if self.guard is None:
                return self.runner.values(x, stop_at_failure)
            return self.guard.values(u[part], x, stop_at_failure)

        for part, x, found in self._answers(ask, u):
            self.ledger.n_cached += int(np.count_nonzero(found.cached))
            if self.log is not None:
                self.log.add(u[part], found)
            if self.categorical:
                self.ledger.note_labels(found.rows, self.session.labels)
            yield part, x, self._fitted(found)

    def _fitted(self, found: Answers) -> Answers:
        """With a column for each member of a system, even if no run was good."""
        if self.margins is not None and len(found.failures) < len(found.rows):
            self.margins.fit(found.widths)
        elif self.margins is not None:
            found.rows = np.full((len(found.rows), len(self.margins.scales)), np.nan)
        return found

    def _derivatives(self, kind: Kind, u: Floats, size: int) -> Floats:
        # The slopes of a formula over a solver's outputs need the solver's values alone.
        needs_values = self.is_external and not self.provider.has_gradient
        self.ledger.charge(*((len(u), 0) if needs_values else (0, len(u))))
        members, factors = self._reduction.members(u)
        widths, rows = self.margins.widths if self.margins else (), np.empty((len(u), size))

        def ask(x: Floats, part: slice, stop_at_failure: bool) -> Answers:
            return self.runner.derivatives(kind, x, members[part], widths, stop_at_failure)

        for part, _, found in self._answers(ask, u):
            rows[part] = found.rows
            self.ledger.n_cached += int(np.count_nonzero(found.cached)) * needs_values
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(rows * factors[:, None])

    def _answers(
        self, ask: Callable[[Floats, slice, bool], Answers], u: Floats
    ) -> Iterator[tuple[slice, Floats, Answers]]:
        start, failed_runs = 0, FailedRuns(self.problem, self.provider, self.on_error, self.ledger)
        while start < len(u):
            part = slice(start, start + self._part_size)
            remote = self.remote.among(u[part]) if self.remote else np.zeros(len(u[part]), bool)
            with self.session.progress.awaiting(len(u) - start):
                x = self.space.transform.to_inputs(u[part])
                if (replay := self.session.replay) is not None:
                    x = replay.snapped(x, u[part], self.space)
                    if not start:
                        replay.note(u, x)
                answers = ask(x, part, self.on_error == "raise" and not remote.any())
            if answers.failures:
                has_worked = self.runner.row_width is not None
                failed_runs.raise_or_count(answers, u[part], x, remote, has_worked)
            yield part, x, answers
            start = part.stop

    @property
    def _part_size(self) -> int:
        """The most points in one call of the model."""
        if self.margins is None and not self.is_external:
            return self.batch_size
        width = self.runner.row_width or MAX_MEMBERS
        if self.margins is not None:
            width = max(width, len(self.margins.scales))
        most = (_BATCH_OUTPUTS if self.is_external else _BATCH_VALUES) // width
        return min(self.batch_size, max(8, most - most % 8))  # BLAS rounds by blocks of rows

    @cached_property
    def runner(self) -> ProviderRunner | SolverRunner:
        names = self.margins.limit_states if self.margins else ()
        setting = self.problem, self.failure_states, self.session, names
        if isinstance(self.provider, Solver):
            return SolverRunner(self.provider, *setting)
        return ProviderRunner(self.provider, *setting)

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
    def system(self) -> System | None:
        """The system, with each vector's members. Before the first call, it may make one."""
        if self.margins and not self.margins.is_fitted and not self.spent and self.remaining:
            self._view().values(np.zeros((1, self.space.dimension)))
        return self.margins.system if self.margins else None

    @property
    def is_external(self) -> bool:
        return isinstance(self.provider, Solver)

    @property
    def has_gradient(self) -> bool:
        """Whether `gradients` gives the model's own, and not finite differences."""
        return self.provider.has_gradient and not self._differenced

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
        return 1 if self.has_gradient else self.space.dimension

    @property
    def batch_size(self) -> int:
        """The most points worth holding in memory at once."""
        # A field whose expansion is cut has far more points than coordinates.
        width = max(1, self.space.dimension, self.problem.inputs.size // 8)
        return max(1, _BATCH_COORDINATES // width)

    # Related evaluators, which share this one's budget, cache and workers.

    def component(self, name: str) -> Evaluator:
        """An evaluator of one member of a system, in its own units."""
        names = system.names if (system := self.system) else ()
        if name not in names:
            raise PluginError(f"The problem has no limit state named {name!r}.")
        return self._view(_column=names.index(name))

    def negated(self) -> Evaluator:
        """An evaluator of −g, to which the safe points are the failing ones."""
        return self._view(_sign=-self._sign)

    def differenced(self) -> Evaluator:
        """An evaluator whose gradients are finite differences, though the model has its own."""
        return self._view(_differenced=True)

    def observed(self, observer: Observer) -> Evaluator:
        """An evaluator that tells `observer` what `values` and `gradients` return."""
        return self._view(observer)

    def watched(self, witness: Observer) -> Evaluator:
        """The other released name of `observed`."""
        return self._view(witness)

    def through(self, space: Space) -> Evaluator:
        """An evaluator that takes standard points to other inputs."""
        margins = self.margins and self.margins.copy(points=False)
        return self._view(space=space, margins=margins, log=None, guard=None)

    def at(self, parameters: Mapping[str, float]) -> Evaluator:
        """An evaluator with other values of these design parameters."""
        problem = copy.copy(self.problem)
        problem.parameters = {**problem.parameters, **parameters}
        margins = self.margins and self.margins.copy(points=False)
        return replace(self, problem=problem, margins=margins, _observer=None, log=None, guard=None)

    def stand_in(
        self, limit_state: LimitState, gradient: Callable[..., Any] | None = None
    ) -> Evaluator:
        """An evaluator of another function of the same inputs."""
        provider = self.problem.provider_for(
            limit_state, gradient, vectorized=self.provider.vectorized
        )
        plain = replace(self, failure_states=None, margins=None, _column=None, _observer=None)
        return replace(plain, provider=provider, log=None, guard=None, _table=MarginTable())

    def guarded(self, batch_size: int) -> Evaluator:
        """An evaluator that notices a vectorised model that mixes the rows of a batch."""
        runner, formulas = self.runner, self.provider.as_formulas()
        if isinstance(runner, SolverRunner) or not self.provider.vectorized:
            return self
        if formulas and all(formulas):
            return self
        layout = self.problem.inputs.layout
        guard = MixedRowsGuard(runner, layout, self.space, self.ledger, self.log, batch_size)
        return self._view(guard=guard)

    def _view(self, observer: Observer | None = None, **changes: Any) -> Evaluator:
        view = replace(self, _observer=observer, **changes)
        vars(view)["runner"] = self.runner  # shared, since a solver's runner owns directories
        return view
