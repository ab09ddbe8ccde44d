import numpy as np

from relfw.cache.nearby import StoredPoints
from relfw.cache.rows import Rows
from relfw.cache.store import Store


def stored(path, x):
    store = Store(path, create=True)
    store.add_table("m", {})
    store.append("m", Rows.of(x, x[:, :1], {}, {}))
    return StoredPoints(store, "m", x.shape[1])


def test_each_input_must_be_within_its_own_tolerance(tmp_path):
    rng = np.random.default_rng(0)
    scales = np.array([1e-12, 1, 1e12, 0])
    x = rng.standard_normal((20_000, 4)) * scales + [0, 1e6, 0, 7]
    points, tolerances = stored(tmp_path, x), np.broadcast_to(1e-5 * scales, x.shape)
    near = x + tolerances * rng.uniform(-0.9, 0.9, x.shape)
    far = near + np.array([3e-17, 0, 0, 0])
    np.testing.assert_array_equal(points.snapped(far, tolerances), far)
    np.testing.assert_array_equal(points.snapped(near, tolerances), x)


def test_a_short_step_from_a_stored_point_stays_a_step(tmp_path):
    x = np.array([[1.0, 2.0], [3.0, 5.0]])
    points, tolerances = stored(tmp_path, x), np.full((2, 2), 1e-5)
    asked = np.array([x[0] + 1e-7, x[0] + 1e-15])
    np.testing.assert_array_equal(points.snapped(asked, tolerances), [asked[0], x[0]])
    later = np.array([x[0] + 1e-15, x[0] + [0, 1e-8]])
    np.testing.assert_array_equal(points.snapped(later, tolerances), [x[0], later[1]])
