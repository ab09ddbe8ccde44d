"""The answer to a reliability problem, as data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from relfw.inputs.law import Space
from relfw.model.margins import Margins
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.results.record import Record
from relfw.results.runs import Runs
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Region:
    """A part of the failure domain."""

    probability: float
    point: Floats
    """Its most likely failing point found, in the inputs' units and order."""
    standard_point: Floats = field(repr=False)


@dataclass(frozen=True)
class Component:
    """The part that one limit state plays in the failure of a system."""

    share: float
    """The chance that it has failed, given that the system has."""
    std_error: float | None


@dataclass(frozen=True, eq=False)
class Origin:
    """How a result was run, so that its derivatives can go on from there. It is internal."""

    problem: Problem
    space: Space
    on_error: OnError
    cache: Path | None
    workers: int
    executor: str | Path | None
    """A scheduler's address. An executor object is not kept, since it may be shut down later."""
    margins: Margins | None
    handover: object
    likely_failures: Callable[[], Floats] | None


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The fields of `relfw.Result`, which adds printing, plots, the report and saving."""

    pf: float
    std_error: float | None
    ci: tuple[float, float] | None
    """The 95% interval."""
    method: str
    seed: int
    converged: bool
    warnings: list[str]
    n_calls: int
    n_gradient_calls: int
    n_batches: int | None
    """How many times the method had to wait for the model. None from a file of format 1."""
    n_cached: int
    n_errors: int
    regions: list[Region]
    """The failure regions, the most probable first."""
    components: Mapping[str, Component]
    """A system's limit states, by name."""
    sample: WeightedSample | None
    diagnostics: Mapping[str, Any]
    record: Record
    _origin: Origin | None
    runs: Runs | None = None
    """The analysis's latest runs, for `start_from`. It is internal."""

    @property
    def is_loaded(self) -> bool:
        """Whether it was read from a file, and so has no problem."""
        return self._origin is None

    @property
    def origin(self) -> Origin:
        if self._origin is None:
            raise InputError(
                "A loaded result has no problem, since a file holds no code. Run the analysis "
                f"again with seed={self.seed}; with its cache, that takes no model run."
            )
        return self._origin

    @property
    def problem(self) -> Problem:
        return self.origin.problem

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs' labels, in the order of the columns of every point."""
        return tuple(self.record.input_names)

    @property
    def cov(self) -> float | None:
        """The coefficient of variation: the standard error over the estimate."""
        if self.std_error is None:
            return None
        return self.std_error / self.pf if self.pf > 0 else math.inf

    @property
    def beta(self) -> float:
        """The generalised reliability index, −Φ⁻¹(pf)."""
        return -float(special.ndtri(self.pf))

    @property
    def verdict(self) -> str | None:
        """Whether it "meets" or "fails" the problem's target; None if there is none.

        It is "too close to tell" if the interval holds the target. It is "not established" if
        there is no interval, or if it is below the target but the analysis may have missed failure.
        """
        if (target := self.record.about.target) is None:
            return None
        if self.ci is None:
            return "not established"
        if self.ci[0] > target:
            return "fails"
        if self.ci[1] > target:
            return "too close to tell"
        return "meets" if self.converged and not self.counts_errors_as_safe else "not established"

    @property
    def counts_errors_as_safe(self) -> bool:
        return bool(self.n_errors) and self.record.settings.get("on_error") == "safe"

    def nearest_regions(self, u: Floats) -> Integers:
        """For each standard point, the region whose most likely point is nearest; else 0."""
        if len(self.regions) < 2:
            return np.zeros(len(u), np.intp)
        centres = np.array([region.standard_point for region in self.regions])
        return np.asarray((u @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: all but the sample, with None for infinity."""
        names = (
            *("pf", "std_error", "cov", "ci", "beta", "method", "seed", "converged", "warnings"),
            *("n_calls", "n_gradient_calls", "n_batches", "n_cached", "n_errors"),
            *("diagnostics", "input_names"),
        )
        fields = {name: getattr(self, name) for name in names}
        if self.verdict:
            fields |= {"target_pf": self.record.about.target, "verdict": self.verdict}
        fields["regions"] = [
            {"probability": region.probability, "point": region.point} for region in self.regions
        ]
        fields["components"] = {name: vars(part) for name, part in self.components.items()}
        return {name: plain_data(value) for name, value in fields.items()}


def plain_data(value: object, strict: bool = True) -> Any:
    """The value in JSON's types. Strict JSON has no infinity, so None stands for that."""
    if isinstance(value, np.ndarray | np.generic):
        return plain_data(value.tolist(), strict)
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, strict) for item in value]
    if strict and isinstance(value, float) and not math.isfinite(value):
        return None
    return value
