"""SLURM's own commands, and the options that a study gives `sbatch`."""

import getpass
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from relfw.support.errors import InputError, WorkerError

_OWN_OPTIONS = (
    "array",
    "job-name",
    "output",
    "error",
    "chdir",
    "wrap",
    "wait",
    "parsable",
    "clusters",
)
_PATIENCE_SECONDS = 120
_USUAL_ARRAY_SIZE = 1000
_ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "PREEMPTED", "OUT_OF_MEMORY", "NODE_FAIL"}
_ENDED |= {"BOOT_FAIL", "DEADLINE"}
_NEVER = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|"
    r"DependencyNeverSatisfied|(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin|(Account|QOS)NotAllowed"
)


class ControllerDown(WorkerError):
    pass


class Slurm(str):
    """The scheduler "slurm", with the flags that `sbatch` gets."""

    flags: Sequence[str] = ()

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Slurm":
        found, flags = cls("slurm"), []
        for key, value in options.items():
            name = key.lstrip("-").replace("_", "-")
            if not re.fullmatch(r"[a-z][a-z-]+", name) or not isinstance(value, str | int | float):
                raise InputError(
                    f"{key} should be a long option of sbatch with one value, as in "
                    'time = "01:00:00".'
                )
            if name in _OWN_OPTIONS:
                raise InputError(f"relfw sets {key} itself; remove it.")
            if value is not False:
                flags.append(f"--{name}" if value is True else f"--{name}={value}")
        found.flags = flags
        return found


class Job(NamedTuple):
    """One task of an array."""

    id: str
    state: str
    reason: str

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def can_never_start(self) -> bool:
        return self.state == "PENDING" and bool(_NEVER.match(self.reason))


def submit(array: Path, count: int, at_once: int | None, flags: Sequence[str]) -> None:
    """The job has the name of the file that lists its runs."""
    worker = [sys.executable, "-m", "relfw.evaluation.slurm.worker", array.name]
    own = {
        "array": f"0-{count - 1}" + (f"%{at_once}" if at_once else ""),
        "job-name": array.stem,
        "chdir": array.parent,
        "output": f"{array.stem}-%a.log",
    }
    script = f"#!/bin/sh\nexec {shlex.join(worker)}\n"
    _run(["sbatch", *flags, *(f"--{name}={value}" for name, value in own.items())], script)


def queue() -> dict[tuple[str, int], Job]:
    """The user's array tasks, by name and index; ended ones for as long as SLURM keeps them."""
    text = _run(["squeue", "-h", "-r", "-t", "all", "-u", getpass.getuser(), "-o", "%j|%i|%T|%r"])
    found = {}
    for name, *own in (line.split("|", 3) for line in text.splitlines() if line.count("|") >= 3):
        if (index := own[0].partition("_")[2]).isdecimal():
            found[name, int(index)] = Job(*own)
    return found


def cancel(ids: Iterable[str]) -> None:
    _run(["scancel", *ids])


def largest_array() -> int:
    found = re.search(r"^MaxArraySize\s*=\s*(\d+)", _run(["scontrol", "show", "config"]), re.M)
    return max(min(int(found[1]), _USUAL_ARRAY_SIZE), 1) if found else _USUAL_ARRAY_SIZE


def _run(arguments: Sequence[str], script: str = "") -> str:
    program = arguments[0]
    try:
        # In a session of its own, so that Ctrl-C never cuts a submission in half.
        done = subprocess.run(
            arguments,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(
            f'scheduler = "slurm" needs {program} on the PATH; run it on the cluster\'s login node.'
        ) from None
    except subprocess.TimeoutExpired:
        raise ControllerDown(
            f"SLURM's {program} gave no answer in {_PATIENCE_SECONDS} s."
        ) from None
    said = " ".join((done.stderr or done.stdout).split())[-400:]
    if not done.returncode:
        return done.stdout
    if program == "sbatch" and not re.search("contact|connect|timed out", said, re.I):
        raise InputError(f"SLURM refuses the job ({said}); correct the [slurm] table.")
    raise ControllerDown(f"SLURM's controller does not answer {program} ({said}).")
