"""The unit of work that a worker gets, and its form for a provider."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np

from relfw.cache.rows import Failure
from relfw.model.labels import Vocabulary
from relfw.model.outputs import as_gradients, as_values, side_by_side
from relfw.model.provider import Provider
from relfw.support.arrays import Floats, with_nan
from relfw.support.errors import InputError, ModelError

POINT_BY_POINT = "if it takes one point at a time, pass vectorized=False"


@dataclass
class Outcome:
    """The answers to the first points of a batch: all of them, unless a failure stopped it."""

    rows: Floats
    failures: dict[int, Failure] = field(default_factory=dict)
    labels: Vocabulary = field(default_factory=dict)
    gradient: Outcome | None = None
    """Derivatives that came with the values at no cost."""
    repeated: bool = False
    """A gradient had to run the solver again, as the run's files were gone."""
    crash: Exception | None = None
    """The first exception, for its traceback; it stays in the process that met it."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"crash": None}


class Work(Protocol):
    @property
    def width(self) -> int:
        """The numbers that it gives for each point."""

    @property
    def vectorized(self) -> bool: ...

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome: ...


@dataclass(frozen=True)
class ProviderWork:
    provider: Provider
    parameters: Mapping[str, float]
    failure_states: frozenset[Hashable] | None
    size: int
    """The numbers that it gives for each limit state."""
    role: Literal["limit state", "gradient", "parameter gradient"]
    components: tuple[str, ...]

    @property
    def width(self) -> int:
        return self.size * max(1, len(self.components))

    @property
    def vectorized(self) -> bool:
        return self.provider.vectorized

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        outcome = Outcome(np.full((len(x), self.width), np.nan))
        size = len(x) if self.vectorized else 1
        for start in range(0, len(x), size):
            done = self._attempt(x, start, start + size, outcome, stop_at_failure)
            if stop_at_failure and outcome.failures:
                outcome.rows = outcome.rows[:done]
                break
        return outcome

    def _attempt(self, x: Floats, start: int, end: int, outcome: Outcome, stop: bool) -> int:
        """Fill in these rows, and return where the finished ones end."""
        subject = f"The {self.role}"
        try:
            outcome.rows[start:end] = self._model(x[start:end].copy(), outcome.labels)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            crash = error
        else:
            missing = start + np.flatnonzero(with_nan(outcome.rows[start:end]))
            outcome.failures |= dict.fromkeys(missing.tolist(), Failure(f"{subject} returned NaN"))
            return end
        cause = f"{subject} {describe_crash(crash)}"
        if end - start == 1:
            outcome.crash = outcome.crash if outcome.failures else crash
            outcome.failures[start] = Failure(cause)
            return end
        # Halve the batch until the points at fault stand alone. A point still counts once.
        middle = (start + end) // 2
        for half in ((start, middle), (middle, end)):
            done = self._attempt(x, *half, outcome, stop)
            if stop and outcome.failures:
                return done
        if stop:
            raise ModelError(
                f"{cause} on a batch of {end - start} points, but not on its parts; "
                f"{POINT_BY_POINT}."
            ) from crash
        return end

    def _model(self, x: Floats, vocabulary: Vocabulary) -> Floats:
        if self.role == "gradient":
            output = self.provider.gradient(x, self.parameters)
            convert = partial(as_gradients, count=len(x), size=self.size)
        elif self.role == "parameter gradient":
            output = self.provider.parameter_gradient(x, self.parameters)
            convert = partial(as_gradients, count=len(x), size=self.size, by="parameter")
        else:
            output = self.provider.evaluate(x, self.parameters)
            convert = partial(
                as_values, count=len(x), failure_states=self.failure_states, vocabulary=vocabulary
            )
        return side_by_side(output, self.components, convert)


def describe_crash(error: BaseException) -> str:
    return f"raised {type(error).__name__} ({' '.join(str(error).split())})"
