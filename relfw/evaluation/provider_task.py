"""Calls a provider on a batch, and finds the points at which it fails."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.task import Outcome, describe_crash
from relfw.model.labels import LabelCodes
from relfw.model.outputs import as_gradients, as_values, side_by_side
from relfw.model.provider import Provider
from relfw.support.arrays import Floats, with_nan
from relfw.support.errors import InputError, ModelError

POINT_BY_POINT = "if it takes one point at a time, pass vectorized=False"


@dataclass(frozen=True)
class ProviderTask:
    provider: Provider
    parameters: Mapping[str, float]
    failure_states: frozenset[Hashable] | None
    size: int
    """How many numbers it gives for each limit state."""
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

    def _model(self, x: Floats, codes: LabelCodes) -> Floats:
        if self.role == "gradient":
            output = self.provider.gradient(x, self.parameters)
            convert = partial(as_gradients, count=len(x), size=self.size)
        elif self.role == "parameter gradient":
            output = self.provider.parameter_gradient(x, self.parameters)
            convert = partial(as_gradients, count=len(x), size=self.size, by="parameter")
        else:
            output = self.provider.evaluate(x, self.parameters)
            convert = partial(
                as_values, count=len(x), failure_states=self.failure_states, codes=codes
            )
        return side_by_side(output, self.components, convert)
