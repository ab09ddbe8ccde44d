"""What estimator and sampler plugins implement."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from relfw.evaluation.evaluator import Evaluator
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats

Invariance = Literal["scaling", "permutation", "rotation"]
ALL_INVARIANCES: tuple[Invariance, ...] = ("scaling", "permutation", "rotation")


class Sampler(Protocol):
    def draw(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        """A (count, dimension) design whose every point is standard normal."""


class MarkovMove(Protocol):
    def propose(self, rng: np.random.Generator, u: Floats, spread: Floats) -> Floats:
        """A new array with a candidate for each point, reversible under the standard normal law.

        `spread` is the size of the step in each coordinate, above 0 and at most 1.
        """


class Density(Protocol):
    def draw(self, rng: np.random.Generator, count: int, sampler: Sampler) -> Floats:
        """(count, dimension) points, made from the sampler's designs as far as they can be."""

    def log_weights(self, u: Floats) -> Floats:
        """The log of the standard normal density over this one."""


class ProposalFamily(Protocol):
    def fit(self, rng: np.random.Generator, u: Floats, weights: Floats) -> Density:
        """The member that suits these points, whose weights sum to one."""


@dataclass(frozen=True)
class Capabilities:
    needs_gradient: bool = False
    """It cannot work without a gradient, given or by finite differences."""
    categorical: bool = False
    """It works on a model that returns labels."""
    discrete: bool = False
    """It works on discrete inputs, where g has steps that no gradient shows."""
    elliptical: bool = False
    """It takes any spherical space. Otherwise it always gets a standard normal one."""
    dimensions: tuple[int, float] = (1, float("inf"))
    """The numbers of inputs that it suits; outside them the result carries a warning."""
    invariances: tuple[Invariance, ...] = ()
    """The changes, of g's units or the inputs' axes, that leave its answer and cost as they are."""
    earlier_runs: bool = False
    """It is guided by `Run.earlier`. Otherwise `start_from` is refused."""


@dataclass(frozen=True, eq=False)
class EarlierRuns:
    """Runs that the user already has. They may be of another model, so they can only guide."""

    u: Floats
    """(n, dimension) finite points in the run's standard space."""
    g: Floats
    """(n,), never NaN, but perhaps in other units than the evaluator's."""
    table: Floats | None = None
    """(n, m), with the columns of `Evaluator.table`; None if only g is known."""


@dataclass(frozen=True)
class Run:
    """What an estimator works with. All its randomness must come from `rng`."""

    evaluator: Evaluator
    rng: np.random.Generator
    target_cov: float | None
    """None leaves the stopping rule to the method."""
    earlier: EarlierRuns | None = None
    """What `start_from` gave, if any of it can be used."""


@dataclass(frozen=True)
class Estimate:
    """What an estimator found. The core adds the counts, and turns points into inputs."""

    pf: float
    std_error: float | None
    ci: tuple[float, float] | None
    converged: bool
    sample: WeightedSample | None = None
    regions: Sequence[tuple[float, Floats]] = ()
    """Each region's probability, and its most likely failing point in standard space."""
    warnings: Sequence[str] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    component_shares: Mapping[str, float] = field(default_factory=dict)
    """Each limit state's share in a system's failure. Needed only if there is no sample."""
    handover: object = None
    """Whatever a sensitivity method needs of this estimator beyond its sample."""
    likely_failures: Callable[[], Floats] | None = None
    """Gives points of equal weight that fail by its surrogate, for `importance`."""


class Estimator(ABC):
    """A frozen dataclass of options, with one method."""

    capabilities: ClassVar[Capabilities] = Capabilities()

    def default_max_calls(self, dimension: int) -> int:
        return 100_000

    @abstractmethod
    def estimate(self, run: Run) -> Estimate:
        """Estimate Pf within `run.evaluator.remaining` calls."""
