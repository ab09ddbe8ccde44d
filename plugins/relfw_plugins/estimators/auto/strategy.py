"""What a strategy gives the estimate: a cheap way to rank points by how likely they are to fail."""

from dataclasses import dataclass
from typing import Protocol

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.crowd import Candidates, Source
from relfw_plugins.toolkit.surrogates.frame import Frame

# With fewer calls left than this, a strategy makes do: the next one could not even search.
LEAST_FOR_ANOTHER = 400


@dataclass(frozen=True)
class Sketch:
    """A strategy's picture of failure. It only places the calls, so it cannot bias Pf."""

    frame: Frame
    calibration: Calibration
    most_candidates: int
    is_tested: bool
    """Whether `calibration` rests on outcomes, or needs a trial first."""
    is_rough: bool = False
    """It may well be wrong where it is sure."""
    trial_size: int = 80
    overlooked: float = 0.0
    """The share of Pf that may lie where calls are too sparse to show it in the variance."""


class Strategy(Protocol):
    name: str

    @property
    def patience(self) -> float:
        """It gives way to the next one if it needs more than this many calls over target_cov²."""

    @property
    def probe_calls(self) -> int:
        """Those that it spent itself on looking for more regions."""

    @property
    def sketch(self) -> Sketch: ...

    @property
    def cut_short(self) -> bool:
        """Whether the budget ended its search for regions."""

    def learn(self) -> str | None:
        """Run the model to make a sketch; or say, as a clause, why it cannot."""

    @property
    def source(self) -> Source: ...

    def refine(self, calibration: Calibration) -> bool:
        """Sharpen the sketch by a trial's outcomes, if it can."""

    def finds_more(self, pf: float) -> bool:
        """Whether another look, now that Pf is roughly known, shows regions to `revise` for."""

    def revise(self, u: Floats, g: Floats) -> str | None:
        """Learn from a round that went badly, and these failures that it did not expect."""

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        """The mass of these candidates in each region, and its most likely failing point."""
