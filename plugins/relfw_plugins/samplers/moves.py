"""Markov moves that leave the standard normal law as it is."""

import numpy as np

from relfw.plugin import Floats, normals


class Conditional:
    """Conditional sampling: a normal candidate, correlated with the point."""

    def propose(self, rng: np.random.Generator, u: Floats, spread: Floats) -> Floats:
        moved = normals(rng, *u.shape)
        moved *= spread
        moved += np.sqrt(1 - spread**2) * u
        return moved


class Metropolis:
    """The modified Metropolis move: a random step in each input, kept or undone on its own."""

    _BEST_STEP = 2.4  # for one standard normal input

    def propose(self, rng: np.random.Generator, u: Floats, spread: Floats) -> Floats:
        stepped = u + self._BEST_STEP * spread * normals(rng, *u.shape)
        return np.where(2 * rng.standard_exponential(u.shape) > stepped**2 - u**2, stepped, u)
