"""A radial-basis classifier: a Gaussian process of which only the sign is seen.

It is a trend, which gives planes and spheres, plus radial kernels for bends, waves and corners.
Expectation propagation fits it, and its evidence sets the length and the strength of the kernels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from relfw.plugin import Floats, Integers, Mask
from relfw_plugins.toolkit.surrogates.nearest import in_parts, squared_distances

# In standard deviations: the spread of the trend's offset, and a blur that keeps the fit stable.
_OFFSET, _BLUR = 5.0, 0.003
_MOST_CENTRES, _LEAST_CENTRES = 650, 150
# A point that the others place this many standard deviations on its own side tells nothing more.
_SETTLED = 3.5
_DAMPING, _TOLERANCE, _MOST_SWEEPS = 0.6, 0.05, 60
_FAINTEST = 1e-6
_MOST_MOVES = 6


@dataclass(frozen=True)
class _Kernel:
    length: float = 2.0
    strength: float = 1.0
    """The slope of the radial part, over that of the trend."""

    def __call__(self, u: Floats, others: Floats) -> Floats:
        """The radial part is Matérn's, of order 5/2."""
        reach = np.sqrt(squared_distances(u, others)) * (math.sqrt(5) / self.length)
        radial = (1 + reach * (1 + reach / 3)) * np.exp(-reach) * (self.strength * self.length) ** 2
        return np.asarray(radial + _trend(u) @ _trend(others).T)

    def variances(self, u: Floats) -> Floats:
        return np.asarray((self.strength * self.length) ** 2 + (_trend(u) ** 2).sum(axis=1))

    def neighbours(self) -> list[_Kernel]:
        steps = [(1, 1 / 3), (2, 1), (1 / 2, 1), (1, 3), (2, 3), (1 / 2, 1 / 3)]
        kernels = [_Kernel(self.length * a, self.strength * b) for a, b in steps]
        return [k for k in kernels if 0.1 < k.length < 40 and 0.01 < k.strength < 30]


def _trend(u: Floats) -> Floats:
    radii = np.linalg.norm(u, axis=1) - math.sqrt(u.shape[1])
    return np.column_stack([u, radii, np.full(len(u), _OFFSET)])


@dataclass(frozen=True)
class RadialBasis:
    rows: Integers
    """Of the centres, among the points that it was fitted to."""
    centres: Floats
    kernel: _Kernel
    factors: Floats
    """(2, centres): the precision and the shift of the normal factor that stands for each sign."""
    whitener: Floats
    coefficients: Floats
    evidence: float

    @classmethod
    def fit(cls, u: Floats, failed: Mask, earlier: RadialBasis | None) -> RadialBasis:
        """`earlier` was fitted to the first of the same points, and is where the fit starts."""
        signs, factors = np.where(failed, 1.0, -1.0), np.full((2, len(u)), _FAINTEST)
        if earlier is None:
            rows, kernel = _closest_to_the_other_side(u, failed), _Kernel()
        else:
            rows, kernel = earlier._telling(u, signs), earlier.kernel
            if np.array_equal(rows, earlier.rows):
                return earlier
            factors[:, earlier.rows] = earlier.factors
        best = _propagate(rows, u[rows], signs[rows], kernel, factors[:, rows])
        tried = {kernel}
        for _ in range(_MOST_MOVES):
            for kernel in [each for each in best.kernel.neighbours() if each not in tried]:
                tried.add(kernel)
                trial = _propagate(rows, best.centres, signs[rows], kernel, best.factors, best)
                if trial.evidence > best.evidence:
                    best = trial
                    break
        return best

    @property
    def is_full(self) -> bool:
        return len(self.rows) == _MOST_CENTRES

    def chances(self, u: Floats) -> Floats:
        """(n, 2): the chance that each point is safe, and that it fails."""
        return np.asarray(special.ndtr(np.outer(self._scores(u), [-1, 1])))

    def _scores(self, u: Floats) -> Floats:
        """The mean of the process over its standard deviation."""
        scores = []
        for part in in_parts(u, 8 * len(self.centres)):
            between = self.kernel(part, self.centres)
            white = linalg.blas.dtrmm(1.0, self.whitener, between.T, lower=1)
            variances = self.kernel.variances(part) - np.einsum("ij,ij->j", white, white)
            spreads = np.sqrt(np.maximum(variances, 0) + _BLUR**2)
            scores.append(between @ self.coefficients / spreads)
        return np.concatenate(scores)

    def _telling(self, u: Floats, signs: Floats) -> Integers:
        """The points that are least sure to be on their own side.

        A centre never yields its place to another, or the fit would forget what it has learnt.
        """
        margins = signs * self._scores(u)
        count = min(max(int((margins < _SETTLED).sum()), _LEAST_CENTRES), _MOST_CENTRES)
        for side in (np.flatnonzero(signs == sign) for sign in (-1, 1)):
            own = np.intersect1d(side, self.rows)
            margins[own[margins[own].argmin()]] = -np.inf
        margins[self.rows[margins[self.rows] < _SETTLED]] = -np.inf
        return np.sort(np.argsort(margins, kind="stable")[:count])


