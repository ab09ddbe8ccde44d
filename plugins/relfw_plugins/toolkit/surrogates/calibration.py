"""Turns a surrogate's score into a chance of failure, and corrects that by what the model says."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relfw.plugin import Floats, Mask

# A normal tail would leave the safe bulk a chance that dwarfs a rare Pf; this one falls faster
# from about this many standard deviations on. Probes and the outer strata test the claim.
_SURE, _SURE_OF_NOISE = 4.0, 8.0
# The share of outcomes that no score explains, as those in an unknown region.
_STRAY = 1e-3
_SPREAD_DOUBT = 0.7  # of its logarithm


@dataclass(frozen=True)
class Calibration:
    """Failure is as likely as not at the score `shift`, and in doubt within `spread` of it."""

    spread: float = 1.0
    shift: float = 0.0
    shift_doubt: float = 0.2
    is_noise: bool = True
    """The doubt is scatter, whose tails are real; otherwise it is ignorance."""

    def log_chance(self, scores: Floats) -> Floats:
        margins = np.clip((scores - self.shift) / self.spread, -1e12, 1e12)
        sure = _SURE_OF_NOISE if self.is_noise else _SURE
        return np.asarray(
            special.log_ndtr(-margins * (1 + np.minimum(abs(margins) / sure, 2) ** 4))
        )

    def chance(self, scores: Floats) -> Floats:
        return np.asarray(np.exp(np.maximum(self.log_chance(scores), -600)))

    def widened(self, factor: float) -> "Calibration":
        return replace(self, spread=self.spread * factor)

    def given(self, scores: Floats, failed: Mask) -> "Calibration":
        """The posterior means, from outcomes at points that the surrogate had not seen."""
        steps = np.linspace(-4, 4, 25)
        log_spreads = (np.log(self.spread) + _SPREAD_DOUBT * steps)[:, None]
        shifts = self.shift + self.shift_doubt * steps * np.abs(steps) / 4
        signs = np.where(failed, 1.0, -1.0)
        log_posterior = np.array(
            [
                _log_likelihood(signs * (scores - shifts[:, None]) / spread)
                for spread in np.exp(log_spreads)
            ]
        )
        log_posterior -= (steps[:, None] ** 2 + ((shifts - self.shift) / self.shift_doubt) ** 2) / 2
        posterior = special.softmax(log_posterior + np.log(np.gradient(shifts)))
        spread, shift = np.exp((posterior * log_spreads).sum()), (posterior * shifts).sum()
        return replace(self, spread=float(spread), shift=float(shift))


def _log_likelihood(margins: Floats) -> Floats:
    return np.asarray(np.log(_STRAY + special.ndtr(-margins)).sum(axis=1))
