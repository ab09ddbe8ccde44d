"""Calls a provider on a batch, and finds the points at which it fails."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from relfw.cache.rows import Failure
from relfw.evaluation.task import Outcome, describe_crash
from relfw.model.labels import LabelCodes
from relfw.model.outputs import as_gradients, converted, has_complex, side_by_side
from relfw.model.provider import Provider
from relfw.model.system import LONE
from relfw.model.widths import Widths, changed_width
from relfw.support.arrays import Floats, with_nan
from relfw.support.errors import InputError, ModelError

POINT_BY_POINT = "if it takes one point at a time, pass vectorized=False"
COMPLEX = "returned a complex number"
_DERIVATIVES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class ProviderTask:
    provider: Provider
    parameters: Mapping[str, float]
    failure_states: frozenset[Hashable] | None
    size: int
    """How many numbers it gives for each limit state."""
    role: Literal["limit state", "gradient", "parameter gradient"]
    components: tuple[str, ...]
    widths: Widths = ()
    """If given, it gives the derivatives of one member, whose number ends each point."""

    @property
    def width(self) -> int:
        return self.size * (1 if self.widths else max(1, len(self.components)))

    @property
    def vectorized(self) -> bool:
        return self.provider.vectorized

    def __call__(self, x: Floats, stop_at_failure: bool) -> Outcome:
        outcome = Outcome(np.full((len(x), self.width), np.nan))
        size = len(x) if self.vectorized else 1
        if self.widths:
            size = min(size, 1 + _DERIVATIVES_AT_ONCE // (1 + sum(self.widths) * self.size))
        for start in range(0, len(x), size):
            done = self._attempt(x, start, min(start + size, len(x)), outcome, stop_at_failure)
            if stop_at_failure and outcome.failures:
                outcome.rows = outcome.rows[:done]
                break
        return outcome

    def _attempt(self, x: Floats, start: int, end: int, outcome: Outcome, stop: bool) -> int:
        """Fill in these rows, and return where the finished ones end."""
        subject = f"The {self.role}"
        try:
            rows, widths, output = self._model(x[start:end].copy(), outcome.labels)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            crash = error
        else:
            missing = start + np.flatnonzero(with_nan(rows))
            # A failed run may be a lone NaN, whatever the width of a good one.
            if len(missing) < len(rows):
                if widths != outcome.widths and len(outcome.failures) < start:
                    raise changed_width(self.components or [LONE], outcome.widths, widths)
                if widths != outcome.widths:
                    outcome.rows, outcome.widths = np.full((len(x), rows.shape[1]), np.nan), widths
                outcome.rows[start:end] = rows
            if len(missing):
                failure = Failure(f"{subject} {COMPLEX if has_complex(output) else 'returned NaN'}")
                outcome.failures |= dict.fromkeys(missing.tolist(), failure)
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

    def _model(self, x: Floats, codes: LabelCodes) -> tuple[Floats, Widths, object]:
        """The rows, their widths, and a limit state's output as it came."""
        if self.role == "limit state":
            output = self.provider.evaluate(x, self.parameters)
            table = side_by_side(output, self.components, len(x), self.failure_states, codes)
            return *table, output
        if not self.widths:
            return self._derivatives(x).reshape(len(x), self.width), (), None
        members = x[:, -1].astype(np.intp)
        return self._derivatives(x[:, :-1].copy())[np.arange(len(x)), members], (), None

    def _derivatives(self, x: Floats) -> Floats:
        """Shaped (points, members, size)."""
        by = "input" if self.role == "gradient" else "parameter"
        function = self.provider.gradient if by == "input" else self.provider.parameter_gradient

        def convert(number: int, part: object) -> Floats:
            members = self.widths[number] if self.widths else 1
            return as_gradients(part, len(x), members, self.size, by)

        parts = converted(function(x, self.parameters), self.components, convert)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
