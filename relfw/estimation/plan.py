"""A method and the settings of its run, checked before any model runs."""

import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field

from relfw.estimation.estimator import Capabilities, Estimator
from relfw.model.outputs import OnError
from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.registry.plugins import Entry, create, registry
from relfw.results.result import ResultData
from relfw.support.arrays import column_names
from relfw.support.errors import InputError, unknown
from relfw.support.options import Count, Positive, Seed, checked, option_names
from relfw.support.textfiles import path_in

RUN_SETTINGS = (
    "seed",
    "target_cov",
    "max_calls",
    "on_error",
    "cache",
    "workers",
    "executor",
    "retry_failed",
    "start_from",
)
Workers = Annotated[Count, Field(le=4096)]


@dataclass(frozen=True)
class Plan:
    method: str
    estimator: Estimator
    seed: int | None = None
    target_cov: float | None = None
    max_calls: int | None = None
    on_error: OnError = "raise"
    cache: Path | bool | None = None
    workers: int = 1
    retry_failed: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    """The options that were given to the method."""
    start_from: Sequence[object] = ()
    """Each is a path, a result or a table."""

    @property
    def batch_size(self) -> int:
        """The least number of points that the method is to ask for at once."""
        size = getattr(self.estimator, "batch_size", 1)
        return size if isinstance(size, int) else 1


def prepare(method: str, /, **given: object) -> Plan:
    """Check a method's name, the settings of the run and the method's options."""
    entry = registry().find("method", method)
    options = {name: value for name, value in given.items() if name not in RUN_SETTINGS}
    _refuse_foreign_options(entry, options)
    estimator = create("method", method, **options)
    sources = _checked_sources(given.get("start_from"))
    if sources and not estimator.capabilities.earlier_runs:
        raise InputError(
            f"The method {entry.name!r} cannot start from earlier runs; use 'auto', or drop "
            "start_from."
        )
    return Plan(
        method=entry.name,
        estimator=estimator,
        seed=checked("seed", given.get("seed"), Seed | None),
        target_cov=checked_target(given.get("target_cov")),
        max_calls=checked("max_calls", given.get("max_calls"), Count | None),
        on_error=checked("on_error", given.get("on_error", "raise"), OnError),
        cache=checked_cache(given.get("cache")),
        workers=checked("workers", given.get("workers", 1), Workers),
        retry_failed=checked("retry_failed", given.get("retry_failed", False), bool),
        options=options,
        start_from=sources,
    )


def _checked_sources(given: object) -> list[object]:
    sources = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for place, source in enumerate(sources):
        if isinstance(source, str | os.PathLike) and source != "":
            sources[place] = path_in(Path(), os.fspath(source))
        elif not isinstance(source, ResultData | Mapping) and not column_names(source):
            raise InputError(
                "start_from takes a result, a data frame, a dict of columns, or the path of a "
                f"saved result, a cache or a CSV file; not {reprlib.repr(source)}."
            )
    return sources


def source_name(source: object) -> str:
    """A path from the current folder if it lies there, or else the kind of object."""
    if not isinstance(source, Path):
        return f"<{type(source).__name__}>"
    return str(source.relative_to(Path.cwd()) if source.is_relative_to(Path.cwd()) else source)


def checked_cache(cache: object) -> Path | bool | None:
    if cache is None or isinstance(cache, bool):
        return cache
    if not isinstance(cache, str | os.PathLike) or cache == "":
        raise InputError(f"cache takes the path of a directory, True or False, not {cache!r}.")
    return Path(os.path.expanduser(cache))


def _refuse_foreign_options(entry: Entry, options: Iterable[str]) -> None:
    own = option_names(entry.factory)
    for option in options:
        if option in own:
            continue
        methods = registry().entries["method"].values()
        if owners := [other.name for other in methods if option in option_names(other.factory)]:
            raise InputError(
                f"The method {entry.name!r} has no option {option!r}; it belongs to "
                f"{' or '.join(map(repr, owners))}, so name such a method or drop the option."
            )
        raise unknown("option", option, [*own, *RUN_SETTINGS], f"the method {entry.name!r}")


def checked_target(target_cov: object) -> float | None:
    target: float | None = checked("target_cov", target_cov, Positive | None)
    if target is not None and target >= 1:
        raise InputError(f"target_cov is a fraction, so it cannot be {target:g}; 5% is 0.05.")
    return target


def check_fit(name: str, capabilities: Capabilities, problem: Problem) -> list[str]:
    """Refuse a problem that the method cannot take; return warnings about one that it can."""
    takes_labels = capabilities.categorical and not capabilities.needs_gradient
    if problem.failure_states is not None and not takes_labels:
        raise InputError(f"The method {name!r} needs values of g, not labels; use 'auto'.")
    discrete = problem.inputs.discrete_names
    if discrete and not capabilities.discrete:
        raise InputError(
            f"The method {name!r} cannot handle discrete inputs such as {discrete[0]!r}; use "
            "'auto', or give a continuous distribution."
        )
    low, high = capabilities.dimensions
    dimension = problem.inputs.dimension
    if low <= dimension <= high:
        return []
    return [
        f"The method {name!r} suits {low} to {high:g} inputs and this problem has {dimension}; "
        "check the answer with another method."
    ]


def cache_path(problem: Problem, cache: Path | bool | None) -> Path | None:
    if isinstance(cache, Path):
        return cache
    if isinstance(problem.provider, Solver) and cache is not False:
        return problem.provider.spec.path(f"{problem.provider.spec.name}.cache")
    return Path("relfw.cache") if cache else None
