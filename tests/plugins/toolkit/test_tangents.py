"""Which of the regions that searches have found are kept."""

import numpy as np
import pytest

from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron, TangentPlanes
from relfw_plugins.toolkit.surrogates.training import TrainingSet


def polyhedron(normals, distances):
    return Polyhedron(np.array(normals, float), np.array(distances), np.ones(len(distances)))


CORNER = polyhedron(np.eye(2), [1.0, 1.0])
TOO_WIDE = polyhedron(np.eye(2), [0.7, 1.0])
PLANE = polyhedron([[-1, 0]], [2.0])


@pytest.mark.parametrize(
    "regions",
    [
        [CORNER, TOO_WIDE, PLANE],
        [TOO_WIDE, PLANE, CORNER],
        [CORNER, PLANE, polyhedron(np.eye(2), [1.0, 1.0])],
    ],
    ids=["the faulty copy last", "the faulty copy first", "an exact copy"],
)
def test_copies_of_a_region_leave_just_the_true_failure(regions):
    u, fresh = 2 * np.random.default_rng(0).standard_normal((2, 2000, 2))
    g, fresh_g = (np.minimum(CORNER.scores(each), PLANE.scores(each)) for each in (u, fresh))
    assert TOO_WIDE.holds(u, g <= 0, 99.0)
    planes = TangentPlanes()
    planes.regions = regions
    fit = planes.fit(TrainingSet(u, g, OwnUnits.none(), 1.0, None, u[:0], u[:0], 0.1, 99.0))
    assert np.array_equal(fit.predict(fresh)[1] <= 0, fresh_g <= 0)
