"""The sparse quadratic, on a table of many members."""

import numpy as np
import pytest

from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.quadratic import FEW_MARGINS, MANY_MARGINS, Quadratic
from relfw_plugins.toolkit.surrogates.ridge import Ridge
from relfw_plugins.toolkit.surrogates.training import Table, TrainingSet


def members(u):
    """Each has two inputs of its own, and all share the last."""
    first, second = np.hsplit(u[:, :-1], 2)
    return 3 - first - 0.5 * second - 0.2 * first * second - 0.3 * u[:, -1:]


def fitted(u, sizes):
    margins = members(u)
    table = Table(np.arange(len(u)), margins, np.ones(margins.shape[1]))
    data = TrainingSet(u, margins.min(axis=1), OwnUnits.none(), 1.0, table, u[:0], u[:0], 0.1, 99.0)
    return Quadratic(Ridge(), sizes).fit(data)


def test_every_one_of_sixty_members_is_learnt():
    u, fresh = np.random.default_rng(0).standard_normal((2, 300, 121))
    errors = fitted(u, MANY_MARGINS).predict(fresh)[0] - members(fresh).min(axis=1)
    assert errors.std() < 0.1 * members(fresh).min(axis=1).std()


def test_a_table_of_few_members_is_fitted_in_one_way_only():
    u = np.random.default_rng(0).standard_normal((100, 9))
    assert fitted(u, FEW_MARGINS) is not None
    assert fitted(u, MANY_MARGINS) is None


def test_the_gradients_are_those_of_the_scores():
    u = np.random.default_rng(0).standard_normal((100, 9))
    fit, steps = fitted(u, FEW_MARGINS), 1e-4 * np.eye(9)
    rises = [fit.predict(u[:10] + h)[1] - fit.predict(u[:10] - h)[1] for h in steps]
    assert fit.gradients(u[:10]) == pytest.approx(np.transpose(rises) / 2e-4, abs=0.05)
