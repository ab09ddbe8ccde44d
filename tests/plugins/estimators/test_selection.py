"""Which learners make up the default method's surrogate."""

import numpy as np
import pytest

from relfw_plugins.estimators.auto.selection import Selection
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.tangents import TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet


@pytest.mark.parametrize("unit", [1, 10])
def test_failures_that_the_average_misses_get_a_learner_whatever_the_unit_of_g(unit):
    rng = np.random.default_rng(0)
    u = np.vstack([rng.uniform(-4, 4, (200, 2)), rng.normal([-1, 0], 0.1, (5, 2))])
    g = np.minimum(3 - u[:, 0], 6 * np.linalg.norm(u - [-1, 0], axis=1) - 2)
    data = TrainingSet(u, g, OwnUnits.none(), unit, None, u[:0], u[:0], 0.1, 99.0)
    surrogate = Selection(rng, TangentPlanes()).fitted(data, clear=0.5).surrogate
    assert surrogate.predict(np.array([[-1.0, 0.0]]))[1] < 0
