"""What the report says of a study's model, so that a reviewer can tell which one was run."""

import hashlib
import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from relfw.model.about import ModelFile
from relfw.support.errors import InputError
from relfw.support.textfiles import read_text

_LONGEST_LISTING, _MOST_FILES = 12_000, 50  # bytes; files
_PASSWORD = re.compile(r"(?<=://)[^/@\s]+@")


def model_settings(options: Mapping[str, Any]) -> dict[str, str]:
    """The `[model]` table. A report is passed on, so it leaves out what may be a licence key."""
    shown = {key: [*v] if key == "environment" else v for key, v in options.items()}
    return {f"Model's {key}": _text(value) for key, value in shown.items()}


def model_files(options: Mapping[str, Any], folder: Path) -> list[ModelFile]:
    """The files that the table names, other than those that the solver writes."""
    given = {key: v for key, v in options.items() if key not in ("outputs", "environment", "logs")}
    names = [name for name in dict.fromkeys(_words(given)) if os.path.isfile(folder / name)]
    found = []
    for name in names[:_MOST_FILES]:
        with suppress(OSError), (folder / name).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            found.append(ModelFile(name, digest, _listing(folder / name)))
    return found


def _listing(path: Path) -> str:
    with suppress(InputError):
        if path.stat().st_size <= _LONGEST_LISTING and "\0" not in (text := read_text(path)):
            return text.replace("\r\n", "\n").rstrip()
    return ""


def _words(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield from (value, *value.split())
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _words(each)


def _text(value: object) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{key}: {_inline(each)}" for key, each in value.items())
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return _PASSWORD.sub("", shlex.join(value))
    if isinstance(value, list) and all(isinstance(each, list) for each in value):
        return "\n".join(map(_text, value))
    return _inline(value)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_inline(each)}" for key, each in value.items())
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return _PASSWORD.sub("", text)
