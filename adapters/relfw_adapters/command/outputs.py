"""Reads a number, a vector or a label from what a solver wrote."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from relfw.plugin import InputError, Job, RunFailed
from relfw_adapters.files import inside_run
from relfw_adapters.parsing import Table, finite_number, number_in

_STEP = re.compile(r"""\.?([^.\[\]]+)|\[(-?\d+)\]|(\[\*\])|\["([^"]*)"\]|\['([^']*)'\]""")
_EACH = "[*]"
_LONGEST_LABEL = 200
_EXTREMES: dict[str | None, Callable[[list[float]], float]] = {
    "max": max,
    "min": min,
    "max-abs": lambda values: max(map(abs, values)),
}
_IF_A_LABEL = "; if it is a label, give failure_states"
# A terminal's colour codes, and the padding of a fixed-width field.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*[a-zA-Z]|[\x00\u200b\ufeff]")


@dataclass(frozen=True)
class Output:
    file: str | None = None
    """None stands for standard output."""
    regex: str | None = None
    column: str | int | None = None
    json: str | None = None
    match: Literal["first", "last", "all", "max", "min", "max-abs"] | None = None
    text: bool | None = None
    """Whether the output is a label, which need not be a number."""
    exit_status: Literal[True] | None = None

    def __post_init__(self) -> None:
        if [self.regex, self.column, self.json, self.exit_status].count(None) != 3:
            raise InputError(
                "An output needs one of regex, column, json and exit_status, and only one."
            )
        if self.exit_status and (self.file or self.match or self.text):
            raise InputError(
                "The exit status is read from no file; leave out file, match and text."
            )
        if self.text and self.match in ("all", *_EXTREMES):
            raise InputError(f'A label is one word; leave out text, or match = "{self.match}".')
        if self.file is not None:
            object.__setattr__(self, "file", inside_run(self.file))
        if self.regex is not None:
            compiled_regex(self.regex)
        if self.json is not None:
            json_steps(self.json)

    @property
    def is_vector(self) -> bool | None:
        """None if the run's JSON will tell."""
        is_open = self.json is not None and self.match is None and not self.text
        return None if is_open else self.match == "all"

    def read(self, job: Job, name: str, status: int) -> float | str | list[float]:
        if self.exit_status:
            return status
        text, title = job.read(self.file), title_of(self.file)
        text = _INVISIBLE.sub("", text) if self.text else text
        if self.is_vector:
            return _vector(self._all(text, name, title), name, title)
        if self.match in _EXTREMES:
            return _EXTREMES[self.match](_vector(self._all(text, name, title), name, title))
        if self.regex is not None:
            word = self._search(text, self.regex, name)
        elif self.column is not None:
            table = Table.with_column(text, self.column, title, labels=bool(self.text))
            word = table.cell(0 if self.match == "first" else -1, self.column)
        else:
            value = json_at(text, self.json or "", title)
            if isinstance(value, list) and self.is_vector is None:
                return _vector(_flattened(value), name, title)
            if isinstance(value, bool):
                return value if self.text else int(value)
            word = str(value)
            if self.text and not isinstance(value, str | int | float):
                raise RunFailed(f"{name} in {title} is {word:.40}, not a label")
        if self.text:
            return _label(word, f"{name} in {title}")
        is_word = number_in(word) is None and word.strip()[:1].isalpha()
        return finite_number(word, f"{name} in {title}", _IF_A_LABEL * is_word)

    def _all(self, text: str, name: str, title: str) -> list[str]:
        if self.regex is not None:
            return self._matches(text, self.regex, name)
        if self.column is not None:
            return Table.with_column(text, self.column, title).column(self.column)
        return _flattened(json_at(text, self.json or "", title))

    def _matches(self, text: str, regex: str, name: str) -> list[str]:
        expression = compiled_regex(regex)
        words = [
            next((group for group in found.groups() if group is not None), found[0])
            for found in expression.finditer(text)
        ]
        if not words:
            raise RunFailed(f"the regex of {name} matches nothing in {title_of(self.file)}")
        return words

    def _search(self, text: str, regex: str, name: str) -> str:
        words = self._matches(text, regex, name)
        if self.match is None and (others := [word for word in words if word != words[0]]):
            raise InputError(
                f"The regex of {name} matches {len(words)} times in {title_of(self.file)}, giving "
                f'{words[0][:40]!r} and {others[-1][:40]!r}; add match = "first" or "last" to '
                f'[model.outputs.{name}], or "max", "min", "max-abs", or "all" for a vector.'
            )
        return words[0 if self.match == "first" else -1]


def _flattened(value: object) -> list[str]:
    words, waiting = [], [value]
    while waiting:
        if isinstance(item := waiting.pop(), list):
            waiting += reversed(item)
        else:
            words.append(str(int(item) if isinstance(item, bool) else item))
    return words


def _vector(words: list[str], name: str, title: str) -> list[float]:
    if not words:
        raise RunFailed(f"{name} in {title} is an empty list")
    return [finite_number(word, f"{name}[{i}] in {title}") for i, word in enumerate(words)]


def _label(word: str, subject: str) -> float | str:
    label = " ".join(_INVISIBLE.sub("", word).split())
    # As a label, 1.5-3 is a name or a range, and not Nastran's 0.0015.
    if number_in(label) is not None and not re.search(r"[\d.][-+]\d\d?$", label):
        return finite_number(label, subject)
    if not label:
        raise RunFailed(f"{subject} is empty")
    if len(label) > _LONGEST_LABEL:
        raise RunFailed(f"{subject} is longer than a label's {_LONGEST_LABEL} characters")
    return label


def title_of(file: str | None) -> str:
    return file or "standard output"


def compiled_regex(regex: str) -> re.Pattern[str]:
    try:
        return re.compile(regex, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{regex!r} is not a regular expression: {error}.") from None


def json_steps(path: str) -> list[str]:
    rest = path.removeprefix("$")
    steps = list(_STEP.finditer(rest))
    if "".join(step[0] for step in steps) != rest:
        raise InputError(f"{path!r} is not a JSON path such as 'results.stress[0].max'.")
    return [step[step.lastindex or 0] for step in steps]


def json_at(text: str, path: str, title: str) -> Any:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RunFailed(f"{title} is not valid JSON: {error}") from None
    found, steps = [value], json_steps(path)
    for step in steps:
        try:
            found = [item for each in found for item in _stepped(each, step)]
        except (LookupError, TypeError, ValueError):
            raise RunFailed(f"{title} has no {step!r} on the path {path!r}") from None
    return found if _EACH in steps else found[0]


def _stepped(value: Any, step: str) -> list[Any]:
    if step == _EACH and isinstance(value, list):
        return value
    return [value[int(step)] if isinstance(value, list) else {**value}[step]]
