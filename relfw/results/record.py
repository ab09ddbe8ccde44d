"""Plain data on how a result came about, for its plots and report. It is saved with the result."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from numpy.typing import NDArray

from relfw.inputs.overview import Overview
from relfw.model.about import About, ModelFile
from relfw.support.version import version_of

_LIBRARIES = ("numpy", "scipy", "numba")


@dataclass(frozen=True)
class Step:
    """An interim estimate, for the progress line and the convergence plot."""

    n_calls: int
    stage: str
    pf: float
    std_error: float | None


@dataclass(frozen=True)
class FailedRun:
    point: str
    cause: str
    detail: str


@dataclass(frozen=True)
class Shares:
    """Each input's share in the failure, overall and in each region."""

    overall: Mapping[str, float]
    regions: Sequence[Mapping[str, float]]


@dataclass(frozen=True)
class FieldPoints:
    """Where a random field's values lie."""

    name: str
    first_column: int
    points: Sequence[Sequence[float]]
    medians: Sequence[float]

    def of(self, point: NDArray[Any]) -> NDArray[Any]:
        return point[self.first_column : self.first_column + len(self.points)]


@dataclass(frozen=True)
class FailingPoint:
    """A region's most likely failing point, or else a member's most likely failing run."""

    region: int | None
    members: Sequence[str]
    """The limit states that fail there first."""
    point: Sequence[float]
    standard_point: Sequence[float]
    scores: Sequence[float] = ()
    """Φ⁻¹ of each input's quantile; NaN if it has none."""


@dataclass(frozen=True)
class Record:
    input_names: Sequence[str]
    coordinates: Sequence[int]
    """The place of each input in a standard point; −1 for a constant, and in a field."""
    model: Mapping[str, str]
    parameters: Mapping[str, float]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    history: Sequence[Step]
    failed_runs: Sequence[FailedRun]
    """The first few runs that failed."""
    fields: Sequence[FieldPoints] = ()
    about: About = field(default_factory=About)
    files: Sequence[ModelFile] = ()
    date: str = ""
    """When the analysis ended."""
    is_series: bool = False
    """Whether each member's failure is one of the system."""
    points: Sequence[FailingPoint] = ()
    medians: Sequence[float] = ()
    # These take time, so a result that has its problem works them out when they are wanted.
    overview: Overview | None = None
    means: Sequence[float] = ()
    corrected_shares: Shares | None = None
    plain_shares: Shares | None = None


@cache
def versions(*packages: str) -> dict[str, str]:
    """The versions that decide the bits of a result. `packages` are those of the plugins."""
    found = {name: version_of(name) for name in dict.fromkeys(["relfw", *packages, *_LIBRARIES])}
    machine = f"{platform.system()} {platform.machine()}"
    return found | {"Python": platform.python_version(), "Machine": machine}
