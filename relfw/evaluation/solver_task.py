"""A solver's run as a worker does it: a directory, retries, and what becomes of the files."""

import math
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, ClassVar

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.task import Outcome, describe_crash
from relfw.evaluation.workspace import Workspace
from relfw.inputs.layout import Layout
from relfw.model import lifeline
from relfw.model.job import Job, Values
from relfw.model.labels import LabelCodes, encode
from relfw.model.solver import NO_VECTOR_GRADIENT, Solver
from relfw.model.widths import Widths, widths_of
from relfw.support.arrays import Floats
from relfw.support.errors import (
    InputError,
    RunFailed,
    RunKilled,
    StorageError,
    WorkerError,
    storing,
)

# A formula can reduce a vector, so it may be longer than a system has members.
MAX_OUTPUT_LENGTH = 200_000


@dataclass(frozen=True)
class SolverTask:
    """Gives the outputs at a point, or their derivatives: a row an output, a column a variable."""

    solver: Solver
    layout: Layout
    """The inputs that reach the solver."""
    parameters: Mapping[str, float]
    workspace: Workspace
    digest: str
    constants: frozenset[str]
    """The labels of inputs that need no derivative."""
    gradient: bool = False
    gradient_digest: str = ""
    vectorized: ClassVar[bool] = False

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return (*self.layout.labels, *self.parameters)

    @property
    def width(self) -> int:
        return len(self.solver.outputs) * (len(self.variables) if self.gradient else 1)

    def values(self, point: Floats) -> Values:
        inputs = {name: point[where].tolist() for name, where in self.layout.columns.items()}
        return inputs | dict(self.parameters)

    def name(self, point: Floats) -> str:
        """The name of the point's directory. Every analysis gives the same, and so can find it."""
        return sha256(self.digest.encode() + point.tobytes()).hexdigest()[:20]

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        (point,) = x
        lifeline.require(self.workspace.alive)
        with storing(f"The runs directory {self.workspace.root}"):
            outcome = self._gradient(point) if self.gradient else self._run(point)
        if self.solver.gradient and outcome.gradient is None:
            outcome.held = self.name(point)
        return outcome

    def _run(self, point: Floats) -> Outcome:
        name = self.name(point)
        labels: LabelCodes = {}
        solve = partial(self._outputs, codes=labels)
        outcome, job = self._attempts(point, solve, name)
        if outcome.failures:
            return outcome
        outcome.labels = labels
        if self.solver.gradient == "with-run":
            # Reading now spares keeping the files. A fault waits until the gradient is wanted.
            with suppress(Exception):
                outcome.gradient = self._derivatives(job)[None]
        if self.solver.keep_runs:
            self.workspace.move_to(job.directory, "kept", name)
        elif self.solver.gradient and outcome.gradient is None:
            self.workspace.move_to(job.directory, "held", name)
        else:
            shutil.rmtree(job.directory, ignore_errors=True)
        return outcome

    def _gradient(self, point: Floats) -> Outcome:
        name, repeated = f"{self.name(point)}-gradient", False

        def differentiate(job: Job) -> tuple[Floats, Widths]:
            nonlocal repeated
            if not any(job.directory.iterdir()):
                repeated = True
                self._outputs(job, {})
                job.restart_clock()
            return self._derivatives(job), ()

        outcome, job = self._attempts(point, differentiate, name)
        outcome.repeated = repeated
        if not outcome.failures:
            if self.solver.keep_runs:
                self.workspace.move_to(job.directory, "kept", name)
            else:
                shutil.rmtree(job.directory, ignore_errors=True)
        return outcome

    def _attempts(
        self, point: Floats, step: Callable[[Job], tuple[Floats, Widths]], name: str
    ) -> tuple[Outcome, Job]:
        """A run that was killed from outside gets one more try than `retries` allows."""
        workspace, retries, may_repeat_kill = self.workspace, self.solver.retries, True
        while True:
            copy = workspace.restored(self.name(point)) if self.gradient else None
            directory = copy or workspace.fresh()
            job = Job(directory, self.values(point), self.solver.timeout, workspace.alive)
            try:
                row, widths = step(job)
            except Exception as error:
                if _is_no_fault_of_the_point(error):
                    raise
                fault = error
            else:
                workspace.check_room()
                return Outcome(row[None], widths=widths), job
            was_hidden = lifeline.require(workspace.alive)  # and the run's own files with it
            workspace.check_room()
            if (was_hidden or isinstance(fault, RunKilled)) and may_repeat_kill:
                may_repeat_kill = False
            elif retries:
                retries -= 1
            else:
                break
            shutil.rmtree(job.directory, ignore_errors=True)
        reason = str(fault) if isinstance(fault, RunFailed) else f"it {describe_crash(fault)}"
        subject, tail = "The gradient" if self.gradient else "The solver", job.tail()
        kept = workspace.move_to(job.directory, "failed", name)
        failure = Failure(
            f"{subject} failed ({reason})", f"Its files are in {kept}\n{tail}".strip()
        )
        return Outcome(np.full((1, self.width), np.nan), {0: failure}), job

    def _outputs(self, job: Job, codes: LabelCodes) -> tuple[Floats, Widths]:
        found = self.solver.run(job)
        if not isinstance(found, Mapping) or not found.keys() >= set(self.solver.outputs):
            raise RunFailed(
                f"the provider returned {found!r:.200}, and not a dict with the outputs "
                f"{', '.join(self.solver.outputs)}"
            )
        parts = [self._numbers(name, found[name], codes) for name in self.solver.outputs]
        return np.concatenate(parts), widths_of(parts)

    def _numbers(self, name: str, value: Any, codes: LabelCodes) -> Floats:
        if name in self.solver.text_outputs and isinstance(value, str | bool):
            return np.array([encode(value, codes)])
        if self.solver.is_vector(name) is False or np.ndim(value) == 0:
            return np.array([float(value)])
        vector = np.asarray(value, dtype=float).ravel()
        if len(vector) > MAX_OUTPUT_LENGTH:
            raise InputError(
                f"The output {name} has {len(vector):,} values, more than the limit of "
                f"{MAX_OUTPUT_LENGTH:,}; have the solver print fewer."
            )
        if self.solver.gradient and len(vector) > 1 and name in self.solver.needed_outputs:
            raise InputError(NO_VECTOR_GRADIENT.format(name))
        # NaN at its end would pass for a shorter vector.
        if not len(vector) or not np.isfinite(vector).all():
            raise RunFailed(f"{name} is empty, or holds a number that is not finite")
        return vector

    def _derivatives(self, job: Job) -> Floats:
        """NaN stands for a derivative that the solver does not give."""
        found = self.solver.differentiate(job)
        for output in self.solver.needed_outputs:
            given = found.get(output, {})
            for label in self.layout.labels:
                if label not in self.constants and not math.isfinite(given.get(label, np.nan)):
                    state = f"is {given[label]}" if label in given else "was not found"
                    raise RunFailed(f"the derivative of {output} by {label} {state}")
        rows = [found.get(output, {}) for output in self.solver.outputs]
        return np.array([float(row.get(name, np.nan)) for row in rows for name in self.variables])


def _is_no_fault_of_the_point(error: Exception) -> bool:
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return False
    return isinstance(error, InputError | StorageError | WorkerError | MemoryError | OSError)
