"""The problem that a study file describes."""

from collections.abc import Mapping
from difflib import get_close_matches
from hashlib import sha256
from pathlib import Path
from typing import Any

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
from relfw.registry.plugins import create, registry
from relfw.studies.provenance import model_files, model_settings
from relfw.support.errors import InputError, located
from relfw.support.options import (
    Number,
    as_table,
    checked,
    keywords,
)
from relfw.support.textfiles import paths_from, read_text

ABOUT_KEYS = ("title", "description", "target_beta", "target_pf")


def problem_of(document: Mapping[str, Any], file: Path) -> Problem:
    formula = document.get("limit_state")
    if not isinstance(formula, str | dict):
        raise InputError(
            'The study needs a formula in quotes above its first table: limit_state = "R - S". '
            "Under a [header], that line belongs to the header's table."
        )
    if isinstance(formula, dict):
        _check_limit_states(formula, "system" in document)
    with paths_from(file.resolve().parent):
        laws, units = _laws(document.get("inputs", {}))
        with located("[define]"):
            steps = Definitions(as_table(document.get("define", {})), laws)
        inputs = Joint(with_steps_in_laws(laws, steps), _copulas(document.get("copula", [])))
    formula = with_steps(formula, steps)
    with located("[parameters]"):
        parameters = checked_parameters(document.get("parameters"), inputs.layout.columns)
    states, system = checked_states(document.get("failure_states")), document.get("system")
    with located("[model]" if "model" in document else "limit_state"):
        kind, options = _named(document.get("model", {"provider": "formula"}), "provider")
        settings, reader = dict(options), None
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
    with located("[units]"):
        units |= as_table(document.get("units", {}))
    about: dict[str, Any] = {key: document.get(key) for key in ABOUT_KEYS}
    problem = Problem(
        inputs,
        provider,
        parameters=parameters,
        failure_states=states,
        system=system,
        units=units,
        **about,
    )
    if files := model_files(settings, spec.directory):
        problem.files = files
    problem.description |= {
        "Limit state": model_text(formula),
        "Provider": kind,
        **model_settings(settings),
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


def _laws(value: object) -> tuple[dict[str, Law | Vector], dict[str, str]]:
    """The inputs' distributions, and the units that their tables give."""
    with located("[inputs]"):
        tables = as_table(value)
        check_input_count(len(tables))
    laws, units = {}, {}
    for name, table in tables.items():
        with located(f"[inputs.{name}]"):
            if isinstance(table, dict):
                kind, options = _named(table, "distribution")
                if "unit" in options:
                    units[name] = checked("unit", options.pop("unit"), str)
                laws[name] = distribution(kind, **options)
            else:
                laws[name] = _constant(table)
    return laws, units


def _constant(value: object) -> Law:
    try:
        return Constant(checked("A constant", value, Number))
    except InputError:
        raise InputError(
            "Give a number, or under a header such as [inputs.R], a distribution's lines: "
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
