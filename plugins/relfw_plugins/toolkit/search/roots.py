"""The root finder along lines. It takes all its lines together, and needs only the sign of g."""

from collections.abc import Callable

import numpy as np

from relfw.plugin import ERROR_G, Floats, Integers

LineValues = Callable[[Integers, Floats], Floats]
"""Gives g on the lines with the given indices, at one position on each."""

# A secant step is trusted if it lowers g this many times.
_GOOD_STEP = 4.0
_RAY_SHARE = 1 / 64


class Brackets:
    """On each line, a safe position and a failing one, with g at both."""

    def __init__(self, safe: Floats, g_safe: Floats, failing: Floats, g_failing: Floats) -> None:
        self.safe, self.g_safe = safe.copy(), g_safe.copy()
        self.failing, self.g_failing = failing.copy(), g_failing.copy()
        self.roots = (safe + failing) / 2
        self.slopes = _slope(np.array([safe, failing]), np.array([g_safe, g_failing]))
        """How steep g is between the latest two positions."""

    def narrow(self, values: LineValues, width: Floats | float, precision: float = 0.0) -> None:
        """Go on until the ends are within `width` of each other.

        With a `precision`, it takes secant steps, and also stops once a smooth g puts the root that
        close to the safe end. Otherwise it bisects.
        """
        widths = np.broadcast_to(width, self.safe.shape)
        lines = np.flatnonzero(np.abs(self.failing - self.safe) > widths)
        # The secant goes through the latest two positions and their values.
        positions, g = np.array([self.safe, self.failing]), np.array([self.g_safe, self.g_failing])
        smooth = np.full(len(self.safe), bool(precision))
        while len(lines):
            safe, span = self.safe[lines], (self.failing - self.safe)[lines]
            way = (_secant(positions[:, lines], g[:, lines]) - safe) / span
            inside = smooth[lines] & (way > 0) & (way <= 1)
            # Stop a little short of the root, so as to land on its safe side.
            short = np.maximum(way - precision / 2 / np.abs(span), way / 2)
            at = safe + np.where(inside, short, 0.5) * span
            found = values(lines, at)
            fails = found <= 0
            self.safe[lines[~fails]], self.g_safe[lines[~fails]] = at[~fails], found[~fails]
            self.failing[lines[fails]], self.g_failing[lines[fails]] = at[fails], found[fails]
            nearer = np.abs(g[:, lines]).argmin(axis=0), lines
            fell = np.abs(found) < np.abs(g[nearer]) / _GOOD_STEP
            positions[:, lines], g[:, lines] = (positions[nearer], at), (g[nearer], found)
            smooth[lines] = bool(precision) & (fell | ~inside) & (found != 0)
            root = _secant(positions[:, lines], g[:, lines])
            self.slopes[lines] = _slope(positions[:, lines], g[:, lines])
            close = fell & ~fails & (np.abs(root - at) < precision)
            self.roots[lines] = np.where(close, root, (self.safe + self.failing)[lines] / 2)
            lines = lines[~close & (np.abs(self.failing - self.safe)[lines] > widths[lines])]


def bisect_rays(values: Callable[[Floats], Floats], u: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Move failing points towards the origin by bisection, as far as they stay failing."""
    origins = np.zeros(len(u))
    brackets = Brackets(origins, origins + np.inf, origins + 1, g)
    brackets.narrow(lambda rows, shares: values(shares[:, None] * u[rows]), _RAY_SHARE)
    return brackets.failing[:, None] * u, brackets.g_failing


def _slope(positions: Floats, g: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs((g[1] - g[0]) / (positions[1] - positions[0])))


def _secant(positions: Floats, g: Floats) -> Floats:
    """The secant's root, which is NaN or infinite where the two values give no line."""
    with np.errstate(all="ignore"):
        root = positions[1] - (positions[1] - positions[0]) * (g[1] / (g[1] - g[0]))
    return np.where((np.abs(g) < ERROR_G).all(axis=0), root, np.nan)
