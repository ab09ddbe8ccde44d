import numpy as np
import pytest

from relfw_plugins.estimators.auto.calibration import Calibration
from relfw_plugins.estimators.auto.pooled import PooledRounds
from relfw_plugins.estimators.auto.strata import Round


def test_an_exact_mode_beside_a_rough_one_is_not_taken_for_far_outliers():
    rng = np.random.default_rng(0)
    positions = rng.uniform(-1.5, 1.5, 600)
    errors = np.where(np.arange(600) % 2, 0.0, 0.3 * rng.standard_normal(600))
    calibration = Calibration.about(0.2).given_residuals(errors)
    calibration = calibration.given(positions, positions + errors < 0)
    near, far = calibration.chances(np.array([0.2, 1.5]))
    assert near > 0.05  # it is 0.13
    assert far < 1e-4  # it is 1e-7


def test_the_truncated_mass_is_half_of_what_heavy_safe_draws_should_hold_above_the_limit():
    weights, positions = np.array([1.0, 0.02, 0.525]), np.array([-1.0, 0.1, 1.0])
    rows, g, chances = np.arange(3), np.array([-1.0, 1, 1]), np.array([1, 0.4, 0.02])
    pooled = PooledRounds(1)
    pooled.add(Round(np.zeros((3, 1)), rows, positions, weights, rows, g, g, chances), 0.05, 0.05)
    assert pooled.truncated_mass(0.05) == pytest.approx(0.02 * 0.5 / 2)
