"""Points that fail by a surrogate's account, from which the inputs' importance can be read."""

from collections.abc import Callable
from dataclasses import dataclass

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.designs import systematic_resample

_POINTS, _MOST_COORDINATES = 4000, 2_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    points: Floats
    """Of equal weight, in the evaluator's space."""

    @classmethod
    def of(cls, u: Floats, masses: Floats, lifted: Callable[[Floats], Floats]) -> "Picture | None":
        """No more points than their masses are worth, so that their number tells their noise.

        `u` are standard normal, and `lifted` takes such points to the evaluator's space.
        """
        if not (total := masses.sum(dtype=float)) > 0:
            return None
        shares = masses.astype(float) / total
        count = min(_POINTS, _MOST_COORDINATES / u.shape[1], 0.5 / (shares @ shares))
        return cls(lifted(u[systematic_resample(shares, int(count) + 1, 0.5)].astype(float)))

    def __call__(self) -> Floats:
        return self.points
