"""Spares a search from asking twice for one point."""

from collections.abc import Callable
from hashlib import blake2b
from typing import Any

import numpy as np

from relfw.plugin import Evaluator, Floats


class Recall:
    """An evaluator's values and gradients, each point's paid for once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._values: dict[bytes, Any] = {}
        self._gradients: dict[bytes, Any] = {}

    def note(self, u: Floats, g: Floats) -> None:
        self._values.update(zip(map(_key, u), g, strict=True))

    def values(self, u: Floats) -> Floats:
        return _recalled(self._values, u, lambda new: self.evaluator.values(u[new]))

    def gradients(self, u: Floats, g: Floats, step: float) -> Floats:
        def ask(new: list[int]) -> Floats:
            return self.evaluator.gradients(u[new], g[new], step)

        return _recalled(self._gradients, u, ask).reshape(u.shape)


def _recalled(known: dict[bytes, Any], u: Floats, ask: Callable[[list[int]], Floats]) -> Floats:
    keys = [_key(point) for point in u]
    new = {key: row for row, key in enumerate(keys) if key not in known}
    if new:
        known.update(zip(new, ask(list(new.values())), strict=True))
    return np.array([known[key] for key in keys], dtype=float)


def _key(point: Floats) -> bytes:
    return blake2b(point.tobytes(), digest_size=16).digest()
