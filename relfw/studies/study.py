"""Study files: a problem and its settings in TOML."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relfw.api.answers import Curve, Optimum, Solution
from relfw.api.estimate import estimate
from relfw.api.questions import Settings, ask
from relfw.api.result import Result
from relfw.api.sensitivity import Sensitivities, sensitivity
from relfw.derivatives.analysis import prepare as prepare_sensitivity
from relfw.derivatives.analysis import usual_method
from relfw.estimation.plan import RUN_SETTINGS, prepare
from relfw.evaluation.pools import is_address
from relfw.evaluation.slurm.commands import Slurm
from relfw.formula.definitions import Definitions
from relfw.model.problem import Problem
from relfw.questions.asking import KINDS
from relfw.registry.plugins import registry
from relfw.studies.changes import changed
from relfw.studies.problems import ABOUT_KEYS, problem_of
from relfw.studies.tomltext import parse_toml
from relfw.support.errors import InputError, located
from relfw.support.options import (
    as_table,
    call_with_options,
    checked,
    keywords,
    option_names,
)
from relfw.support.textfiles import path_in, read_text
from relfw.views.status import publishing, status_path

_KEYS = (
    "limit_state",
    "system",
    "failure_states",
    "inputs",
    "copula",
    "parameters",
    "define",
    "model",
    "method",
    "sensitivity",
    "slurm",
    "units",
    *ABOUT_KEYS,
    *KINDS,
)
_QUESTION_SETTINGS = ("seed", "target_cov", "max_calls", "batch_size")
_SHARED_SETTINGS = ("parameters", "target_cov", "max_calls")


@dataclass(frozen=True)
class Study:
    problem: Problem
    method: str
    settings: Mapping[str, Any]
    """The rest of the `[method]` table: arguments of `estimate`, and the method's options."""
    sensitivity_settings: Mapping[str, Any] | None = None
    """The `[sensitivity]` table, if there is one."""
    questions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The `[solve]`, `[curve]` and `[optimize]` tables that it has."""
    slurm: Slurm = field(default_factory=lambda: Slurm.of({}))
    status_file: Path | None = None
    """Where a long run tells `relfw status` how far it has come."""

    def executor(self, given: object) -> object:
        """The scheduler "slurm" takes the study's `[slurm]` table, wherever it was named."""
        return self.slurm if isinstance(given, str) and given == "slurm" else given

    def run(self, method: str | None = None, **overrides: Any) -> Result:
        """Run the study; arguments are those of `estimate`, and override the file's.

        Under another `method`, the options of the file's own method do not apply, nor does its
        `start_from` unless that method can use it.
        """
        settings = dict(self.settings)
        find = registry().find
        if method is not None and find("method", method) is not find("method", self.method):
            settings = {name: settings[name] for name in RUN_SETTINGS if name in settings}
            if "start_from" in settings and not _takes_earlier_runs(method):
                del settings["start_from"]
        settings |= overrides
        settings["executor"] = self.executor(settings.get("executor"))
        with publishing(self.status_file):
            return estimate(self.problem, method or self.method, **settings)

    def sensitivity(
        self, result: Result, method: str | None = None, **overrides: Any
    ) -> Sensitivities:
        """A result's derivatives; arguments are those of `sensitivity`, and override the file's."""
        settings = dict(self.sensitivity_settings or {})
        own, find = settings.pop("method", usual_method(result)), registry().find
        if method and find("sensitivity method", method) is not find("sensitivity method", own):
            settings = {name: settings[name] for name in _SHARED_SETTINGS if name in settings}
        with publishing(self.status_file):
            return sensitivity(result, method or own, **settings | overrides)

    def solve(self, **overrides: Any) -> Solution:
        """Answer its `[solve]` table; arguments are those of `solve`, and override the file's."""
        found: Solution = self._ask("solve", overrides)
        return found

    def curve(self, **overrides: Any) -> Curve:
        found: Curve = self._ask("curve", overrides)
        return found

    def optimize(self, **overrides: Any) -> Optimum:
        found: Optimum = self._ask("optimize", overrides)
        return found

    def _ask(self, kind: str, overrides: Mapping[str, Any]) -> Any:
        """Of `[method]`, only the settings apply, since these always learn as `auto` does."""
        own = option_names(KINDS[kind])[1:]
        if kind not in self.questions and not overrides.keys() & set(own):
            raise InputError(f"The study has no [{kind}] table; add one, with {', '.join(own)}.")
        given = {k: v for k, v in self.settings.items() if k in Settings.__annotations__}
        given |= self.questions.get(kind, {})
        if overrides.keys() & {"pf", "beta"}:
            given = {name: value for name, value in given.items() if name not in ("pf", "beta")}
        given |= overrides
        question = {name: given.pop(name) for name in own if name in given}
        given["executor"] = self.executor(given.get("executor"))
        with publishing(self.status_file):
            return ask(kind, self.problem, question, given)


