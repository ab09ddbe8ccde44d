"""Chooses a process's settings by their evidence, a few steps at a time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.process import Process, Settings

# Each setting's step, as a factor, and its bounds.
_STEPS = {
    "length": (1.5, 0.15, 60.0),
    "linear": (30.0, 1e-3, 1e8),
    "radial": (30.0, 1e-3, 1e8),
    "quadratic": (30.0, 1e-3, 1e8),
    "noise": (10.0, 1e-10, 100.0),
    "knee": (3.0, 1e-3, 30.0),
}
# Changes of a tiny setting show nothing, so a search also tries these outright.
_LEAPS = {"noise": (1e-4, 1e-2), "quadratic": (30.0,), "radial": (30.0,), "knee": (1.0,)}
_NOISY, _SHORT_LENGTHS = 1e-4, (0.8, 0.4, 0.2)
_LEAST_GAIN = 0.2
_MOST_SLOPES = 60
_LEAST_STRETCH = 0.03


def first_settings(dimension: int) -> Settings:
    return Settings(np.eye(dimension), length=2 * math.sqrt(dimension))


def tuned(
    settings: Settings, z: Floats, g: Floats, allow_noise: bool, has_been_tuned: bool
) -> Process:
    """A sweep from `settings`, for values of about unit size."""
    fresh = Process(replace(first_settings(z.shape[1]), knee=settings.knee), z, g)
    best = _sweep(_better(fresh, **vars(settings)), allow_noise)
    if not has_been_tuned:
        best = _sweep(_sweep(best, allow_noise), allow_noise)
    if best.settings.noise > _NOISY:
        # What passes for noise may be fine detail, and no single step leads from one to the other.
        for length in _SHORT_LENGTHS:
            fresh = _better(fresh, length=length * math.sqrt(z.shape[1]), linear=30.0, noise=1e-6)
        best = max(best, _sweep(fresh, allow_noise), key=lambda process: process.evidence)
    return best


def _sweep(best: Process, allow_noise: bool) -> Process:
    z = best.z
    if z.shape[1] > 1 and len(z) >= 8 + 3 * z.shape[1]:
        best = _with_metric(best)
    for name, (factor, low, high) in _STEPS.items():
        if name == "noise" and not allow_noise:
            continue
        for value in _LEAPS.get(name, ()):
            best = _better(best, **{name: value})
        for step in (factor, 1 / factor):
            start = latest = best
            while low <= (value := getattr(best.settings, name) * step) <= high:
                best = _better(best, **{name: value})
                if best is latest:
                    break
                latest = best
            if best is not start:
                break
    for smoothness in sorted({1, 2, 3} - {best.settings.smoothness}):
        # A rougher function needs a longer length to say the same.
        length = best.settings.length * 2.0 ** (best.settings.smoothness - smoothness)
        best = _better(best, smoothness=smoothness, length=min(length, _STEPS["length"][2]))
    return best


def _better(best: Process, gain: float = _LEAST_GAIN, **changes: Any) -> Process:
    try:
        trial = Process(replace(best.settings, **changes), best.z, best.g)
    except linalg.LinAlgError:
        return best
    return trial if trial.evidence > best.evidence + gain else best


def _with_metric(best: Process) -> Process:
    """Stretch the directions in which the slope changes, whichever way the inputs are turned."""
    dimension = best.z.shape[1]
    slopes = best.slopes(best.z[:: 1 + len(best.z) // _MOST_SLOPES])
    changes = slopes - slopes.mean(axis=0)
    sizes = np.linalg.norm(changes, axis=1, keepdims=True)
    changes /= sizes + np.median(sizes) + 1e-300  # so that no cliff decides alone
    spreads, axes = linalg.eigh(changes.T @ changes)
    if spreads[-1] <= 0:
        return best
    stretches = np.sqrt(np.maximum(spreads / spreads[-1], _LEAST_STRETCH**2))
    # A fitted metric flatters the evidence, so it has to earn its place.
    best = _better(best, -dimension, metric=np.eye(dimension))
    for power in (0.5, 1.0):
        metric = axes * stretches**power
        is_plain = np.array_equal(best.settings.metric, np.eye(dimension))
        best = _better(best, dimension if is_plain else _LEAST_GAIN, metric=metric)
    return best
