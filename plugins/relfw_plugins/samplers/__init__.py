"""The built-in samplers, and the proposal densities that estimators share."""

from collections.abc import Callable

from relfw.plugin import Sampler, hookimpl
from relfw_plugins.samplers.designs import Independent, LatinHypercube


@hookimpl
def relfw_samplers() -> dict[str, Callable[..., Sampler]]:
    return {"independent": Independent, "latin-hypercube": LatinHypercube}
