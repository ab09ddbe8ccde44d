"""Plain data on how a result came about, for its plots and report. It is saved with the result."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

from numpy.typing import NDArray

from relfw.inputs.overview import Overview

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
    # These take time, so a result that has its problem works them out when they are wanted.
    overview: Overview | None = None
    corrected_shares: Shares | None = None
    plain_shares: Shares | None = None


@cache
def versions(*packages: str) -> dict[str, str]:
    """The versions that decide the bits of a result. `packages` are those of the plugins."""
    found = {name: _version(name) for name in dict.fromkeys(["relfw", *packages, *_LIBRARIES])}
    machine = f"{platform.system()} {platform.machine()}"
    return found | {"Python": platform.python_version(), "Machine": machine}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
