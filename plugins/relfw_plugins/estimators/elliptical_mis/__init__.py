"""Elliptical multiple importance sampling (Chiron, Genest, Morio and Dubreuil 2023)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Estimate,
    Estimator,
    InputError,
    Positive,
    Provider,
    Run,
    create,
)
from relfw_plugins.estimators.elliptical_mis.adaptive import AdaptiveMIS
from relfw_plugins.estimators.elliptical_mis.published import PublishedMIS
from relfw_plugins.toolkit.search.region_finder import RegionFinder
from relfw_plugins.toolkit.search.surfaces import ModelSurface, difference_step


@dataclass(frozen=True)
class EllipticalMIS(Estimator):
    """Finds each failure region by search, and samples about it. For rare failure, at any d.

    Attributes:
        variant: "published" is the printed algorithm, kept for comparison.
        stand_in: a smooth function or formula close to g, which only the search follows.
        stand_in_gradient: the gradient of a `stand_in` function.
        start_sampler: the sampler of the search's starting points.
        difference_step: the step of finite differences, in standard deviations.
        initial_concentration: the published variant's first κ.
    """

    variant: Literal["default", "published"] = "default"
    stand_in: Callable[..., Any] | str | Provider | None = None
    stand_in_gradient: Callable[..., Any] | None = None
    start_sampler: str = "latin-hypercube"
    difference_step: Positive | None = None
    initial_concentration: Positive | None = None

    capabilities = Capabilities(
        categorical=True, discrete=True, elliptical=True, invariances=ALL_INVARIANCES
    )

    def __post_init__(self) -> None:
        if self.stand_in_gradient is not None and self.stand_in is None:
            raise InputError("stand_in_gradient is given without stand_in; give both.")
        if self.initial_concentration is not None and self.variant != "published":
            raise InputError(
                "initial_concentration belongs to variant='published'; the default derives it."
            )

    def default_max_calls(self, dimension: int) -> int:
        return 100_000 + 100 * dimension

    def estimate(self, run: Run) -> Estimate:
        sampler = create("sampler", self.start_sampler)
        guide = run.evaluator
        if self.stand_in is not None:
            guide = guide.stand_in(self.stand_in, self.stand_in_gradient)
        step = difference_step(guide, self.difference_step)
        if self.variant == "published":
            if run.evaluator.problem.inputs.discrete:
                raise InputError(
                    "variant='published' cannot handle discrete inputs; leave out variant."
                )
            surface = ModelSurface(guide, run.rng, step)
            return PublishedMIS(run, surface, sampler, self.initial_concentration).estimate()
        return AdaptiveMIS(run, RegionFinder(run, step, guide, sampler)).estimate()
