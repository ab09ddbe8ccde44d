"""Elliptical multiple importance sampling (Chiron, Genest, Morio and Dubreuil 2023).

The inputs are mapped to a spherical space: Student if they are one Student vector or share one
Student copula, and standard normal otherwise. A search finds each failure region. Each gets a
density, a conditional radius times a von Mises–Fisher direction, which cross-entropy adapts to all
the failing points so far. The estimate comes from the mixture of these densities.

1. Search. Local searches follow the gradient, given or by finite differences, to design points.
   Each step is O(d). Then probes, single calls far out in directions that no known region explains,
   look for regions that the slope does not lead to: along the diagonal, along each input (up to d =
   100), and at random until two rounds of 64 find nothing new. A failing probe starts a new search.
   The search may use half of `max_calls`, and keep 300 tangent planes.
2. Without a gradient. Where g is flat, noisy, jumps or is a label, or the gradient leads away from
   a failing probe, the search fits planes to clouds of 3d + 14 points (up to d = 2000). With many
   inputs it first tries sampling the radius alone, and keeps to that if it is cheaper.
3. Adapt. A region's density starts as the one that would suit its tangent half-space. Its radius is
   cut into strata, each with its own share and κ. The direction turns only by as much as the points
   show above noise. One more density, with at least 6% of the points, covers all directions.
4. Estimate. Rounds of fresh points are each weighted by the mixture that they were drawn from, so
   an inexact design point costs variance, not bias. An unusually heavy failing point starts a new
   search. Rounds whose mixture proves much worse than the latest stop counting.

Where 12 of 32 typical points fail, it counts failures as `monte-carlo` does.

How it mends the weak points of the printed algorithm:

- A failure cone can swallow a neighbouring region: cones are a fixed 12°, and probes replace the
  bulges.
- Too small a first κ drops a region: κ comes from the geometry, and is tightened up to seven times;
  a region that stays empty gets a warning if it could matter.
- A wrong radial cut-off biases the result: every density covers every radius, and the strata follow
  the true g.
- A small region gets as many points as the main one: the mixture weights minimise the second
  moment.
- The ring is too narrow near 1e-8: it leaves out 1e-21 and bounds only the search. Its inner sphere
  is used only if the origin fails.

`diagnostics` has `search` (`gradient`, `gradient-free`, both, or `radial`), `n_search_calls`,
`n_estimate_points` and `points_per_region`.

A region is the neighbourhood of a design point. Design points joined by a ridge of failure, as on a
sphere, form one region. Where no direction stands out, there is one region, and its point is the
failing point of the sample that lies closest to the origin.
"""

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
