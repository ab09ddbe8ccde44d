"""Sets up the runs of a solver, and turns its outputs into g through the limit-state formula."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from hashlib import blake2b
from itertools import compress
from typing import Any

import numpy as np

from relfw.cache.fingerprint import fingerprint
from relfw.cache.rows import Failure
from relfw.evaluation.cache_lookup import Answers, CacheLookup
from relfw.evaluation.model_tables import ModelTables
from relfw.evaluation.run_directories import RunDirectories
from relfw.evaluation.session import Session
from relfw.evaluation.solver_task import SolverTask
from relfw.evaluation.workspace import Workspace
from relfw.inputs.layout import Layout
from relfw.model.labels import Label, as_listed
from relfw.model.outputs import as_gradients, as_values, side_by_side
from relfw.model.parts import provider_of
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.support.arrays import Floats, with_nan
from relfw.support.disk import owned_name
from relfw.support.errors import RunFailed
from relfw.support.log import logger


class SolverRunner:
    """The cache holds the outputs and not g, so that another formula needs no new run."""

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
        used = sorted(solver.uses & set(widths) or widths)
        self._columns = np.concatenate([np.atleast_1d(np.arange(size)[columns[n]]) for n in used])
        layout = problem.inputs.layout.only(used)
        parameters = {n: v for n, v in sorted(problem.parameters.items()) if n in solver.uses}
        setting = [solver.outputs, layout.labels, parameters, solver.version, problem.version]
        digest = fingerprint([type(solver).__name__, solver.fingerprint(), setting])
        by_gradient = solver.gradient_fingerprint() if solver.has_gradient else None
        self._fixed = np.isin(self._columns, problem.inputs.constant_columns)
        constants = frozenset(compress(layout.labels, self._fixed))
        directories = RunDirectories(Workspace(solver.runs_directory, owned_name()))
        session.cleanup.push(directories.close)
        self._task = task = SolverTask(
            solver, layout, parameters, directories.workspace, digest, constants
        )
        digests = digest, fingerprint([digest, by_gradient])
        names = layout.labels, solver.outputs, task.variables
        tables = ModelTables(session, *digests, solver.version, parameters, *names)
        self._lookup = CacheLookup(
            session,
            {"values": task, "gradients": replace(task, gradient=True)},
            tables,
            directories,
        )
        self._rendered: dict[bytes, bytes] | None = {} if solver.uses & set(widths) else None
        if solver.unused_inputs:
            session.warnings.append(
                "These inputs reach neither the solver nor the limit state, so they have no "
                f"effect: {', '.join(solver.unused_inputs[:12])}. Check the templates."
            )

    def render(self, point: Floats) -> Mapping[str, str]:
        """The solver's input texts, by title; none if that fails, since the run will say why."""
        try:
            return self._solver.render(self._task.values(point[self._columns]))
        except RunFailed:
            return {}

    def outputs(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._lookup.values(x[:, self._columns], stop_at_failure)

    def named(self, outputs: Floats) -> dict[str, Label]:
        """One run's outputs, with its texts in place of their codes."""
        pairs = zip(self._solver.outputs, outputs.tolist(), strict=True)
        return {name: self._session.labels.get(value, value) for name, value in pairs}

    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        self._warn_of_narrow_formats(x)
        answers = self.outputs(x, stop_at_failure)
        # A formula such as min could hide an output that is not a number.
        sound = np.asarray(np.isfinite(answers.rows[:, self._needed]).all(axis=1))
        both = np.hstack([x, answers.rows])
        found = self._formula.evaluate(both, self._problem.parameters)
        g = side_by_side(found, self._solver.components, partial(self._as_values, count=len(x)))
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
        answers = self._lookup.gradients(x[:, self._columns], stop_at_failure)
        slopes = self._of_formula(self._formula.gradient, np.hstack([x, outputs.rows]))
        gradients, by_outputs = slopes[..., : x.shape[1]], slopes[..., x.shape[1] :]
        matrices = answers.rows.reshape(len(x), len(self._solver.outputs), -1)
        for output in self._needed:
            derivatives = np.where(self._fixed, 0.0, matrices[:, output, : len(self._columns)])
            missing = Failure(f"The solver gave no gradient of {self._solver.outputs[output]}")
            if not (stop_at_failure and answers.failures):
                for row in np.flatnonzero(~np.isfinite(derivatives).all(axis=1)).tolist():
                    answers.failures.setdefault(row, missing)
            with np.errstate(invalid="ignore", over="ignore"):
                gradients[..., self._columns] += by_outputs[..., [output]] * derivatives[:, None]
        return replace(answers, rows=gradients.reshape(len(x), -1))

    def parameter_gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        """NaN for a parameter that reaches the solver, unless the solver gives its derivative."""
        answers, names = self.outputs(x, stop_at_failure), list(self._problem.parameters)
        both = np.hstack([x, answers.rows])
        found = self._of_formula(self._formula.parameter_gradient, both, len(names))
        used = [names.index(name) for name in self._task.parameters]
        if used and self._solver.has_gradient and not (stop_at_failure and answers.failures):
            answers = self._lookup.gradients(x[:, self._columns], stop_at_failure)
            matrices = answers.rows.reshape(len(x), len(self._solver.outputs), -1)
            by_outputs = self._of_formula(self._formula.gradient, both)[..., x.shape[1] :]
            own = matrices[:, self._needed, len(self._columns) :]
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

    def _as_values(self, found: Any, count: int) -> Floats:
        known, states = self._session.labels, self._failure_states
        if states:
            labels = [as_listed(known.get(value, value), states) for value in found.tolist()]
            found = np.array(labels, dtype=object)
        return as_values(found, count, states, known)

    def _warn_of_narrow_formats(self, x: Floats) -> None:
        """Known points are rendered too, so that a resumed analysis gives the same warning."""
        for point in x:
            if self._rendered is None:
                return
            texts = self.render(point)
            text = blake2b(ascii(list(texts.values())).encode(), digest_size=16).digest()
            own = blake2b(point[self._columns].tobytes(), digest_size=16).digest()
            if texts and self._rendered.setdefault(text, own) != own:
                self._rendered = None
                self._session.warnings.append(
                    "Two different points gave the solver the very same input, so a number format "
                    "in a template is too narrow (or part of a vector is left out). Steps in g can "
                    "mislead a search and bias Pf; write more digits, as in '%.12e' | format(x)."
                )
                logger.warning(self._session.warnings[-1])
