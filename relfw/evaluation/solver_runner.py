"""Gives g and its gradient from a solver's stored outputs, through the limit-state formula."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from hashlib import blake2b
from itertools import compress
from typing import Any

import numpy as np

from relfw.cache.fingerprint import fingerprint
from relfw.cache.rows import Failure
from relfw.cache.table import Table, table_name
from relfw.evaluation.pickling import Parcel
from relfw.evaluation.provider_task import Outcome
from relfw.evaluation.session import Answers, Session
from relfw.evaluation.solver_task import SolverWork
from relfw.evaluation.workspace import HeldRuns, Workspace
from relfw.inputs.layout import Layout
from relfw.model.labels import Label, as_listed
from relfw.model.outputs import as_gradients, as_values, side_by_side
from relfw.model.parts import provider_of
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.support.arrays import Floats, with_nan
from relfw.support.disk import owned_name
from relfw.support.errors import RunFailed
from relfw.support.processes import guard

logger = logging.getLogger("relfw")


class SolverRunner:
    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        failure_states: frozenset[Hashable] | None,
        session: Session,
    ) -> None:
        self._solver, self._problem, self._session = solver, problem, session
        self._failure_states = failure_states
        widths, size = problem.inputs.layout.widths, problem.inputs.size
        columns = problem.inputs.layout.columns
        outputs = {name: size + i for i, name in enumerate(solver.outputs)}
        spec = replace(solver.spec, layout=Layout({**columns, **outputs}), gradient_reader=None)
        self._formula = provider_of(spec)
        self._needed = [solver.outputs.index(name) for name in solver.needed_outputs]

        # Sorted, so that the order of the study's tables is no part of the fingerprint.
        seen = sorted(solver.uses & set(widths) or widths)
        self._seen = np.concatenate([np.atleast_1d(np.arange(size)[columns[n]]) for n in seen])
        layout = problem.inputs.layout.only(seen)
        parameters = {n: v for n, v in sorted(problem.parameters.items()) if n in solver.uses}
        setting = [solver.outputs, layout.labels, parameters, solver.version, problem.version]
        self._model = fingerprint([type(solver).__name__, solver.fingerprint(), setting])
        self._workspace = Workspace(solver.runs_directory, owned_name())
        self._fixed = np.isin(self._seen, problem.inputs.constant_columns)
        constants = frozenset(compress(layout.labels, self._fixed))
        self.work = SolverWork(solver, layout, parameters, self._workspace, self._model, constants)
        self._values, self._gradients = Parcel(self.work), Parcel(replace(self.work, gradient=True))
        self._held: HeldRuns | None = None
        self._rendered: dict[bytes, bytes] | None = {} if solver.uses & set(widths) else None
        self._told_of_repeats = False
        session.cleanup.push(self._close)
        if solver.unused_inputs:
            session.warnings.append(
                "These inputs reach neither the solver nor the limit state, so they have no "
                f"effect: {', '.join(solver.unused_inputs[:12])}. Check the templates."
            )

    def seen(self, x: Floats) -> Floats:
        """The columns that reach the solver."""
        return x[:, self._seen]

    def outputs(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._answer(self._values, self._value_table, x, stop_at_failure)

    def named(self, outputs: Floats) -> dict[str, Label]:
        """One run's outputs, with its texts in place of their codes."""
        pairs = zip(self._solver.outputs, outputs.tolist(), strict=True)
        return {name: self._session.labels.get(value, value) for name, value in pairs}

    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        self._look_for_merged_points(self.seen(x))
        answers = self.outputs(x, stop_at_failure)
        # A formula such as min could hide an output that is not a number.
        sound = np.asarray(np.isfinite(answers.rows[:, self._needed]).all(axis=1))
        both = np.hstack([x, answers.rows])
        found = self._formula.evaluate(both, self._problem.parameters)
        g = side_by_side(found, self._solver.components, partial(self._column, count=len(x)))
        g[~sound] = np.nan
        if not (stop_at_failure and answers.failures):
            for row in np.flatnonzero(with_nan(g)).tolist():
                pairs = self.named(answers.rows[row]).items()
                shown = ", ".join(f"{name}={value!r}" for name, value in pairs)
                cause = f"The limit state is NaN for {shown}"
                if sound[row] and self._solver.text_outputs.intersection(
                    self._solver.needed_outputs
                ):
                    cause = f"The solver gave {shown}, though no failure state is text in quotes"
                answers.failures.setdefault(row, Failure(cause))
        return replace(answers, rows=g)

    def gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        outputs = self.outputs(x, stop_at_failure)
        count = max(1, len(self._solver.components))
        if stop_at_failure and outputs.failures:
            return replace(outputs, rows=np.full((len(x), count * x.shape[1]), np.nan))
        answers = self._answer(self._gradients, self._gradient_table, x, stop_at_failure)
        slopes = self._of_formula(self._formula.gradient, np.hstack([x, outputs.rows]))
        gradients, by_outputs = slopes[..., : x.shape[1]], slopes[..., x.shape[1] :]
        matrices = answers.rows.reshape(len(x), len(self._solver.outputs), -1)
        for output in self._needed:
            derivatives = np.where(self._fixed, 0.0, matrices[:, output, : len(self._seen)])
            missing = Failure(f"The solver gave no gradient of {self._solver.outputs[output]}")
            if not (stop_at_failure and answers.failures):
                for row in np.flatnonzero(~np.isfinite(derivatives).all(axis=1)).tolist():
                    answers.failures.setdefault(row, missing)
            with np.errstate(invalid="ignore", over="ignore"):
                gradients[..., self._seen] += by_outputs[..., [output]] * derivatives[:, None]
        return replace(answers, rows=gradients.reshape(len(x), -1))

    def parameter_gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        """NaN for a parameter that reaches the solver, unless the solver gives its derivative."""
        answers, names = self.outputs(x, stop_at_failure), list(self._problem.parameters)
        both = np.hstack([x, answers.rows])
        found = self._of_formula(self._formula.parameter_gradient, both, len(names))
        used = [names.index(name) for name in self.work.parameters]
        if used and self._solver.has_gradient and not (stop_at_failure and answers.failures):
            answers = self._answer(self._gradients, self._gradient_table, x, stop_at_failure)
            matrices = answers.rows.reshape(len(x), len(self._solver.outputs), -1)
            by_outputs = self._of_formula(self._formula.gradient, both)[..., x.shape[1] :]
            own = matrices[:, self._needed, len(self._seen) :]
            with np.errstate(invalid="ignore", over="ignore"):
                found[..., used] += np.einsum("nco,nop->ncp", by_outputs[..., self._needed], own)
        else:
            found[..., used] = np.nan
        return replace(answers, rows=found.reshape(len(x), -1))

    def _of_formula(self, derivative: Callable[..., Any], both: Floats, size: int = 0) -> Floats:
        """(n, limit states, size) derivatives; by default, by the inputs and then the outputs."""
        size = size or both.shape[1]
        found = derivative(both, self._problem.parameters)
        convert = partial(as_gradients, count=len(both), size=size)
        return side_by_side(found, self._solver.components, convert).reshape(len(both), -1, size)

    def _column(self, found: Any, count: int) -> Floats:
        known, states = self._session.labels, self._failure_states
        if states:
            labels = [as_listed(known.get(value, value), states) for value in found.tolist()]
            found = np.array(labels, dtype=object)
        return as_values(found, count, states, known)

    def _answer(self, parcel: Parcel, table: Table, x: Floats, stop_at_failure: bool) -> Answers:
        return self._session.answer(
            parcel, self.seen(x), stop_at_failure, table, self._open, self._stored, self._stop
        )

    @cached_property
    def _value_table(self) -> Table:
        return self._table(self._model, "values", list(self._solver.outputs))

    @cached_property
    def _gradient_table(self) -> Table:
        outputs = self._solver.outputs
        names = [f"d{output}/d{name}" for output in outputs for name in self.work.variables]
        digest = fingerprint([self._model, self._solver.gradient_fingerprint()])
        return self._table(digest, "gradients", names)

    def _table(self, digest: str, kind: str, outputs: list[str]) -> Table:
        description = {
            "model": table_name(self._model),
            "kind": kind,
            "version": self._solver.version,
            "parameters": self.work.parameters,
            "inputs": self.work.layout.labels,
            "outputs": outputs,
        }
        return self._session.table(table_name(digest), description)

    def _open(self) -> None:
        if self._held is None:
            self._workspace.open()
            self._held = HeldRuns(self._workspace)

    def _stored(self, x: Floats, outcome: Outcome) -> None:
        if outcome.gradient is not None:
            self._gradient_table.add(x, outcome.gradient.rows, {}, {})
        elif self._solver.gradient and self._held is not None:
            self._held.add(self.work.name(x[0]))
        if outcome.repeated and not self._told_of_repeats:
            self._told_of_repeats = True
            logger.warning(
                "A gradient is wanted at a point whose files are gone, so the solver runs there "
                "again; keep_runs = true avoids that."
            )

    def _stop(self) -> bool:
        self._workspace.stop()
        return True

    def _close(self, kind: object, *_: object) -> None:
        self._workspace.close(finished=kind is None)
        guard.dismiss()

    def _look_for_merged_points(self, seen: Floats) -> None:
        """Known points are rendered too, so that a resumed analysis gives the same warning."""
        for point in seen:
            if self._rendered is None:
                return
            try:
                texts = self._solver.render(self.work.values(point))
            except RunFailed:
                continue
            text = blake2b(ascii(list(texts.values())).encode(), digest_size=16).digest()
            own = blake2b(point.tobytes(), digest_size=16).digest()
            if texts and self._rendered.setdefault(text, own) != own:
                self._rendered = None
                self._session.warnings.append(
                    "Two different points gave the solver the very same input, so a number format "
                    "in a template is too narrow (or part of a vector is left out). Steps in g can "
                    "mislead a search and bias Pf; write more digits, as in '%.12e' | format(x)."
                )
                logger.warning(self._session.warnings[-1])
