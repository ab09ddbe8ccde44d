"""Sets up the runs of a model that lives in this process: a function, a formula or a Provider."""

from collections.abc import Hashable
from dataclasses import replace

from relfw.cache.fingerprint import fingerprint
from relfw.evaluation.cache_lookup import CacheLookup
from relfw.evaluation.model_tables import Kind, ModelTables
from relfw.evaluation.provider_task import ProviderTask
from relfw.evaluation.session import Session
from relfw.evaluation.task import Task
from relfw.model.problem import Problem
from relfw.model.provider import Provider


def provider_runner(
    provider: Provider,
    problem: Problem,
    failure_states: frozenset[Hashable] | None,
    session: Session,
    components: tuple[str, ...],
) -> CacheLookup:
    parameters, names, version = problem.parameters, problem.names, problem.version
    task = ProviderTask(provider, parameters, failure_states, 1, "limit state", components)
    tasks: dict[Kind, Task] = {
        "values": task,
        "gradients": replace(task, size=len(names), role="gradient"),
        "parameter gradients": replace(task, size=len(parameters), role="parameter gradient"),
    }
    if session.store is None:
        return CacheLookup(session, tasks, None)
    # Both digests are taken before any call, which might change what the functions refer to.
    setting = [names, sorted(parameters.items()), version, failure_states, *components]
    model = fingerprint([type(provider).__name__, provider.fingerprint(), setting])
    gradient = fingerprint([model, provider.gradient_fingerprint()])
    outputs = components or ("g",)
    tables = ModelTables(session, model, gradient, version, parameters, names, outputs, names)
    return CacheLookup(session, tasks, tables)
