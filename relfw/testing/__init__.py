"""Conformance checks for plugins. Each raises an AssertionError that says what is wrong.

They are repeatable. A sound plugin fails a check by chance for at most `FALSE_ALARM` of seeds.
"""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError("relfw.testing needs hypothesis; install it, or relfw's extra 'testing'.")

from relfw.testing.distributions import check_distribution
from relfw.testing.estimators import check_estimator
from relfw.testing.providers import check_provider
from relfw.testing.samplers import check_sampler
from relfw.testing.verdicts import FALSE_ALARM

__all__ = [
    "FALSE_ALARM",
    "check_distribution",
    "check_estimator",
    "check_provider",
    "check_sampler",
]