def _takes_earlier_runs(method: str) -> bool:
    capabilities = getattr(registry().find("method", method).factory, "capabilities", None)
    return capabilities is not None and bool(capabilities.earlier_runs)


def load_study(path: str | os.PathLike[str], changes: Sequence[str] = ()) -> Study:
    """Read and check a study file. The model is not run.

    Args:
        changes: each "NAME=VALUE", for a parameter, a constant or an "INPUT.KEY", as `--set` takes.
    """
    file = Path(path)
    with located(str(file)):
        document = _document(file)
        changes = [changes] if isinstance(changes, str) else changes
        problem = problem_of(changed(document, changes), file)
        problem.description |= {"Set": "\n".join(changes)} if changes else {}
        with located("[slurm]"):
            slurm = Slurm.of(as_table(document.get("slurm", {})))
        with located("[method]"):
            settings = keywords(document.get("method", {}))
            method = settings.pop("name", "auto")
            _place_paths(settings, file)
            prepare(method, **settings)
        derivatives = _sensitivity(document.get("sensitivity"), problem)
        questions = {kind: _question(kind, document, problem) for kind in KINDS if kind in document}
        return Study(problem, method, settings, derivatives, questions, slurm, status_path(file))


def _question(kind: str, document: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    with located(f"[{kind}]"):
        own = option_names(KINDS[kind])[1:]
        table = keywords(document[kind], [*own, *_QUESTION_SETTINGS])
        if isinstance(table.get("cost"), str):
            table["cost"] = Definitions(document.get("define")).ahead_of(table["cost"])
        prepare("auto", **{name: table[name] for name in _QUESTION_SETTINGS if name in table})
        question = {name: table[name] for name in own if name in table}
        call_with_options(KINDS[kind], [problem], question, "the table")
    return table


def _sensitivity(table: object, problem: Problem) -> dict[str, Any] | None:
    if table is None:
        return None
    with located("[sensitivity]"):
        settings = keywords(table)
        if "name" in settings and "method" not in settings:  # as in [method]
            settings["method"] = settings.pop("name")
        options = {name: value for name, value in settings.items() if name != "method"}
        prepare_sensitivity(problem, settings.get("method", "regression"), **options)
    return settings


def cache_of(file: Path) -> Path:
    """Where the study keeps its runs. Its model is not read, so that need not be whole."""
    with located(str(file)):
        settings = keywords(_document(file).get("method", {}))
        _place_paths(settings, file)
    cache = settings.get("cache")
    return cache if isinstance(cache, Path) else _default_cache(file)


def _default_cache(file: Path) -> Path:
    return file.resolve().parent / f"{file.stem}.cache"


def _document(file: Path) -> dict[str, Any]:
    document = keywords(parse_toml(read_text(file)), _KEYS)
    if any(map(_holds_failure_states, document.values())):
        raise InputError(
            "Move the line failure_states = [...] above the first table; under a [header], it "
            "belongs to the header's table."
        )
    return document


def _holds_failure_states(table: object) -> bool:
    return isinstance(table, dict) and (
        "failure_states" in table or any(map(_holds_failure_states, table.values()))
    )


def _place_paths(settings: dict[str, Any], file: Path) -> None:
    """Make the settings' paths relative to the study, and its scheduler the executor."""
    directory = file.resolve().parent
    if "executor" in settings:
        raise InputError('A study has no executor; write scheduler = "slurm", or a Dask address.')
    if "scheduler" in settings:
        scheduler = checked("scheduler", settings.pop("scheduler"), str)
        settings["executor"] = (
            scheduler
            if is_address(scheduler) or scheduler == "slurm"
            else path_in(directory, scheduler)
        )
    cache = settings.get("cache")
    if cache is True:
        settings["cache"] = _default_cache(file)
    elif cache and isinstance(cache, str):
        settings["cache"] = path_in(directory, cache)
    if "start_from" in settings:
        given = settings["start_from"]
        sources = given if isinstance(given, list) else [given]
        if not all(source and isinstance(source, str) for source in sources):
            raise InputError(
                "start_from takes the path of a cache, a saved result or a CSV file, or a list of "
                f'them, as in start_from = "{file.stem}.cache".'
            )
        settings["start_from"] = [path_in(directory, source) for source in sources]
