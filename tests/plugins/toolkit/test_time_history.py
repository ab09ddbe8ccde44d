"""The learner of time histories, on structures that it must simulate from their loads alone."""

import numpy as np
import pytest

from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.time_history import TimeHistory
from relfw_plugins.toolkit.surrogates.training import Table, TrainingSet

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


def fitted(dimension, margins):
    rng = np.random.default_rng(0)
    u = 1.15 * rng.standard_normal((200, dimension))
    values = margins(u)
    table = Table(np.arange(len(u)), values.astype(np.float32), np.ones(values.shape[1]))
    g, none = values.min(axis=1), OwnUnits.none()
    return TimeHistory(rng).fit(TrainingSet(u, g, none, 1, table, u[:0], u[:0], 0.1, 99, table))


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_it_predicts_the_least_margin_of_fresh_runs(name):
    dimension, margins = TABLES[name]
    u = np.random.default_rng(1).standard_normal((500, dimension))
    g = margins(u).min(axis=1)
    errors = fitted(dimension, margins).predict(u)[0] - g
    assert errors.std() < 0.25 * g.std()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uncertain stiffness and damping", "storeys in turn"])
def test_its_gradients_are_those_of_its_scores(name):
    dimension, margins = TABLES[name]
    surrogate, rng = fitted(dimension, margins), np.random.default_rng(2)
    u, step = rng.standard_normal((2, 50, dimension)) * [[[1]], [[0.004]]]
    step[:, :2] *= 5
    rises = surrogate.predict(u + step)[1] - surrogate.predict(u - step)[1]
    expected = 2 * (surrogate.gradients(u) * step).sum(axis=1)
    assert np.median(np.abs(rises - expected)) < 0.03 * rises.std()


@pytest.mark.parametrize("width", [3, 64, 240])
def test_it_declines_a_table_of_members(width):
    influence = np.random.default_rng(3).standard_normal((STEPS, width))
    assert fitted(STEPS, lambda u: 30 - u @ influence) is None
