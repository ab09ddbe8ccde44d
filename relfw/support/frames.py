"""pandas is optional."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from relfw.support.errors import InputError


class MissingLibrary(InputError, ImportError):
    pass


def data_frame(columns: Mapping[str, Any], index: str | None = None) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise MissingLibrary("to_frame needs pandas; run: pip install pandas") from None
    frame = pandas.DataFrame(columns)
    return frame.set_index(index) if index else frame


def beside(users: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The user's columns and then ours, which get an underscore if their name is taken."""
    columns = dict(users)
    for name, values in own.items():
        while name in columns:
            name += "_"
        columns[name] = values
    return columns
