"""What the core's design questions hand to the default method. A design lies in the unit cube."""

from collections.abc import Sequence
from typing import Any, Protocol

from relfw.plugin import Evaluator, Floats, Integers


class Frame(Protocol):
    """The standard space of its central design, and a coordinate for each `learnt` variable."""

    @property
    def centre(self) -> Floats: ...

    @property
    def scale(self) -> Floats: ...

    @property
    def learnt(self) -> Sequence[int]: ...

    def points(self, u: Floats, design: Floats) -> Floats: ...


class Model(Protocol):
    n_runs: int
    batch_size: int
    probes: list[tuple[Floats, Floats]]


class LimitState(Protocol):
    @property
    def model(self) -> Model: ...

    def evaluator(self, design: Floats) -> Evaluator:
        """Its runs join those of `runs`, for every limit state."""

    def runs(self, frame: Any) -> tuple[Floats, Floats, Floats, Integers]:
        """The points, g, the table of margins, and each run's number."""

    def probes_near(self, frame: Any) -> Integers: ...
