"""Sets up the runs of a model that lives in this process: a function, a formula or a Provider."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from relfw.cache.fingerprint import fingerprint
from relfw.evaluation.cache_lookup import Answers, CacheLookup
from relfw.evaluation.model_tables import Kind, ModelTables
from relfw.evaluation.provider_task import ProviderTask
from relfw.evaluation.session import Session
from relfw.model.formulas import BoundFormulas
from relfw.model.problem import Problem
from relfw.model.provider import Provider
from relfw.model.widths import Widths
from relfw.support.arrays import Floats, Integers, keys_of


class ProviderRunner:
    def __init__(
        self,
        provider: Provider,
        problem: Problem,
        failure_states: frozenset[Hashable] | None,
        session: Session,
        components: tuple[str, ...],
    ) -> None:
        self._provider, self._problem, self._session = provider, problem, session
        self.output_names = self.needed_outputs = components or ("g",)
        parameters, names, version = problem.parameters, problem.names, problem.version
        task = ProviderTask(provider, parameters, failure_states, 1, "limit state", components)
        self._tasks: dict[Kind, ProviderTask] = {
            "values": task,
            "gradients": replace(task, size=len(names), role="gradient"),
            "parameter gradients": replace(task, size=len(parameters), role="parameter gradient"),
        }
        self.tables = None
        if session.store is not None:
            # Both digests are taken before any call, which might change what the model refers to.
            setting = [names, sorted(parameters.items()), version, failure_states, *components]
            model = fingerprint([type(provider).__name__, provider.fingerprint(), setting])
            gradient = fingerprint([model, provider.gradient_fingerprint()])
            self.tables = ModelTables(
                session, model, gradient, version, parameters, names, self.output_names, names
            )
        self._lookup = CacheLookup(session, self._tasks, self.tables, fixed=self.output_names)
        self._by_member: CacheLookup | None = None
        self.stored_inputs = np.arange(len(names))

    @property
    def row_width(self) -> int | None:
        """How many numbers a run gives; None until one has."""
        widths = self._lookup.widths
        return None if widths is None else sum(widths) or len(self.output_names)

    @property
    def digest(self) -> str | None:
        return self._lookup.digest

    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._lookup.answers("values", x, stop_at_failure)

    def has_stored(self, x: Floats) -> bool:
        """Whether the cache would answer all these points."""
        return self.tables is not None and bool(self.tables["values"].find(keys_of(x))[0].all())

    def limit_states(self, x: Floats, outputs: Answers, stop_at_failure: bool) -> Answers:
        """A provider's outputs are its limit states."""
        return outputs

    def formulas(self, x: Floats, answers: Answers) -> Iterator[tuple[Integers, BoundFormulas]]:
        if any(formulas := self._provider.as_formulas()):
            layout, parameters = self._problem.inputs.layout, self._problem.parameters
            yield np.arange(len(x)), BoundFormulas(formulas, layout, x, parameters)

    def derivatives(
        self, kind: Kind, x: Floats, members: Integers, widths: Widths, stop_at_failure: bool
    ) -> Answers:
        """Those of one member at each point."""
        if not widths:
            answers = self._lookup.answers(kind, x, stop_at_failure)
            rows = answers.rows.reshape(len(x), len(self.output_names), self._tasks[kind].size)
            return replace(answers, rows=rows[np.arange(len(x)), members])
        # A whole table's gradient is too large to send and store, so the member is an input.
        if self._by_member is None:
            tasks = {kind: replace(task, widths=widths) for kind, task in self._tasks.items()}
            tables = self.tables and self.tables.by_member()
            self._by_member = CacheLookup(self._session, tasks, tables)
        return self._by_member.answers(kind, np.column_stack([x, members]), stop_at_failure)
