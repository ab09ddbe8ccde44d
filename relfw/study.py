"""Study files: a problem and its settings in TOML."""

import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relfw.analysis import RUN_SETTINGS, estimate, prepare
from relfw.errors import InputError, located, unknown
from relfw.inputs.joint import Joint
from relfw.inputs.named import distribution
from relfw.problem import Problem, checked_parameters
from relfw.provider import ModelSpec, Provider
from relfw.registry import create, registry
from relfw.result import Result
from relfw.textfiles import read_text

_KEYS = ("limit_state", "failure_states", "inputs", "parameters", "model", "method")


@dataclass(frozen=True)
class Study:
    problem: Problem
    method: str
    settings: Mapping[str, Any]
    """The rest of the `[method]` table: arguments of `estimate`, and the method's options."""

    def run(self, method: str | None = None, **overrides: Any) -> Result:
        """Run the study; arguments are those of `estimate`, and override the file's.

        Under another `method`, the options of the file's own method do not apply.
        """
        settings = dict(self.settings)
        find = registry().find
        if method is not None and find("method", method) is not find("method", self.method):
            settings = {name: settings[name] for name in RUN_SETTINGS if name in settings}
        return estimate(self.problem, method or self.method, **settings | overrides)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file. The model is not run."""
    file = Path(path)
    with located(str(file)):
        try:
            document = _keywords(_parse(read_text(file)), _KEYS)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"This is not valid TOML: {error}.") from None
        problem = _problem(document, file.resolve().parent)
        with located("[method]"):
            settings = _keywords(document.get("method", {}))
            method = settings.pop("name", "auto")
            prepare(method, **settings)
        return Study(problem, method, settings)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # text pasted from a page often holds no-break spaces
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _problem(document: Mapping[str, Any], directory: Path) -> Problem:
    formula = document.get("limit_state")
    if not isinstance(formula, str):
        raise InputError(
            'The study needs a formula in quotes above its first table: limit_state = "R - S".'
        )
    laws = {}
    with located("[inputs]"):
        tables = _table(document.get("inputs", {}))
    for name, table in tables.items():
        with located(f"[inputs.{name}]"):
            kind, options = _named(table, "distribution")
            laws[name] = distribution(kind, **options)
    inputs = Joint(laws)
    with located("[parameters]"):
        parameters = checked_parameters(document.get("parameters"), laws)
    with located("[model]" if "model" in document else "limit_state"):
        kind, options = _named(document.get("model", {"provider": "formula"}), "provider")
        reader = None
        if "gradient" in options:
            reader_kind, reader_options = _named(options.pop("gradient"), "reader")
            reader = create("gradient reader", reader_kind, **reader_options)
        spec = ModelSpec(
            formula, inputs.layout, parameters, gradient_reader=reader, directory=directory
        )
        provider: Provider = create("provider", kind, spec, **options)
    states = document.get("failure_states")
    return Problem(inputs, provider, parameters=parameters, failure_states=states)


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys and values, not {type(value).__name__}.")
    return value


def _keywords(value: object, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """A table whose keys are our words, not the user's names, so that their case is free."""
    table: dict[str, Any] = {}
    for key, item in _table(value).items():
        word = key.lower().replace("-", "_")
        if allowed is not None and word not in allowed:
            raise unknown("key", key, allowed)
        if word in table:
            raise InputError(f"The key {word!r} is given twice; keep one.")
        table[word] = item
    return table


def _named(value: object, key: str) -> tuple[str, dict[str, Any]]:
    """The name that a table gives under `key`, and its other entries."""
    table = _keywords(value)
    if key not in table:
        found = f", not only {', '.join(table)}" if table else ""
        raise InputError(f'The table needs a line {key} = "..."{found}.')
    return table.pop(key), table
