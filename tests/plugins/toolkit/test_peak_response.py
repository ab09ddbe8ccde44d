"""The convolutional network, on structures of which it sees only the least margin."""

import numpy as np
import pytest

from histories import STEPS, TABLES
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.peak_response import PeakResponse
from relfw_plugins.toolkit.surrogates.training import TrainingSet


def fitted(dimension, margins):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((800, dimension))
    g = margins(u).min(axis=1)
    data = TrainingSet(u, g - g.min(), OwnUnits.none(), g.std(), None, u[:0], u[:0], 0.1, 99)
    return PeakResponse(rng).fit(data)


@pytest.mark.parametrize(
    "name",
    [
        "one barrier",
        "uncertain stiffness and damping",
        "an envelope",
        "filtered noise",
        "storeys in turn",
    ],
)
def test_it_ranks_fresh_runs(name):
    dimension, margins = TABLES[name]
    u = np.random.default_rng(1).standard_normal((500, dimension))
    scores = fitted(dimension, margins).predict(u)[1]
    assert np.corrcoef(scores, margins(u).min(axis=1))[0, 1] > 0.85


def test_its_gradients_are_those_of_its_scores():
    dimension, margins = TABLES["uncertain stiffness and damping"]
    surrogate, rng = fitted(dimension, margins), np.random.default_rng(2)
    assert 1 in surrogate.constants  # the damping
    u, step = rng.standard_normal((2, 50, dimension)) * [[[1]], [[0.004]]]
    step[:, :2] *= 5
    rises = surrogate.predict(u + step)[1] - surrogate.predict(u - step)[1]
    expected = 2 * (surrogate.gradients(u) * step).sum(axis=1)
    assert np.median(np.abs(rises - expected)) < 0.01 * rises.std()


def test_it_declines_members_that_have_no_order_in_time():
    influence = np.random.default_rng(3).standard_normal((STEPS, 3))
    assert fitted(STEPS, lambda u: 30 - u @ influence) is None
