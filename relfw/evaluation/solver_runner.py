"""Sets up the runs of a solver, and turns its outputs into g through the limit-state formula."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from hashlib import blake2b
from itertools import compress
from typing import Any

import numpy as np

from relfw.cache.fingerprint import fingerprint
from relfw.cache.rows import Failure
from relfw.evaluation.cache_lookup import Answers, CacheLookup
from relfw.evaluation.model_tables import Kind, ModelTables
from relfw.evaluation.output_formulas import OutputFormulas
from relfw.evaluation.run_directories import RunDirectories
from relfw.evaluation.session import Session
from relfw.evaluation.solver_task import SolverTask
from relfw.evaluation.workspace import Workspace
from relfw.model.formulas import BoundFormulas
from relfw.model.labels import as_listed
from relfw.model.outputs import SAY_HOW_THEY_COMBINE, side_by_side
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.model.widths import Widths, changed_width, split
from relfw.support.arrays import Floats, Integers, with_nan
from relfw.support.disk import owned_name
from relfw.support.errors import InputError, RunFailed
from relfw.support.log import logger
from relfw.support.tables import abridged

_MOST_SHOWN = 4


class SolverRunner:
    """The cache holds the outputs and not g, so that another formula needs no new run."""

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        failure_states: frozenset[Hashable] | None,
        session: Session,
        components: tuple[str, ...],
    ) -> None:
        self._solver, self._problem, self._session = solver, problem, session
        self._failure_states = failure_states
        widths, size = problem.inputs.layout.widths, problem.inputs.size
        columns = problem.inputs.layout.columns
        self.output_names, self.needed_outputs = solver.outputs, solver.needed_outputs
        self._formulas = OutputFormulas(solver, problem)
        self._limit_states = components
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
        self.tables = ModelTables(session, *digests, solver.version, parameters, *names)
        self._lookup = CacheLookup(
            session,
            {"values": task, "gradients": replace(task, gradient=True, gradient_digest=digests[1])},
            self.tables,
            directories,
        )
        self._rendered: dict[bytes, bytes] | None = {} if solver.uses & set(widths) else None
        if solver.unused_inputs:
            session.warnings.append(
                "These inputs reach neither the solver nor the limit state, so they have no "
                f"effect: {', '.join(solver.unused_inputs[:12])}. Check the templates."
            )

    @property
    def digest(self) -> str | None:
        return self._lookup.digest

    @property
    def stored_inputs(self) -> Integers:
        return self._columns

    def render(self, point: Floats) -> Mapping[str, str]:
        """The solver's input texts, by title; none if that fails, since the run will say why."""
        try:
            return self._solver.render(self._task.values(point[self._columns]))
        except RunFailed:
            return {}

    @property
    def row_width(self) -> int | None:
        """How many numbers a run gives; None until one has."""
        widths = self._lookup.widths
        return None if widths is None else sum(widths) or len(self.output_names)

    def outputs(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._lookup.answers("values", x[:, self._columns], stop_at_failure)

    def shown(self, outputs: Answers, row: int) -> dict[str, str]:
        """One run's outputs, with its texts in place of their codes."""
        shown = {}
        for name, part in zip(
            self.output_names, split(outputs.rows[row], outputs.widths), strict=True
        ):
            numbers = part[~np.isnan(part)].tolist() or [np.nan]
            texts = [repr(self._session.labels.get(number, number)) for number in numbers]
            shown[name] = f"[{abridged(texts, _MOST_SHOWN)}]" if texts[1:] else texts[0]
        return shown

    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        self._warn_of_narrow_formats(x)
        return self.limit_states(x, self.outputs(x, stop_at_failure), stop_at_failure)

    def limit_states(self, x: Floats, outputs: Answers, stop_at_failure: bool) -> Answers:
        g, widths = np.full((len(x), len(self._limit_states) or 1), np.nan), None
        sound = np.zeros(len(x), bool)
        for rows, provider, bound in self._formulas.groups(x, outputs.rows, outputs.widths):
            values, own = self._as_values(
                provider.evaluate(bound.points, bound.parameters), len(rows)
            )
            if widths is None:
                g, widths = np.full((len(x), values.shape[1]), np.nan), own
            elif own != widths:
                raise changed_width(self._limit_states, widths, own)
            g[rows], sound[rows] = values, True
        if not (stop_at_failure and outputs.failures):
            has_text = self._solver.text_outputs.intersection(self.needed_outputs)
            for row in set(np.flatnonzero(with_nan(g)).tolist()) - outputs.failures.keys():
                shown = ", ".join(map("=".join, self.shown(outputs, row).items()))
                cause = f"The limit state is NaN for {shown}"
                if sound[row] and has_text:
                    cause = f"The solver gave {shown}, though no failure state is text in quotes"
                outputs.failures[row] = Failure(cause)
        return replace(outputs, rows=g, widths=widths or (), outputs=outputs)

    def formulas(self, x: Floats, answers: Answers) -> Iterator[tuple[Integers, BoundFormulas]]:
        assert answers.outputs is not None
        for rows, _, bound in self._formulas.groups(
            x, answers.outputs.rows, answers.outputs.widths
        ):
            yield rows, bound

    def derivatives(
        self, kind: Kind, x: Floats, members: Integers, widths: Widths, stop_at_failure: bool
    ) -> Answers:
        """Those of one member at each point, by the chain rule."""
        outputs = self.outputs(x, stop_at_failure)
        by_inputs = np.full(x.shape, np.nan)
        by_outputs = np.full((len(x), len(self._needed)), np.nan)
        by_parameters = np.full((len(x), len(self._problem.parameters)), np.nan)
        for rows, _, bound in self._formulas.groups(x, outputs.rows, outputs.widths):
            by_columns, by_parameters[rows] = bound.derivatives(members[rows])
            by_inputs[rows] = by_columns[:, : x.shape[1]]
            if self._solver.has_gradient:  # so no output that is needed is a vector
                by_outputs[rows] = by_columns[:, x.shape[1] :]
        direct = replace(outputs, rows=by_inputs if kind == "gradients" else by_parameters)
        if stop_at_failure and outputs.failures:
            return direct
        through = self._by_inputs if kind == "gradients" else self._by_parameters
        return through(x, direct, by_outputs, stop_at_failure)

    def _by_inputs(self, x: Floats, direct: Answers, by_outputs: Floats, stop: bool) -> Answers:
        answers = self._lookup.answers("gradients", x[:, self._columns], stop)
        matrices = answers.rows.reshape(len(x), len(self.output_names), -1)
        for place, output in enumerate(self._needed):
            derivatives = np.where(self._fixed, 0.0, matrices[:, output, : len(self._columns)])
            missing = Failure(f"The solver gave no gradient of {self.output_names[output]}")
            if not (stop and answers.failures):
                for row in np.flatnonzero(~np.isfinite(derivatives).all(axis=1)).tolist():
                    answers.failures.setdefault(row, missing)
            with np.errstate(invalid="ignore", over="ignore"):
                direct.rows[:, self._columns] += by_outputs[:, [place]] * derivatives
        return replace(answers, rows=direct.rows)

    def _by_parameters(self, x: Floats, direct: Answers, by_outputs: Floats, stop: bool) -> Answers:
        """NaN for a parameter that reaches the solver, unless the solver gives its derivative."""
        used = list(map(list(self._problem.parameters).index, self._task.parameters))
        if not (used and self._solver.has_gradient):
            direct.rows[:, used] = np.nan
            return direct
        answers = self._lookup.answers("gradients", x[:, self._columns], stop)
        matrices = answers.rows.reshape(len(x), len(self.output_names), -1)
        own = matrices[:, self._needed, len(self._columns) :]
        with np.errstate(invalid="ignore", over="ignore"):
            direct.rows[:, used] += np.einsum("no,nop->np", by_outputs, own)
        return replace(answers, rows=direct.rows)

    def _as_values(self, found: Any, count: int) -> tuple[Floats, Widths]:
        known, states = self._session.labels, self._failure_states
        if not self._limit_states and np.ndim(found) > 1:
            raise InputError(
                f"The limit state gives {np.shape(found)[1]:,} values a point, as an output is a "
                f"vector; {SAY_HOW_THEY_COMBINE}, or reduce them with min, max or sum."
            )
        if states:

            def label(value: float) -> Hashable:
                return as_listed(known.get(value, value), states)

            spelt = np.frompyfunc(label, 1, 1)
            found = (
                {n: spelt(v) for n, v in found.items()} if isinstance(found, dict) else spelt(found)
            )
        return side_by_side(found, self._limit_states, count, states, known)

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
