"""The learner of time histories, on structures that it must simulate from their loads alone."""

import numpy as np
import pytest

from histories import STEPS, TABLES
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.time_history import TimeHistory
from relfw_plugins.toolkit.surrogates.training import Table, TrainingSet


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
