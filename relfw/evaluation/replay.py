"""Follows an analysis along the trail that it left in the cache, and extends that trail."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from relfw.cache.nearby import StoredPoints
from relfw.cache.store import Store
from relfw.cache.trails import Trail, write_trail
from relfw.inputs.law import Space
from relfw.support.arrays import Floats, Integers

# In standard space: above the rounding of single precision, and far too little to show in Pf.
_SAME_POINT = 1e-5
_MOST_BATCHES, _LEAST_PART = 5000, 8


@dataclass
class Replay:
    store: Store
    analysis: str
    table: str
    """The model's table of values."""
    columns: Integers
    """The inputs that it holds."""
    recorded: Trail
    own: Trail
    """What to record, once a run is spent."""
    before_first_run: Callable[["Replay"], None]
    """It may raise, to try another way."""
    has_snapped: bool = False
    has_run: bool = False
    _batches: list[str] = field(default_factory=list)
    _points: StoredPoints | None = None

    @property
    def has_strayed(self) -> bool:
        """Whether the latest batch is off the trail, though the trail goes further."""
        recorded = set(self.recorded.batches.split())
        is_known = not self._batches or self._batches[-1] in recorded
        return not is_known and not recorded.issubset(self._batches)

    def snapped(self, x: Floats, u: Floats, space: Space) -> Floats:
        """The inputs at which the model is to be asked."""
        if not self.own.snaps:
            return x
        self._points = self._points or StoredPoints(self.store, self.table, len(self.columns))
        tolerances, found = _tolerances(x, u, space)[:, self.columns], x.copy()
        found[:, self.columns] = self._points.snapped(x[:, self.columns], tolerances)
        self.has_snapped |= not np.array_equal(found, x)
        return found

    def note(self, u: Floats, x: Floats) -> None:
        """A batch, and the inputs of its first part, whose size depends on what is stored."""
        if len(self._batches) < _MOST_BATCHES:
            inputs = zlib.crc32(x[:_LEAST_PART].tobytes())
            self._batches.append(f"{zlib.crc32(np.ascontiguousarray(u).data, inputs):08x}")

    def before_runs(self) -> None:
        """The cache has no answer to some of the latest batch."""
        if not self.has_run:
            self.before_first_run(self)
            self.has_run = True
        batches, known = " ".join(self._batches), self.recorded.batches
        # Filling a gap, as after damage, must not cut the trail short.
        trail = replace(self.own, batches=known if known.startswith(batches) else batches)
        if trail != self.recorded:
            write_trail(self.store, self.analysis, trail)
            self.recorded = trail


def _tolerances(x: Floats, u: Floats, space: Space) -> Floats:
    """How far each input moves with a tiny step. A jump, as of a count, is on one side only."""
    # Uneven, so that correlated inputs do not cancel it.
    step = _SAME_POINT * np.random.default_rng(0).uniform(0.5, 1, u.shape[1])
    with np.errstate(invalid="ignore"):
        ahead, behind = (np.abs(space.transform.to_inputs(v) - x) for v in (u + step, u - step))
    return np.asarray(np.minimum(ahead, behind))
