"""Applies `--set NAME=VALUE` to a study."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from relfw.studies.tomltext import parse_toml
from relfw.support.errors import InputError, located, unknown
from relfw.support.options import as_table

_SPREADS = {"std", "cov"}


def changed(document: Mapping[str, Any], changes: Sequence[str]) -> Mapping[str, Any]:
    found = copy.deepcopy(document) if changes else document
    for change in changes:
        name, sign, text = (part.strip() for part in change.partition("="))
        with located(f"--set {change}"):
            if not (name and sign and text):
                raise InputError("Write NAME=VALUE, as in limit=0.02 or R.mean=210.")
            _set(found, name, _value(text))
    return found


def _value(text: str) -> Any:
    """As TOML reads it; anything else is a word or a formula, whose quotes a shell has taken."""
    try:
        (value,) = parse_toml(f"value = {text}").values()
    except ValueError:
        return text
    return value


def _set(document: Mapping[str, Any], name: str, value: Any) -> None:
    parameters, inputs = (as_table(document.get(key, {})) for key in ("parameters", "inputs"))
    laws = {label: table for label, table in inputs.items() if isinstance(table, dict)}
    label, *keys = name.split(".")
    if name in laws:
        raise InputError(f"{name!r} has a distribution; name one of its keys, as in {name}.mean.")
    if name in parameters or name in inputs:
        (parameters if name in parameters else inputs)[name] = value
    elif label in laws:
        table, key = laws[label], keys[-1].lower()
        for inner in keys[:-1]:  # such as a field's marginal
            table = as_table(table.get(inner))
        for old in [old for old in table if old.lower() == key or {old.lower(), key} == _SPREADS]:
            del table[old]
        table[key] = value
    else:
        raise unknown("parameter or input", label, [*parameters, *inputs])
