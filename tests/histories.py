"""Structures under a load history, each with its inputs and its table of margins."""

import numpy as np

STEPS, DT = 120, 0.04


def hardening(loads, stiffness=1.0, damping=1.0):
    y, v, history = np.zeros(len(loads)), np.zeros(len(loads)), []
    for load in loads.T:
        for _ in range(2):
            v = v + DT / 2 * (25 * load - 0.7 * damping * v - 36 * stiffness * (y + 0.5 * y**3))
            y = y + DT / 2 * v
        history.append(y)
    return np.transpose(history)


def yielding_storeys(loads):
    """(runs, steps, 2): the drifts of a frame whose lower storey yields."""
    y, v, force = (np.zeros((len(loads), 2)) for _ in range(3))
    history = []
    for load in loads.T:
        shear = 100 * (0.8 * force + 0.2 * np.diff(y, prepend=0))
        v = v + DT * (30 * load[:, None] - 0.8 * v + np.diff(shear, append=0))
        y = y + DT * v
        force = np.clip(force + DT * np.diff(v, prepend=0), [-0.6, -9], [0.6, 9])
        history.append(np.diff(y, prepend=0))
    return np.stack(history, axis=1)


def both_sides(response):
    return np.hstack([3 - response, 3 + response])


def filtered(noise):
    y, v, history = np.zeros(len(noise)), np.zeros(len(noise)), []
    for load in noise.T:
        v = v + DT * (60 * load - 9 * v - 100 * y)
        y = y + DT * v
        history.append(y)
    return np.transpose(history)


ENVELOPE = np.minimum(
    np.arange(1, STEPS + 1) / 30, np.exp((60 - np.arange(STEPS)) / 60).clip(max=1)
)
TABLES = {
    "one barrier": (STEPS, lambda u: 3 - hardening(u)),
    "uncertain stiffness and damping": (
        STEPS + 2,
        lambda u: both_sides(hardening(u[:, 2:], np.exp(0.1 * u[:, 0]), np.exp(0.3 * u[:, 1]))),
    ),
    "an envelope": (STEPS, lambda u: both_sides(hardening(u * ENVELOPE))),
    "two loads": (
        2 * STEPS,
        lambda u: both_sides(hardening(0.8 * u[:, :STEPS] + 0.6 * u[:, STEPS:] * ENVELOPE)),
    ),
    "filtered noise": (STEPS, lambda u: both_sides(hardening(filtered(u)))),
    "every other step": (STEPS, lambda u: both_sides(hardening(u)[:, 1::2])),
    "two outputs a load": (STEPS // 2, lambda u: both_sides(hardening(u.repeat(2, axis=1) / 1.4))),
    "storeys in turn": (STEPS, lambda u: both_sides(yielding_storeys(u).reshape(len(u), -1))),
    "storey by storey": (
        STEPS,
        lambda u: both_sides(yielding_storeys(u).swapaxes(1, 2).reshape(len(u), -1)),
    ),
}
