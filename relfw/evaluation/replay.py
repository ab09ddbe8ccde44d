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

# In standard space: far above rounding, and far below any step that a method means to take.
_SAME_POINT = 1e-9
_MOST_BATCHES = 5000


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
    _batches: list[str] = field(default_factory=list)
    _has_run: bool = False
    _points: StoredPoints | None = None

    @property
    def has_strayed(self) -> bool:
        """Whether the latest batch is off the trail, though the trail goes further."""
        recorded = set(self.recorded.batches.split())
        is_known = not self._batches or self._batches[-1] in recorded
        return not is_known and not recorded.issubset(self._batches)

    def asked(self, x: Floats, u: Floats, space: Space) -> Floats:
        """Note a batch, and give the inputs at which the model is to be asked for it."""
        if self.own.snaps:
            self._points = self._points or StoredPoints(self.store, self.table, len(self.columns))
            own, x = x[:, self.columns], x.copy()
            x[:, self.columns] = self._points.snapped(
                own, _tolerances(x, u, space)[:, self.columns]
            )
            self.has_snapped |= not np.array_equal(own, x[:, self.columns])
        if len(self._batches) < _MOST_BATCHES:
            self._batches.append(f"{zlib.crc32(x[:, self.columns].tobytes()):08x}")
        return x

    def before_runs(self) -> None:
        """The cache has no answer to some of the latest batch."""
        if not self._has_run:
            self.before_first_run(self)
            self._has_run = True
        trail = replace(self.own, batches=" ".join(self._batches))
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
