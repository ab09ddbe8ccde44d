"""Reads users' text files as editors really save them."""

import codecs
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from relfw.support.errors import InputError

MAX_BYTES = 16_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook or a Word document",
    b"{\\rtf": "rich text",
}
_directory: ContextVar[Path] = ContextVar("directory")


@contextmanager
def paths_from(directory: Path) -> Iterator[None]:
    token = _directory.set(directory)
    try:
        yield
    finally:
        _directory.reset(token)


def study_path(given: str | os.PathLike[str]) -> Path:
    """A path as the user wrote it: relative to the study being loaded, if there is one."""
    return path_in(_directory.get(Path()), os.fspath(given))


def path_in(directory: Path, given: str) -> Path:
    """An absolute path. One written on Windows or macOS finds the same file here."""
    if "\0" in given:
        raise InputError(f"The path {given!r} holds a null character; remove it.")
    slashed = given.replace("\\", "/")
    spellings = [given, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    paths = [os.path.abspath(directory / os.path.expanduser(text)) for text in spellings]
    return Path(next(filter(os.path.exists, paths), paths[0]))


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The text, with no byte-order mark and with plain newlines."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        advice = "check its path"
        if not str(path).isprintable():
            advice = r'in "double quotes" \n and \t are not letters, so write the path with /'
        raise InputError(f"The file cannot be read ({error.strerror}); {advice}.") from None
    if too_large or len(data) > limit:
        raise InputError(f"The file is larger than the limit of {limit:,} bytes.")
    for mark, kind in _NOT_TEXT.items():
        if data.startswith(mark):
            raise InputError(f"The file is {kind}; save it as plain text (CSV for a table).")
    text = decode(data)
    if text is None:
        raise InputError("The file's encoding is not recognised; save it as UTF-8 text.")
    return text


def decode(data: bytes) -> str | None:
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").lstrip("\ufeff")
    return None


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data[:2]:  # UTF-16 with no mark, starting with a Latin character
        return ["utf-16-le" if data[0] else "utf-16-be"]
    return ["utf-8", "cp1252"]
