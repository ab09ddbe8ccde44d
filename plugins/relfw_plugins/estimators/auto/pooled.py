"""The estimate from several rounds. Each one's weight is fixed before its outcome is known."""

import math
from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.estimators.auto.strata import Round

_HEAVIEST = 0.5  # of the target; the other outcomes take the rest
# The calibration is cautious about outliers, and expects about twice the loss that is measured.
_MEASURED_SHARE = 0.5


@dataclass(frozen=True)
class _Entry:
    round: Round
    weight: float
    error: float


class PooledRounds:
    def __init__(self, least_failures: int) -> None:
        self._least_failures = least_failures
        self._entries: list[_Entry] = []

    def add(self, drawn: Round, planned_cov: float, error: float) -> None:
        """Earlier rounds that this one contradicts have missed something, and count no more."""
        # A short round that saw few failures by chance has too small an error of its own.
        expected = max(error, planned_cov * self.pf)
        if self._entries and abs(drawn.pf - self.pf) > 3 * math.hypot(expected, self.error):
            self.clear()
        self._entries.append(_Entry(drawn, planned_cov**-2, error))

    def clear(self) -> None:
        self._entries = []

    @property
    def rounds(self) -> list[tuple[Round, float]]:
        """Each with its share of the estimate."""
        return [(e.round, share) for e, share in zip(self._entries, self._shares, strict=True)]

    @property
    def calls(self) -> int:
        return sum(len(entry.round.u) for entry in self._entries)

    @property
    def pf(self) -> float:
        return float(self._shares @ [entry.round.pf for entry in self._entries])

    @property
    def error(self) -> float:
        return math.hypot(*(self._shares * [entry.error for entry in self._entries]))

    @property
    def cov(self) -> float:
        return self.error / self.pf if self.pf else math.inf

    def meets(self, target: float) -> bool:
        failures = sum(int(entry.round.failed.sum()) for entry in self._entries)
        return failures >= self._least_failures and self.cov <= target

    def truncated_mass(self, target: float) -> float:
        """What stopping at the target is expected to have cut off Pf.

        A failure where the surrogate expects safety can weigh more than the target allows. Further
        rounds then follow until it no longer does, so the estimates that stand lack such failures.
        """
        most, total = _HEAVIEST * target * self.pf, 0.0
        for drawn, share in self.rounds:
            excess = np.maximum(share * drawn.weights - most, 0) * (drawn.positions > 0)
            total += float(np.sum(excess * drawn.chances))
        return _MEASURED_SHARE * min(total, self.error)

    def cov_needed(self, aim: float) -> float:
        """That of one more round, for all of them together to have the `aim`."""
        if not self.pf:
            return aim
        known = sum(entry.weight for entry in self._entries) * aim**2
        # The larger root of (known · cov / aim)² + weight = (known + weight)², in units of the aim.
        root = math.sqrt(max(1 - 4 * known + 4 * (known * self.cov / aim) ** 2, 0))
        return aim / math.sqrt(max((1 - 2 * known + root) / 2, 0.1))

    @property
    def _shares(self) -> Floats:
        weights = np.array([entry.weight for entry in self._entries])
        return np.asarray(weights / weights.sum())
