"""Finds where a ray from a safe origin enters the failure domain."""

from collections.abc import Callable

import numpy as np

from relfw.plugin import Floats

_HALVINGS = 6


def pull_in(values: Callable[[Floats], Floats], u: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Move failing points towards the origin by bisection, as far as they stay failing."""
    safe, failing, g = np.zeros(len(u)), np.ones(len(u)), g.copy()
    for _ in range(_HALVINGS):
        middle = (safe + failing) / 2
        found = values(middle[:, None] * u)
        fails = found <= 0
        safe[~fails], failing[fails], g[fails] = middle[~fails], middle[fails], found[fails]
    return failing[:, None] * u, g
