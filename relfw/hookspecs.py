"""The hooks. Each registration hook returns a mapping of name to factory.

A factory is a class or a function. Its keyword arguments are the options that users may give,
and are checked against its annotations.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from relfw.derivatives.method import SensitivityMethod
    from relfw.estimation.estimator import Estimator, MarkovMove, ProposalFamily, Sampler
    from relfw.inputs.law import Copula, Law
    from relfw.model.provider import Provider
    from relfw.model.solver import GradientReader, Solver

hookspec = pluggy.HookspecMarker("relfw")
hookimpl = pluggy.HookimplMarker("relfw")


@hookspec
def relfw_distributions() -> Mapping[str, Callable[..., Law]] | None:
    """Laws, reached by `relfw.distribution(name, ...)` and a study's `distribution` key."""


@hookspec(firstresult=True)
def relfw_find_distribution(name: str) -> Callable[..., Law] | None:
    """The factory for a name that no plugin lists, given in lower-case letters and digits alone."""


@hookspec(firstresult=True)
def relfw_adapt_distribution(law: object) -> Law | None:
    """Turn another library's distribution into a Law, or return None if it is not yours."""


@hookspec
def relfw_copulas() -> Mapping[str, Callable[..., Copula]] | None:
    """Copulas, reached by `relfw.copula(name, ...)` and a study's `[copula] name`."""


@hookspec
def relfw_providers() -> Mapping[str, Callable[..., Provider | Solver]] | None:
    """Limit-state providers, reached by `[model] provider`. A factory gets a ModelSpec first."""


@hookspec
def relfw_gradient_readers() -> Mapping[str, Callable[..., GradientReader]] | None:
    """Readers of a solver's derivatives, reached by `[model.gradient] reader`."""


@hookspec
def relfw_samplers() -> Mapping[str, Callable[..., Sampler]] | None:
    """Designs of points, reached by the estimator options that name a sampler."""


@hookspec
def relfw_markov_moves() -> Mapping[str, Callable[..., MarkovMove]] | None:
    """Moves of Markov chains, reached by the option `move`."""


@hookspec
def relfw_proposal_families() -> Mapping[str, Callable[..., ProposalFamily]] | None:
    """Families of densities for importance sampling, reached by the option `family`."""


@hookspec
def relfw_estimators() -> Mapping[str, type[Estimator]] | None:
    """Estimators, reached by `estimate(method=...)`, `[method] name` and `--method`."""


@hookspec
def relfw_sensitivities() -> Mapping[str, type[SensitivityMethod]] | None:
    """Sensitivity methods, reached by `sensitivity(method=...)` and `[sensitivity] method`."""
