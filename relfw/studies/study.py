"""Study files: a problem and its settings in TOML."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from hashlib import sha256
from pathlib import Path
from typing import Any

from relfw.api.answers import Curve, Optimum, Solution
from relfw.api.estimate import estimate
from relfw.api.questions import Settings, ask
from relfw.api.result import Result
from relfw.api.sensitivity import Sensitivities, sensitivity
from relfw.derivatives.analysis import prepare as prepare_sensitivity
from relfw.estimation.plan import RUN_SETTINGS, prepare
from relfw.evaluation.pools import is_address
from relfw.evaluation.slurm.commands import Slurm
from relfw.formula.definitions import Definitions
from relfw.inputs.dependence import Dependence
from relfw.inputs.discrete import Constant
from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Vector, check_input_count
from relfw.inputs.named import copula, distribution, with_steps_in_laws
from relfw.model.defined import check_steps, with_steps
from relfw.model.parts import provider_of
from relfw.model.problem import Problem, checked_parameters, checked_states, model_text
from relfw.model.provider import ModelSpec
from relfw.questions.asking import KINDS
from relfw.registry.plugins import create, registry
from relfw.studies.changes import changed
from relfw.studies.tomltext import parse_toml
from relfw.support.errors import InputError, located
from relfw.support.options import (
    Number,
    as_table,
    call_with_options,
    checked,
    keywords,
    option_names,
)
from relfw.support.textfiles import path_in, paths_from, read_text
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
        """A result's derivatives; arguments are those of `sensitivity`, and override the file's.

        If neither names a method, it is "form" after an approximation, and otherwise "regression".
        """
        settings = dict(self.sensitivity_settings or {})
        usual = "form" if "design_points" in result.diagnostics and not result.ci else "regression"
        own, find = settings.pop("method", usual), registry().find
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
        problem = _problem(changed(document, changes), file)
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


def _problem(document: Mapping[str, Any], file: Path) -> Problem:
    formula = document.get("limit_state")
    if not isinstance(formula, str | dict):
        raise InputError(
            'The study needs a formula in quotes above its first table: limit_state = "R - S". '
            "Under a [header], that line belongs to the header's table."
        )
    if isinstance(formula, dict):
        _check_limit_states(formula, "system" in document)
    with paths_from(file.resolve().parent):
        laws = _laws(document.get("inputs", {}))
        with located("[define]"):
            steps = Definitions(as_table(document.get("define", {})), laws)
        inputs = Joint(with_steps_in_laws(laws, steps), _copulas(document.get("copula", [])))
    formula = with_steps(formula, steps)
    with located("[parameters]"):
        parameters = checked_parameters(document.get("parameters"), inputs.layout.columns)
    states, system = checked_states(document.get("failure_states")), document.get("system")
    with located("[model]" if "model" in document else "limit_state"):
        kind, options = _named(document.get("model", {"provider": "formula"}), "provider")
        reader = None
        if "gradient" in options:
            with located("[model.gradient]"):
                reader_kind, reader_options = _named(options.pop("gradient"), "reader")
                reader = create("gradient reader", reader_kind, **reader_options)
        spec = ModelSpec(
            formula,
            inputs.layout,
            parameters,
            gradient_reader=reader,
            failure_states=states,
            directory=file.resolve().parent,
            name=file.stem,
        )
        is_formula = registry().find("provider", kind).name == "formula" and not options
        provider = provider_of(spec) if is_formula else create("provider", kind, spec, **options)
    if steps:
        with located("[define]"):
            check_steps(steps, inputs, parameters, provider)
    problem = Problem(inputs, provider, parameters=parameters, failure_states=states, system=system)
    problem.description |= {
        "Limit state": model_text(formula),
        "Provider": kind,
        "Study": file.name,
    }
    problem.description["Study's SHA-256"] = sha256(read_text(file).encode()).hexdigest()
    return problem


def _check_limit_states(table: Mapping[str, object], has_rule: bool) -> None:
    if not has_rule and "system" in map(str.lower, table):
        raise InputError(
            'Move the line system = "..." above the first table; under [limit_state], it is '
            "taken for a limit state."
        )
    if not table:
        raise InputError('[limit_state] is empty; give each a line, such as yield = "R - S".')
    for name, formula in table.items():
        if not isinstance(formula, str):
            raise InputError(
                f'[limit_state]: write {name} as a formula in quotes: {name} = "R - S".'
            )


def _laws(value: object) -> dict[str, Law | Vector]:
    with located("[inputs]"):
        tables = as_table(value)
        check_input_count(len(tables))
    laws = {}
    for name, table in tables.items():
        with located(f"[inputs.{name}]"):
            if isinstance(table, dict):
                kind, options = _named(table, "distribution")
                laws[name] = distribution(kind, **options)
            else:
                laws[name] = _constant(table)
    return laws


def _constant(value: object) -> Law:
    try:
        return Constant(checked("A constant", value, Number))
    except InputError:
        raise InputError(
            "Give a number, or under a header such as [inputs.R], a law's lines: "
            'distribution = "normal" and so on.'
        ) from None


def _copulas(value: object) -> list[Dependence]:
    """The copulas of one `[copula]` table, or of several written `[[copula]]`."""
    tables = value if isinstance(value, list) else [value]
    found = []
    for number, table in enumerate(tables, 1):
        with located(f"Copula {number}" if len(tables) > 1 else "[copula]"):
            kind, options = _named(table, "name")
            found.append(copula(kind, **options))
    return found


def _named(value: object, key: str) -> tuple[str, dict[str, Any]]:
    """The name that a table gives under `key`, and its other entries."""
    if not isinstance(value, dict):
        raise InputError(f'This must be a table with a line {key} = "...".')
    table = keywords(value)
    if key not in table:
        if near := get_close_matches(key, table, 1, cutoff=0.7):
            raise InputError(f"Unknown key {near[0]!r}; did you mean {key!r}?")
        found = f", not only {', '.join(table)}" if table else ""
        raise InputError(f'The table needs a line {key} = "..."{found}.')
    return table.pop(key), table
