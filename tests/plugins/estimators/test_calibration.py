import numpy as np
import pytest

from relfw_plugins.estimators.auto.calibration import Calibration
from relfw_plugins.estimators.auto.pooled import PooledRounds
from relfw_plugins.estimators.auto.strata import Round


@pytest.mark.parametrize("one_in", [2, 7])
def test_an_exact_mode_beside_a_rough_one_is_not_taken_for_far_outliers(one_in):
    rng = np.random.default_rng(0)
    positions = rng.uniform(-1.5, 1.5, 600)
    errors = np.where(np.arange(600) % one_in, 0.0, 0.3 * rng.standard_normal(600))
    calibration = Calibration.about(0.2).given_residuals(errors)
    calibration = calibration.given(positions, positions + errors < 0)
    near, far = calibration.chances(np.array([0.2, 1.5]))
    assert near > 0.1 / one_in  # it is 0.25 / one_in
    assert far < 1e-4  # it is 1e-7


def round_with(pf):
    rows, sides = np.arange(2), np.array([-1.0, 1.0])
    return Round(np.zeros((2, 1)), rows, sides, np.array([pf, 1 - pf]), rows, sides, sides)


@pytest.mark.parametrize(("planned_cov", "pooled_pf"), [(0.05, 1e-5), (1.0, 1e-4)])
def test_a_far_lower_round_overrules_only_if_it_was_planned_to_be_accurate(planned_cov, pooled_pf):
    pooled = PooledRounds(1)
    pooled.add(round_with(1e-4), 0.1, 1e-5)
    pooled.add(round_with(1e-5), planned_cov, 1e-5)
    assert pooled.pf == pytest.approx(pooled_pf, rel=0.02)


def test_the_truncated_mass_is_half_of_what_heavy_safe_draws_should_hold_above_the_limit():
    weights, positions = np.array([1.0, 0.02, 0.525]), np.array([-1.0, 0.1, 1.0])
    rows, g, chances = np.arange(3), np.array([-1.0, 1, 1]), np.array([1, 0.4, 0.02])
    pooled = PooledRounds(1)
    pooled.add(Round(np.zeros((3, 1)), rows, positions, weights, rows, g, g, chances), 0.05, 0.05)
    assert pooled.truncated_mass(0.05) == pytest.approx(0.02 * 0.5 / 2)
