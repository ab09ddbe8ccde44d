"""Files and folders that survive a kill at any moment, and that processes share with no lock."""

import errno
import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import psutil

from relfw.support.errors import InputError, storing

_OWNED = re.compile(r"([0-9a-f]{8})-(\d+)-[0-9a-f]{12}")
# Whether a process elsewhere lives cannot be asked, so what it left is judged by its age.
STALE_DAYS = 7
# Some file systems, as SMB mounts, cannot flush a folder.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES)
_RENAME_SECONDS = 2.0


def owned_name() -> str:
    """A unique name that tells which machine and process made it."""
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(6)}"


def sweep(directory: Path) -> bool:
    """Delete what dead processes left. Returns whether a live one of this machine has entries."""
    busy = False
    for path, pid in _entries(directory):
        if pid is not None and _is_alive(pid):
            busy = True
        elif pid is not None or _is_stale(path):
            discard(path, directory)
    return busy


def made_elsewhere(directory: Path) -> list[Path]:
    """The entries that processes of other machines or containers made."""
    return [path for path, pid in _entries(directory) if pid is None]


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
        _rename(draft, target)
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
    try:
        descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH or not os.path.isdir(path):
            raise


def _rename(draft: Path, target: Path) -> None:
    """Windows refuses for as long as a file inside is open, as in a virus scanner."""
    patience = time.monotonic() + _RENAME_SECONDS
    while True:
        try:
            draft.rename(target)
            return
        except PermissionError:
            if target.exists() or time.monotonic() > patience:
                raise
            time.sleep(0.05)


def _entries(directory: Path) -> Iterator[tuple[Path, int | None]]:
    """Each one with an `owned_name`, and its owner's process id if that holds here."""
    machine = _machine()
    with suppress(OSError):
        for owner in filter(None, map(_OWNED.fullmatch, sorted(os.listdir(directory)))):
            yield directory / owner[0], int(owner[2]) if owner[1] == machine else None


def _machine() -> str:
    """Names where a process id holds. Containers can share a host name, but not their ids."""
    return f"{zlib.crc32(f'{socket.gethostname()} {_process_namespace()}'.encode()):08x}"


@cache
def _process_namespace() -> str:
    parts = []
    with suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
    return " ".join(parts)


def _is_stale(path: Path) -> bool:
    with suppress(OSError):
        return time.time() - path.stat().st_mtime > STALE_DAYS * 86_400
    return False


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
