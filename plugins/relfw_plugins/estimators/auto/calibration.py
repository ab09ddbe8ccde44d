"""How well a ranking tells failure from safety, as outcomes at fresh points show it.

The chance of failure falls with a point's position as a normal tail does, about a `shift` and over
a `spread`. A share of outcomes are outliers, which follow a much wider spread, and the same
share of those a wider one still. The three have a joint posterior on a grid. Only the side of each
outcome counts, so g may have any shape.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.estimators.auto.local_errors import score_errors
from relfw_plugins.toolkit.surrogates.pool import Pool
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

# The cells of positions: finest at the limit state, and out to the bulk at any Pf.
EDGES = 0.01 * np.sinh(np.concatenate([np.linspace(-7.6, 0, 61), np.linspace(0, 9.4, 121)[1:]]))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
_SPREADS = np.geomspace(0.004, 4.0, 25)
_SHIFTS = np.array([-4, -2.5, -1.5, -0.8, -0.3, 0, 0.3, 0.8, 1.5, 2.5, 4])  # half spreads
# The share of outliers, the most that their spread is of the usual one, and the prior of each pair.
_OUTLIERS, _WIDENINGS, _OUTLIER_PRIOR = np.array(
    [
        (0.5, 0.05, 0.05),  # some modes are learnt exactly, and others not
        (0.85, 0.1, 0.04),
        (0, 1, 0.35),
        (0.12, 2.5, 0.36),
        (0.05, 5, 0.12),
        (0.02, 15, 0.03),
        (0.01, np.inf, 0.03),
        (0.1, np.inf, 0.02),
    ]
).T
_OUTLIER_SPREAD = 1.3
_SHIFT_PRIOR = np.gradient(_SHIFTS) * (1 + _SHIFTS**2 / 3) ** -2.0
_LEAST_RESIDUALS, _MISLEADING = 12, 0.005
_WIDEST = 2.5  # a pool's spread
_NEAR = (-1.5, 3.5)
# What a refit may do to the logarithm of the spread, and the chance that it changes all else.
_DRIFT, _RENEWAL = 0.4, 0.3


@cache
def chances_by_state() -> Floats:
    """(states, cells)"""
    spread, shift = _SPREADS[:, None, None, None], _SHIFTS[:, None, None]
    margins = shift * np.minimum(spread, 1.5) / 2 - CENTRES
    chances = sum(share * special.ndtr(margins / own) for share, own in _components(spread))
    return np.reshape(chances, (-1, len(CENTRES)))


def _components(spread: Floats) -> list[tuple[Floats, Floats]]:
    """The shares and spreads of usual outcomes, of outliers, and of the outliers among those."""
    outliers, widest = _OUTLIERS[:, None], np.hypot(spread, _OUTLIER_SPREAD)
    shares = 1 - outliers, outliers * (1 - outliers), outliers**2
    return [
        (share, np.minimum(spread * _WIDENINGS[:, None] ** power, widest))
        for power, share in enumerate(shares)
    ]


def cells_of(positions: Floats) -> Integers:
    return np.searchsorted(EDGES[1:-1], positions)


@dataclass(frozen=True, eq=False)
class Calibration:
    posterior: Floats
    """(spreads, shifts, outliers)"""

    @classmethod
    def about(cls, spread: float) -> "Calibration":
        spreads = special.softmax(-((np.log(_SPREADS / spread) / 0.9) ** 2) / 2)
        prior = np.einsum("i,j,k->ijk", spreads, _SHIFT_PRIOR, _OUTLIER_PRIOR)
        return cls(prior / prior.sum())

    def given(self, positions: Floats, failed: Mask) -> "Calibration":
        chances, cells = np.clip(chances_by_state(), 1e-5, 1 - 1e-4), cells_of(positions)
        failures, safe = (
            np.bincount(cells[side], minlength=len(CENTRES)) for side in (failed, ~failed)
        )
        logs = (np.log(chances) @ failures + np.log1p(-chances) @ safe).reshape(
            self.posterior.shape
        )
        return Calibration(special.softmax(logs + np.log(self.posterior + 1e-300)))

    def given_residuals(self, residuals: Floats) -> "Calibration":
        """Errors of position, as the values of g show them. They say far more than the sides, but
        not if g has a shape that the surrogate does not follow, so the sides can overrule them.
        """
        if len(residuals) < _LEAST_RESIDUALS:
            return self
        sizes = np.abs(residuals[:: 1 + len(residuals) // 500]) + _SPREADS[0] / 2
        parts = _components(_SPREADS[:, None, None])
        densities = sum(share * np.exp(-((sizes / own) ** 2) / 2) / own for share, own in parts)
        logs = np.log(densities + 1e-4).sum(axis=-1)
        posterior = self.posterior * (np.exp((logs - logs.max()) / 2) + _MISLEADING)[:, None]
        return Calibration(posterior / posterior.sum())

    def refitted(self, factor: float) -> "Calibration":
        """For a new surrogate, whose errors are expected to be so many times the last one's."""
        steps = np.log(_SPREADS[:, None] / np.clip(_SPREADS * factor, *_SPREADS[[0, -1]])) / _DRIFT
        moves = (1 + steps**2 / 4) ** -2.5
        moved = np.einsum("ni,ijk->njk", moves / moves.sum(axis=0), self.posterior)
        spreads, shifts = moved.sum(axis=(1, 2)), _SHIFT_PRIOR / _SHIFT_PRIOR.sum()
        outliers = (1 - _RENEWAL) * moved.sum(axis=(0, 1)) + _RENEWAL * _OUTLIER_PRIOR
        return Calibration(np.einsum("i,j,k->ijk", spreads, shifts, outliers))

    def quantile(self, by_state: Floats, level: float) -> float:
        order = np.argsort(by_state, kind="stable")
        rank = np.searchsorted(self.posterior.ravel()[order].cumsum(), level)
        return float(by_state[order[min(int(rank), len(order) - 1)]])

    @property
    def spread(self) -> float:
        return float(np.exp(self.posterior.sum(axis=(1, 2)) @ np.log(_SPREADS)))

    def chances(self, positions: Floats) -> Floats:
        """Those of the most probable state."""
        likeliest = chances_by_state()[self.posterior.argmax()]
        return np.asarray(np.interp(positions, CENTRES, likeliest))

    def expected(self, positions: Floats) -> Floats:
        """The chances, averaged over the states."""
        return np.asarray(
            np.interp(positions, CENTRES, self.posterior.ravel() @ chances_by_state())
        )

    def pool_density(self, positions: Floats) -> Floats:
        """The root of the chances gives a pool its least error. It is kept out of the bulk."""
        most: Floats = 2 * special.ndtr(-positions / _WIDEST)
        return np.asarray(np.minimum(np.sqrt(self.expected(positions)), most))


def position_errors(
    surrogate: Surrogate, pool: Pool, u: Floats, g: Floats, slack: float = 0.0
) -> Floats:
    """How far the runs near the limit state are from the positions that their values call for.

    With `slack`, runs count that are so much further from it.
    """
    scores, errors = score_errors(surrogate, u, g)
    positions = np.interp(scores, pool.scores, pool.positions)
    near = (positions > _NEAR[0] - slack) & (positions < _NEAR[1] + slack)
    if np.count_nonzero(near) < _LEAST_RESIDUALS:
        return np.empty(0)
    called_for = np.interp((scores + errors)[near], pool.scores, pool.positions)
    positions = positions[near]
    # Theil and Sen's slope, which outliers do not move.
    some = slice(None, None, 1 + len(positions) // 200)
    rises, runs = (np.subtract.outer(each[some], each[some]) for each in (called_for, positions))
    slope = np.median(rises[runs > 0] / runs[runs > 0]) if runs.any() else 1
    residuals = called_for / np.clip(slope, 0.5, 2) - positions
    return np.asarray(residuals - np.median(residuals))