def _closest_to_the_other_side(u: Floats, failed: Mask) -> Integers:
    gaps = np.empty(len(u))
    for side in (failed, ~failed):
        others = u[~side][-_MOST_CENTRES:]
        parts = in_parts(u[side], len(others))
        gaps[side] = np.concatenate([squared_distances(part, others).min(axis=1) for part in parts])
        gaps[np.flatnonzero(side)[gaps[side].argmin()]] = -1
    return np.sort(np.argsort(gaps, kind="stable")[:_MOST_CENTRES])


def _propagate(
    rows: Integers,
    u: Floats,
    signs: Floats,
    kernel: _Kernel,
    factors: Floats,
    rival: RadialBasis | None = None,
) -> RadialBasis:
    """Parallel, damped sweeps, until settled or beaten."""
    prior, last, last_evidence = kernel(u, u), np.full(len(u), np.inf), -math.inf
    for _ in range(_MOST_SWEEPS):
        variances, means = 1 / factors[0], factors[1] / factors[0]
        lower = linalg.cholesky(prior + np.diag(variances), lower=True, check_finite=False)
        whitener = linalg.lapack.dtrtri(lower, lower=1)[0]
        white = whitener @ means
        coefficients, diagonal = white @ whitener, np.einsum("ij,ij->j", whitener, whitener)
        # What the other points say of each.
        spreads = np.sqrt(np.maximum(1 / diagonal - variances, 0) + _BLUR**2)
        scores = signs * (means - coefficients / diagonal) / spreads
        log_chances = special.log_ndtr(scores)
        own = (coefficients**2 / diagonal - np.log(diagonal) - white**2) / 2
        evidence = float((log_chances + own - np.log(np.diag(lower))).sum())
        fitted = RadialBasis(rows, u, kernel, factors, whitener, coefficients, evidence)
        is_settled = np.abs(np.minimum(scores, _SETTLED) - last).max() < _TOLERANCE
        if is_settled or (rival and evidence + 5 * abs(evidence - last_evidence) < rival.evidence):
            break
        last, last_evidence = np.minimum(scores, _SETTLED), evidence
        hazards = np.exp(-(scores**2) / 2 - log_chances) / math.sqrt(2 * math.pi)
        shrink = np.clip(hazards * (hazards + scores), 0, 1 - _FAINTEST)
        precisions = np.maximum(shrink / (spreads**2 * (1 - shrink) + shrink * _BLUR**2), _FAINTEST)
        targets = signs * spreads * (scores + 1 / np.maximum(hazards + scores, _FAINTEST))
        factors = factors + _DAMPING * (np.array([precisions, precisions * targets]) - factors)
    return fitted
