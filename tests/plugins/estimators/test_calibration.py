import numpy as np

from relfw_plugins.estimators.auto.calibration import Calibration


def test_an_exact_mode_beside_a_rough_one_is_not_taken_for_far_outliers():
    rng = np.random.default_rng(0)
    positions = rng.uniform(-1.5, 1.5, 600)
    errors = np.where(np.arange(600) % 2, 0.0, 0.3 * rng.standard_normal(600))
    calibration = Calibration.about(0.2).given_residuals(errors)
    calibration = calibration.given(positions, positions + errors < 0)
    near, far = calibration.chances(np.array([0.2, 1.5]))
    assert near > 0.05  # it is 0.13
    assert far < 1e-4  # it is 1e-7
