"""SU2's config files: read leniently, and written in a form that SU2 cannot misread."""

import re
from collections.abc import Mapping

from relfw.plugin import InputError
from relfw_adapters.parsing import number_in

Config = dict[str, str]

_NAME = re.compile(r"[A-Za-z][\w-]*", re.ASCII)
# SU2 stops reading a whole number at its first non-digit, so that 1e3 means 1.
_WHOLE_NUMBER = re.compile(r"(.*_)?(ITER|STARTITER|ELEMS)|ITER_.*|MGLEVEL")


def parse(text: str) -> Config:
    config: Config = {}
    held = ""
    for number, raw in enumerate([*text.split("\n"), ""], 1):
        if raw.lstrip().startswith("%"):
            continue
        line = f"{held} {raw.partition('%')[0]}".strip()
        held = line[:-1].strip() if line.endswith("\\") else ""
        if line.endswith("\\") or not line:
            continue
        name, equals, value = (part.strip() for part in line.partition("="))
        if not equals or not _NAME.fullmatch(name):
            raise InputError(f"Line {number} is not NAME= value; SU2's comments start with %.")
        if not value:
            raise InputError(f"Line {number} gives {name} no value; give one or remove the line.")
        if name.upper() in config:
            raise InputError(f"Line {number} gives {name} a second time; keep one.")
        config[name.upper()] = " ".join(value.split())
    return config


def write(config: Mapping[str, str | None]) -> str:
    """The file's text; None leaves an option out."""
    lines = []
    for name, value in config.items():
        if value is None:
            continue
        if not _NAME.fullmatch(name) or not value.strip() or not set(value).isdisjoint("\\%\n\r"):
            raise InputError(
                f"SU2 would misread {name}= {value!r}: a value cannot be empty, or hold a "
                "backslash, a % or a line break. Link a file in under a plain name."
            )
        number = number_in(value) if _WHOLE_NUMBER.fullmatch(name) else None
        if number is not None and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {value}.")
        lines.append(f"{name}= {value if number is None else int(number)}\n")
    return "".join(lines)


def words(value: str | None) -> list[str]:
    return [word for word in re.findall(r"[^\s,:(){}]+", value or "") if word != "NONE"]


def listed(*items: str) -> str:
    return f"( {', '.join(dict.fromkeys(items))} )"


def number(config: Mapping[str, str | None], name: str, default: float) -> float:
    value = number_in(config.get(name) or repr(default))
    if value is None or value != value:
        raise InputError(f"{name} must be a number, not {config[name]!r}.")
    return value
