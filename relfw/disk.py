"""Directories that several processes share with no lock, and that survive a kill at any moment."""

import os
import re
import secrets
import shutil
import socket
import zlib
from contextlib import suppress
from pathlib import Path

import psutil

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
