"""What the model has said so far, whichever part of a method asked."""

import numpy as np

from relfw.plugin import Floats

_MOST_POINTS, _MOST_GRADIENTS = 6000, 400
_MOST_COORDINATES = 4_000_000


class Record:
    """The first points and gradients of a run; past a limit, no surrogate could use more."""

    def __init__(self, dimension: int) -> None:
        self.u, self.g = np.empty((0, dimension)), np.empty(0)
        self.gradients = np.empty((0, dimension))
        self._room = max(1, _MOST_COORDINATES // dimension)

    def saw_values(self, u: Floats, g: Floats) -> None:
        if room := min(_MOST_POINTS, self._room) - len(self.g):
            self.u, self.g = np.vstack([self.u, u[:room]]), np.append(self.g, g[:room])

    def saw_gradients(self, u: Floats, gradients: Floats) -> None:
        """Only their directions are kept."""
        sizes = np.abs(gradients).max(axis=1, initial=0)
        scaled = gradients[sizes > 0] / sizes[sizes > 0, None]
        directions = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
        self.gradients = np.vstack([self.gradients, directions])[: min(_MOST_GRADIENTS, self._room)]
