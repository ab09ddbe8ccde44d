"""The hooks. Each registration hook returns a mapping of name to factory.

A factory is a class or a function. Its keyword arguments are the options that users may give,
and are checked against its annotations. The contracts named below are in `relfw.plugin`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

Factories = Mapping[str, Callable[..., Any]]

hookspec = pluggy.HookspecMarker("relfw")
hookimpl = pluggy.HookimplMarker("relfw")


@hookspec
def relfw_distributions() -> Factories | None:
    """Each a Law, reached by `relfw.distribution(name, ...)` and a study's `distribution` key."""


@hookspec(firstresult=True)
def relfw_find_distribution(name: str) -> Callable[..., Any] | None:
    """The factory for a name that no plugin lists, given in lower-case letters and digits alone."""


@hookspec(firstresult=True)
def relfw_adapt_distribution(law: object) -> Any:
    """Turn another library's distribution into a Law, or return None if it is not yours."""


@hookspec
def relfw_copulas() -> Factories | None:
    """Each a Copula, reached by `relfw.copula(name, ...)` and a study's `[copula] name`."""


@hookspec
def relfw_providers() -> Factories | None:
    """Each a Provider or Solver, reached by `[model] provider`. It is given a ModelSpec first."""


@hookspec
def relfw_gradient_readers() -> Factories | None:
    """Each a GradientReader, reached by `[model.gradient] reader`."""


@hookspec
def relfw_samplers() -> Factories | None:
    """Each a Sampler, reached by the estimator options that name a sampler."""


@hookspec
def relfw_markov_moves() -> Factories | None:
    """Each a MarkovMove, reached by the option `move`."""


@hookspec
def relfw_proposal_families() -> Factories | None:
    """Each a ProposalFamily, reached by the option `family`."""


@hookspec
def relfw_estimators() -> Factories | None:
    """Each an Estimator, reached by `estimate(method=...)`, `[method] name` and `--method`."""


@hookspec
def relfw_sensitivities() -> Factories | None:
    """Each a SensitivityMethod, reached by `sensitivity(method=...)` and the study's table."""
