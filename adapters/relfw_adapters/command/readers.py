"""The built-in gradient readers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relfw.plugin import Derivatives, InputError, Job, RunFailed, unknown
from relfw_adapters.command.outputs import compiled_regex, json_at, json_steps, title_of
from relfw_adapters.parsing import finite_number, number_in


@dataclass(frozen=True)
class RegexReader:
    """Derivatives that a regex finds, as (input, value) or (output, input, value)."""

    regex: str
    file: str | None = None
    output: str | None = None
    names: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if compiled_regex(self.regex).groups not in (2, 3):
            raise InputError(
                "The regex needs two groups, for the input's name and the derivative, or three, "
                "with the output's name first."
            )

    def read(self, job: Job, outputs: Sequence[str], variables: Sequence[str]) -> Derivatives:
        as_output, as_variable = _matcher(outputs, self.names), _matcher(variables, self.names)
        words = {}
        for found in compiled_regex(self.regex).finditer(job.read(self.file)):
            *named, variable, word = found.groups("")
            output = as_output(named[0]) if named else _the_output(self.output, outputs)
            words[output, as_variable(variable)] = word
        return _numbers(words, self.file)


@dataclass(frozen=True)
class ListReader:
    """Bare derivatives in a stated order; lines that hold other words are skipped."""

    inputs: list[str]
    file: str | None = None
    outputs: list[str] | None = None

    def read(self, job: Job, outputs: Sequence[str], variables: Sequence[str]) -> Derivatives:
        labels = [label for name in self.inputs for label in _components(name, variables)]
        listed: list[str | None] = [*self.outputs] if self.outputs else [None]
        places = [(_the_output(output, outputs), label) for output in listed for label in labels]
        lines = [re.findall(r"[^\s,;]+", line) for line in job.read(self.file).splitlines()]
        words = [w for line in lines if None not in map(number_in, line) for w in line]
        if len(words) != len(places):
            raise RunFailed(
                f"{title_of(self.file)} has {len(words)} derivatives instead of {len(places)}"
            )
        return _numbers(dict(zip(places, words, strict=True)), self.file)


@dataclass(frozen=True)
class JsonReader:
    """Derivatives in a JSON object, as {output: {input: value}} or {input: value}."""

    file: str | None = None
    path: str = "$"
    output: str | None = None
    names: dict[str, str] | None = None

    def __post_init__(self) -> None:
        json_steps(self.path)

    def read(self, job: Job, outputs: Sequence[str], variables: Sequence[str]) -> Derivatives:
        found = json_at(job.read(self.file), self.path, title_of(self.file))
        if not isinstance(found, dict):
            raise RunFailed(f"{self.path!r} in {title_of(self.file)} is not a JSON object")
        as_output, as_variable = _matcher(outputs, self.names), _matcher(variables, self.names)
        tables = {as_output(key): item for key, item in found.items() if isinstance(item, dict)}
        words = {
            (output, as_variable(label)): str(value)
            for output, table in (tables or {_the_output(self.output, outputs): found}).items()
            for label, value in self._flattened(table)
        }
        return _numbers(words, self.file)

    def _flattened(self, table: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
        for key, item in table.items():
            if isinstance(item, list):
                name = (self.names or {}).get(key, key)
                yield from ((f"{name}[{i}]", value) for i, value in enumerate(item))
            else:
                yield key, item


def _matcher(ours: Sequence[str], renamed: Mapping[str, str] | None) -> Callable[[str], str | None]:
    """Turns a solver's name into the study's, or None. A solver may change a name's case."""
    counts = Counter(map(str.lower, ours))
    exact, folded = set(ours), {name.lower(): name for name in ours if counts[name.lower()] == 1}

    def match(theirs: str) -> str | None:
        name = (renamed or {}).get(theirs, theirs)
        return name if name in exact else folded.get(name.lower())

    return match


def _the_output(named: str | None, outputs: Sequence[str]) -> str:
    if named is None and len(outputs) > 1:
        raise InputError(
            "[model.gradient] must say which output its derivatives are of: "
            f"{' or '.join(outputs)}."
        )
    if named is not None and named not in outputs:
        raise unknown("output", named, outputs, "[model.gradient]")
    return named or outputs[0]


def _components(name: str, variables: Sequence[str]) -> list[str]:
    labels = [label for label in variables if name in (label, label.rpartition("[")[0])]
    if not labels:
        raise unknown("input", name, {v.partition("[")[0] for v in variables}, "[model.gradient]")
    return labels


def _numbers(words: Mapping[Any, str], file: str | None) -> Derivatives:
    derivatives: dict[str, dict[str, float]] = defaultdict(dict)
    for (output, variable), word in words.items():
        if output is not None and variable is not None:
            subject = f"the derivative of {output} by {variable} in {title_of(file)}"
            derivatives[output][variable] = finite_number(word, subject)
    return dict(derivatives)
