"""One run of a solver: its directory, its values, and the programs that it starts."""

import errno
import os
import secrets
import signal
import subprocess
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from relfw.model import lifeline
from relfw.support.errors import InputError, RunFailed, RunKilled
from relfw.support.processes import catches_sigterm, end_group, end_tree, guard
from relfw.support.textfiles import decode

Values = Mapping[str, float | list[float]]

MAX_OUTPUT_BYTES = 256_000_000
# A program is looked at often while it is young, since it may set its handlers and end soon after.
_FIRST_POLL_SECONDS, _POLL_GROWTH, _POLL_SECONDS = 0.004, 1.1, 0.2
# The wait after a program that catches SIGTERM: a share of its time, within these bounds.
_SETTLING_SHARE, _SETTLING_SECONDS = 0.02, (0.25, 2.0)
_TAIL_LINES, _TAIL_BYTES, _TAIL_WIDTH = 15, 16_000, 300
# SIGHUP, SIGINT, SIGKILL and SIGTERM. A shell reports them as 128 more.
_KILLS = (1, 2, 9, 15)


class Job:
    """What a solver gets for one run."""

    def __init__(
        self, directory: Path, values: Values, timeout: float | None, alive: Path | None = None
    ) -> None:
        self.directory = directory
        """The run's own directory, where its programs start."""
        self.values = values
        """The inputs and parameters that the solver uses; a vector is a list."""
        self._timeout = timeout
        self._alive = alive
        self._log = "relfw"
        self.restart_clock()

    def restart_clock(self) -> None:
        """Allow the whole timeout again."""
        self._deadline = time.monotonic() + (self._timeout or float("inf"))

    @property
    def timed_out(self) -> bool:
        return time.monotonic() >= self._deadline

    def execute(
        self,
        arguments: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        stdin: str | None = None,
        log: str = "relfw",
        exit_codes: Collection[int] = (0,),
    ) -> int:
        """Run a program, with no shell, adding its output to the files `log`.log and `log`.err.

        Returns its exit code. Raises RunFailed on another than these, or if the run's time is up.
        """
        self._log = log
        program = os.path.basename(arguments[0])
        mark = f"RELFW_RUN_{secrets.token_hex(8).upper()}"
        variables = {**os.environ, "PWD": str(self.directory), **(environment or {}), mark: "1"}
        self._check_wanted(program)
        with ExitStack() as stack:
            streams = {
                "stdin": stack.enter_context(open(self.directory / (stdin or os.devnull), "rb")),
                "stdout": stack.enter_context(open(self.directory / f"{log}.log", "ab")),
                "stderr": stack.enter_context(open(self.directory / f"{log}.err", "ab")),
            }
            signals = guard.watch(mark)
            stack.callback(guard.release, mark)
            process = None
            try:
                process = _start(arguments, cwd=self.directory, env=variables, **streams)
                guard.watch(mark, process.pid)
                status, settling = self._wait(process, program)
            except BaseException:
                end_tree(mark, process.pid if process else None)
                if process is not None:
                    process.wait()
                raise
            end_group(process.pid)
            # At a job's time limit, a solver may write what it has and exit as if all were well.
            # That signal is then on its way to this process too, or has reached the guard.
            if settling:
                time.sleep(settling)
                self._deadline += settling
                self._check_alive()
            if guard.signals() != signals:
                raise RunKilled(f"{program} ran while its job was sent a signal")
        if status not in exit_codes:
            killed = -status in _KILLS or status - 128 in _KILLS
            raise (RunKilled if killed else RunFailed)(f"{program} {_ending(status)}")
        return status

    def read(self, file: str | None = None) -> str:
        """The text of a file of the run, by default its standard output; RunFailed if absent."""
        name = file or f"{self._log}.log"
        path = self.directory / name
        if not path.is_file():
            raise RunFailed(f"{name} was not written")
        if path.stat().st_size > MAX_OUTPUT_BYTES:
            raise RunFailed(f"{name} is larger than the limit of {MAX_OUTPUT_BYTES:,} bytes")
        data = path.read_bytes()
        return decode(data) or data.decode("latin-1")

    def tail(self) -> str:
        """The end of the latest standard output and standard error, to show with a failure."""
        parts = []
        for name in (f"{self._log}.log", f"{self._log}.err"):
            with suppress(OSError), open(self.directory / name, "rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
                lines = filter(str.strip, file.read().decode(errors="replace").splitlines())
                if shown := [printable(line[:_TAIL_WIDTH]) for line in lines][-_TAIL_LINES:]:
                    parts.append("\n  ".join([f"The end of {name}:", *shown]))
        return "\n".join(parts)

    def _wait(self, process: "subprocess.Popen[bytes]", program: str) -> tuple[int, float]:
        """The exit status, and how long to wait before it is believed."""
        # Popen.wait with a timeout polls, and would add up to 50 ms to every run.
        ended, start, catches = threading.Event(), time.monotonic(), False

        def reap() -> None:
            process.wait()
            ended.set()

        threading.Thread(target=reap, daemon=True).start()
        poll = _FIRST_POLL_SECONDS
        while not ended.wait(min(poll, max(0, self._deadline - time.monotonic()))):
            catches = catches or catches_sigterm(process.pid)
            self._check_wanted(program)
            poll = min(poll * _POLL_GROWTH, _POLL_SECONDS)
        least, most = _SETTLING_SECONDS
        settling = min(max(_SETTLING_SHARE * (time.monotonic() - start), least), most)
        return process.returncode, settling if catches else 0

    def _check_wanted(self, program: str) -> None:
        if self.timed_out:
            raise RunFailed(f"{program} timed out: the run's timeout is {self._timeout:g} s")
        self._check_alive()

    def _check_alive(self) -> None:
        if self._alive is not None:
            lifeline.require(self._alive)


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\t\n" else ascii(c)[1:-1] for c in text)


def _start(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    patience = time.monotonic() + 1
    while True:
        try:
            return subprocess.Popen(arguments, start_new_session=True, **options)
        except ValueError as error:
            raise InputError(f"The command cannot be started ({error}); correct it.") from None
        except OSError as error:
            # A script just written is busy while another thread's child still holds it open.
            if error.errno == errno.ETXTBSY and time.monotonic() < patience:
                time.sleep(0.005)
                continue
            if error.errno in (errno.EAGAIN, errno.ENOMEM) or not options["cwd"].exists():
                raise
            advice = {
                errno.ENOENT: "install it, put it on the PATH, or give its full path (a script "
                "also needs a #! line that names an installed program, and Unix line ends)",
                errno.EACCES: "make it executable, or name its interpreter first",
                errno.ENOEXEC: "give it a #! line, or name its interpreter first",
            }.get(error.errno or 0, "correct the command")
            raise InputError(
                f"The program {arguments[0]!r} cannot be started ({error.strerror}); {advice}."
            ) from None


def _ending(status: int) -> str:
    if status >= 0:
        return f"ended with exit code {status}"
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"was ended by signal {-status}"
