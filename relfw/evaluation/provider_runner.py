"""What the evaluator asks for g and its gradient, and its form for a provider."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

from relfw.cache.fingerprint import fingerprint
from relfw.cache.table import Table, table_name
from relfw.evaluation.pickling import Parcel
from relfw.evaluation.provider_task import ProviderWork
from relfw.evaluation.session import Answers, Session
from relfw.model.problem import Problem
from relfw.model.provider import Provider
from relfw.support.arrays import Floats


class Runner(Protocol):
    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        """A column for g, or for each component of a system."""

    def gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        """The derivatives by the inputs, of g or of one component after another."""

    def parameter_gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        """The same by the design parameters."""


class ProviderRunner:
    def __init__(
        self,
        provider: Provider,
        problem: Problem,
        failure_states: frozenset[Hashable] | None,
        session: Session,
        components: tuple[str, ...],
    ) -> None:
        self._problem, self._session = problem, session
        self._outputs = list(components or ["g"])
        parameters, size = problem.parameters, problem.inputs.size
        work = ProviderWork(provider, parameters, failure_states, 1, "limit state", components)
        self._values = Parcel(work)
        work = replace(work, failure_states=None)
        self._gradients = Parcel(replace(work, size=size, role="gradient"))
        self._by_parameters = Parcel(replace(work, size=len(parameters), role="parameter gradient"))
        self._model = self._gradient_model = ""
        if session.store is not None:
            # Both are taken before any call, which might change what the functions refer to.
            setting = [problem.names, sorted(parameters.items()), problem.version, failure_states]
            setting += components
            self._model = fingerprint([type(provider).__name__, provider.fingerprint(), setting])
            self._gradient_model = fingerprint([self._model, provider.gradient_fingerprint()])

    def values(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._session.answer(self._values, x, stop_at_failure, self._value_table)

    def gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._session.answer(self._gradients, x, stop_at_failure, self._gradient_table)

    def parameter_gradients(self, x: Floats, stop_at_failure: bool) -> Answers:
        return self._session.answer(self._by_parameters, x, stop_at_failure, self._parameter_table)

    @cached_property
    def _value_table(self) -> Table | None:
        return self._table(self._model, "values", self._outputs)

    @cached_property
    def _gradient_table(self) -> Table | None:
        names = [f"d{output}/d{name}" for output in self._outputs for name in self._problem.names]
        return self._table(self._gradient_model, "gradients", names)

    @cached_property
    def _parameter_table(self) -> Table | None:
        names = [f"d{out}/d{name}" for out in self._outputs for name in self._problem.parameters]
        return self._table(fingerprint([self._gradient_model, names]), "parameter gradients", names)

    def _table(self, digest: str, kind: str, outputs: list[str]) -> Table | None:
        if self._session.store is None:
            return None
        description = {
            "model": table_name(self._model),
            "kind": kind,
            "version": self._problem.version,
            "parameters": self._problem.parameters,
            "inputs": self._problem.names,
            "outputs": outputs,
        }
        return self._session.table(table_name(digest), description)
