"""The user's files that a run needs, which must not change while a study runs."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath, PurePosixPath

from relfw.plugin import InputError, ModelSpec

FileList = list[str] | dict[str, str] | str
"""Paths that keep their file names, or a table from the name in the run's directory to a path."""


class WatchedPath:
    """A file or a directory, with the digest that it had when the study was read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._stamps = self._current_stamps()
            self.digest = self._current_digest()
        except OSError as error:
            raise InputError(
                f"{error.filename or path} cannot be read ({error.strerror}); check its path, "
                "which starts from the study's directory."
            ) from None

    def verify(self) -> None:
        """Refuse changed contents, whose results would be cached under the old fingerprint."""
        try:
            stamps = self._current_stamps()
            if stamps == self._stamps or self._current_digest() == self.digest:
                self._stamps = stamps
                return
        except FileNotFoundError:
            pass
        raise InputError(
            f"{self.path} has changed since the study was read. Start again to use the new "
            "contents; if the solver itself writes to it, list it under copy."
        )

    def copy_to(self, target: Path) -> None:
        for file in self._files():
            copy = target / file.relative_to(self.path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
            copy.chmod(file.stat().st_mode | stat.S_IWUSR)
        for folder, _, _ in self._walk():  # a solver may count on an empty folder
            (target / Path(folder).relative_to(self.path)).mkdir(parents=True, exist_ok=True)

    def link_to(self, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.symlink_to(self.path, target_is_directory=self.path.is_dir())

    def _walk(self) -> Iterator[tuple[str, list[str], list[str]]]:
        for entry in os.walk(self.path, followlinks=True):
            entry[1][:] = sorted(set(entry[1]) - {"__pycache__"})
            yield entry

    def _files(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        return [Path(folder, name) for folder, _, names in self._walk() for name in sorted(names)]

    def _current_stamps(self) -> list[tuple[Path, int, int]]:
        states = [(file, file.stat()) for file in self._files()]
        for file, state in states:
            if not stat.S_ISREG(state.st_mode):
                raise InputError(f"{file} is not an ordinary file; leave it out.")
        return [(file, state.st_size, state.st_mtime_ns) for file, state in states]

    def _current_digest(self) -> str:
        whole = hashlib.sha256()
        for file in self._files():
            with file.open("rb") as contents:
                whole.update(os.fsencode(file.relative_to(self.path).as_posix()) + b"\0")
                whole.update(hashlib.file_digest(contents, "sha256").digest())
        return whole.hexdigest()


def watched(files: FileList, spec: ModelSpec) -> dict[str, WatchedPath]:
    found = {}
    for name, given in by_name(files).items():
        path = spec.path(given)
        if spec.directory.resolve().is_relative_to(path.resolve()):
            raise InputError(f"{given!r} holds the study itself; list the files one by one.")
        found[name] = WatchedPath(path)
    return found


def by_name(files: FileList, suffixes: Sequence[str] = ()) -> dict[str, str]:
    """Each path by its name in the run's directory, which drops any of these suffixes."""
    if isinstance(files, Mapping):
        pairs = list(files.items())
    else:
        paths = [files] if isinstance(files, str) else files
        pairs = [
            (Path(path).stem if Path(path).suffix in suffixes else Path(path).name, path)
            for path in paths
        ]
    refuse_overlaps([name for name, _ in pairs])
    return {inside_run(name): path for name, path in pairs}


def inside_run(name: str) -> str:
    """Normalise a relative path, and refuse one that leads out of the run's directory."""
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts or "\0" in name:
        raise InputError(
            f"{name!r} is not a file inside the run's own directory, and runs would share it; "
            "give a relative path with no '..'."
        )
    return path.as_posix()


def refuse_overlaps(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two files would both be {name!r} in the run; keep one.")


def is_within(name: str, others: Sequence[str]) -> bool:
    return any(PurePosixPath(name).is_relative_to(other) for other in others)
