"""What the tests share. Each statistical check raises a false alarm less than once in 10,000."""

import numpy as np
from scipy import stats

import relfw
from relfw.registry.plugins import registry

FALSE_ALARM = 1e-4
SIGMAS = 4.0
METHODS = {entry.name: entry.factory for entry in registry().entries["method"].values()}
APPROXIMATIONS = ("form", "sorm")
WITHOUT_SAMPLE = (*APPROXIMATIONS, "active-learning")


def normals(dimension):
    return relfw.distribution("normal", mean=0, std=1, size=dimension)


def assert_agrees(result, pf):
    """The estimate is within its own error of the truth, and that error is small."""
    assert result.converged, result
    assert result.cov < 0.051
    assert abs(np.log(result.pf / pf)) < SIGMAS * result.cov, (result, pf)


def assert_honest(results, pf):
    """Over many runs, there is no bias beyond noise and the intervals cover."""
    assert stats.ttest_1samp([result.pf for result in results], pf).pvalue > FALSE_ALARM
    covered = sum(result.ci[0] <= pf <= result.ci[1] for result in results)
    assert covered >= stats.binom.ppf(FALSE_ALARM, len(results), 0.95)


class Counted:
    """A function of the whole array that counts the points it gets."""

    def __init__(self, function):
        self.function = function
        self.points = 0

    def __call__(self, x):
        self.points += len(x)
        return self.function(x)
