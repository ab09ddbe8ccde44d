"""Points that fail by a surrogate's account, from which the inputs' importance can be read."""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.surrogates.frame import Frame

_POINTS, _MOST_COORDINATES = 4000, 2_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    frame: Frame
    z: Floats

    @classmethod
    def of(cls, frame: Frame, z: Floats, masses: Floats) -> "Picture | None":
        """No more points than their masses are worth, so that their number tells their noise."""
        if not masses.sum() > 0:
            return None
        shares = masses / masses.sum()
        count = min(_POINTS, _MOST_COORDINATES / frame.radial.dimension, 0.5 / (shares @ shares))
        return cls(frame, z[systematic_resample(shares, int(count) + 1, 0.5)])

    def __call__(self) -> Floats:
        return self.frame.lift(self.z, np.random.default_rng(0))
