"""Commands as a study writes them: lists of arguments, which no shell sees."""

import json
import os
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from relfw.plugin import InputError, ModelSpec, Values
from relfw_adapters.files import WatchedPath, is_within
from relfw_adapters.templates import Template

_SCRIPTS = (".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".r", ".m", ".tcl", ".lua", ".js", ".awk")


class Commands:
    """One command, or several in turn. `placed` names the files that a run's directory gets."""

    def __init__(self, given: object, key: str, spec: ModelSpec, placed: Sequence[str]) -> None:
        self.written = _parse(given, key)
        self.programs: list[WatchedPath] = []
        """The user's own scripts and programs among the arguments."""
        self._commands = [
            [Template(word, f"the argument {word!r}", spec, inline=True) for word in command]
            for command in self.written
        ]
        self.names = {name for words in self._commands for word in words for name in word.names}
        self._paths: dict[str, Path] = {}
        for command in self.written:
            for place, word in enumerate(command):
                if word not in self._paths and not is_within(word, placed):
                    self._locate(word, spec, is_program=place == 0)

    def fingerprint(self) -> object:
        return [self.written, [program.digest for program in self.programs]]

    def render(self, values: Values, directory: Path | None = None) -> Iterator[list[str]]:
        """Each command's arguments. A file in the run's directory hides the study's own."""
        for words in self._commands:
            yield [
                str(self._paths[word.source])
                if word.source in self._paths
                and not (directory and (directory / word.source).is_file())
                else word.render(values)
                for word in words
            ]

    def _locate(self, word: str, spec: ModelSpec, is_program: bool) -> None:
        """If the word names a program or script, record its path from the study's directory."""
        path = spec.path(word)
        if not os.path.isfile(path) or (is_program and "/" not in word and shutil.which(word)):
            return
        if not is_program and path.suffix.lower() not in _SCRIPTS:
            return
        is_own = not is_program or path.resolve().is_relative_to(spec.directory.resolve())
        with suppress(OSError), path.open("rb") as file:
            is_own = is_own or file.read(2) == b"#!"
        if is_own:
            self.programs.append(WatchedPath(path))
        self._paths[word] = path


def _parse(given: object, key: str) -> list[list[str]]:
    if isinstance(given, str):
        words = given.split()
        with suppress(ValueError):
            words = shlex.split(given)
        if "{{" in given or not set(given).isdisjoint("|&;<>$*"):
            words = ["sh", "-c", given]
        raise InputError(f"{key} is a list of arguments; write {key} = {json.dumps(words)}.")
    if isinstance(given, list) and given:
        commands = given if isinstance(given[0], list) else [given]
        if all(_is_command(command) for command in commands):
            return [[str(word) for word in command] for command in commands]
    raise InputError(
        f'{key} must be a list such as ["solver", "case.inp"], or a list of such lists.'
    )


def _is_command(words: object) -> bool:
    if not isinstance(words, list) or not words or words[0] == "":
        return False
    return all(type(word) in (str, int, float) for word in words)
