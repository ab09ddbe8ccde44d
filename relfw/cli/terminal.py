"""How the command line speaks: results on standard output, and all else on standard error."""

import json
import logging
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, Protocol, TextIO

import typer

from relfw.support.errors import InputError, RelfwError
from relfw.support.log import logger

MODEL_FAILED, BAD_INPUT, IN_DOUBT, INTERRUPTED = 1, 2, 3, 130


class Part(Protocol):
    """A part of a command's output. `str` gives its text."""

    def to_dict(self) -> dict[str, Any]: ...


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress line swaps the stream to stay below messages.
        print(self.format(record), file=sys.stderr, flush=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn errors into a message and an exit status, and keep standard output for the result."""
    handler = _ToStandardError()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    # A batch system ends a job with SIGTERM, which should stop the solvers as Ctrl-C does.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except RelfwError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else MODEL_FAILED) from None
    except KeyboardInterrupt:
        print("Interrupted. With a cache, the same command goes on from here.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, usual)
        logger.removeHandler(handler)


def show(text: str, output: TextIO | None = None) -> None:
    # An input's name may hold letters that the terminal's encoding lacks.
    encoding = (output or sys.stdout).encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=output, flush=True)


def show_parts(parts: Sequence[Part], as_json: bool, is_continued: bool = False) -> None:
    if not as_json:
        show("\n" * is_continued + "\n\n".join(map(str, parts)))
        return
    for part in parts:
        for warning in getattr(part, "warnings", ()):
            print(f"Warning: {warning}", file=sys.stderr)
    merged = {key: value for part in parts for key, value in part.to_dict().items()}
    show(json.dumps(merged, allow_nan=False))


def finished(is_sound: object) -> typer.Exit:
    return typer.Exit(0 if is_sound else IN_DOUBT)
