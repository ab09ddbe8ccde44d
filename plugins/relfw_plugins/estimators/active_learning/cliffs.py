"""Tells a cliff in g, which defeats a smooth process though the limit state may be simple."""

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.process import Process

_CLIFF = 4.0  # a ratio of slopes
_FAR_OFF, _MISPREDICTIONS = 3.0, 3  # standard deviations, and how many predictions
_NOISY = 1e-3


def meets_cliff(process: Process, errors: Floats) -> bool:
    """Whether g has a cliff that the process mispredicts, by these `errors`, or takes for noise."""
    mispredicts = np.count_nonzero(np.abs(errors) > _FAR_OFF) >= _MISPREDICTIONS
    return bool(mispredicts or process.settings.noise > _NOISY) and _has_cliff(process)


def _has_cliff(process: Process) -> bool:
    """Whether g crosses zero, somewhere, far more steeply than it falls on the safe side."""
    values = np.arcsinh(process.g)
    if (failed := values <= 0).all():
        return False
    distances = np.sqrt(squared_distances(process.z, process.z[~failed])) + 1e-9
    slopes = np.abs(values[:, None] - values[~failed]) / distances
    # From each failing point to the nearest safe one, and from that to any other safe one.
    nearest = distances[failed].argmin(axis=1)
    across, beyond = slopes[failed, nearest], slopes[~failed].max(axis=1)[nearest]
    return bool(np.count_nonzero(across > _CLIFF * beyond) > max(2, 0.1 * len(across)))
