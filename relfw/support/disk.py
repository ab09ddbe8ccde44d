"""Files and folders that survive a kill at any moment, and that processes share with no lock."""

import os
import re
import secrets
import shutil
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from relfw.support.errors import InputError, storing

_OWNED = re.compile(r"([0-9a-f]{8})-(\d+)-[0-9a-f]{12}")


def owned_name() -> str:
    """A unique name that tells which machine and process made it."""
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(6)}"


def sweep(directory: Path) -> bool:
    """Delete what dead processes of this machine left. Returns whether a live one has entries."""
    busy = False
    with suppress(OSError):
        for name in os.listdir(directory):
            owner = _OWNED.fullmatch(name)
            if owner and owner[1] == _machine():
                if _is_alive(int(owner[2])):
                    busy = True
                else:
                    discard(directory / name, directory)
    return busy


def discard(path: Path, scratch: Path) -> None:
    """Delete a directory by way of `scratch`, so that no reader ever meets half of it."""
    with suppress(OSError):
        shutil.rmtree(path.rename(scratch / owned_name()), ignore_errors=True)


def publish(draft: Path, target: Path) -> bool:
    """Make a directory durable, then give it its name. Returns False if another was first."""
    for folder, _, names in os.walk(draft):
        for name in names:
            if not os.path.islink(file := os.path.join(folder, name)):
                flush(file)
        flush(folder)
    try:
        draft.rename(target)
    except OSError:
        if not target.is_dir():
            raise
        shutil.rmtree(draft, ignore_errors=True)
        return False
    flush(target.parent)
    return True


def writable(path: str | os.PathLike[str]) -> Path:
    """The file that a user names, or an error that is better had before the work than after."""
    file = Path(path).expanduser().resolve()
    if file.exists() and not file.is_file():
        raise InputError(f"{path} is not a plain file; give the name of one.")
    if not file.parent.is_dir():
        raise InputError(f"There is no folder {file.parent}; make it, or give another file.")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"The folder {file.parent} cannot be written to; give another file.")
    return file


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of any other only once it is whole."""
    target = writable(path)
    draft = target.with_name(f".{owned_name()}")
    try:
        with storing(target):
            with draft.open("wb") as file:
                yield file
            flush(draft)
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def flush(path: str | Path) -> None:
    if not (os.path.isfile(path) or (os.path.isdir(path) and os.name == "posix")):
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
