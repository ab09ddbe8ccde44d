"""The five smoothed Diracs of Lacaze et al. (2015), and their rule for the width."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import special

from relfw.plugin import ERROR_G, Floats, WeightedSample

Kernel = Literal["gaussian", "truncated-gaussian", "sinc", "bump", "poisson"]

_BUMP_AREA = 0.443993816168079


def _gaussian(y: Floats) -> Floats:
    return np.asarray(np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi) * (np.abs(y) < 5))


def _bump(y: Floats) -> Floats:
    return np.asarray(np.exp(-1 / np.maximum(1 - y**2, 1e-300)) / _BUMP_AREA)


KERNELS: dict[Kernel, Callable[[Floats], Floats]] = {
    "gaussian": _gaussian,
    "truncated-gaussian": lambda y: _gaussian(y) * (np.abs(y) <= 1) / (2 * special.ndtr(1) - 1),
    "sinc": lambda y: np.sinc(y / np.pi) / np.pi,
    "bump": _bump,
    "poisson": lambda y: 1 / (np.pi * (1 + y**2)),
}


def width_holding(sample: WeightedSample, probability: float) -> float:
    """The distance from g = 0 within which the sample has this probability."""
    order = np.argsort(np.abs(sample.g))
    row = np.searchsorted(np.exp(sample.log_weights[order]).cumsum(), probability * (1 - 1e-9))
    return float(np.abs(sample.g[order[min(int(row), len(order) - 1)]]))


def smoothed(kernel: Kernel, g: Floats, width: float) -> Floats:
    with np.errstate(over="ignore"):
        y = np.clip(g / width, -1e100, 1e100)
    return np.asarray(KERNELS[kernel](y) * (np.abs(g) < ERROR_G) / width)
