"""The built-in laws."""

import sys
from collections.abc import Callable

from relfw.plugin import Law, hookimpl
from relfw_plugins.distributions.elliptical import multivariate_normal, multivariate_student
from relfw_plugins.distributions.gaussian import lognormal, normal


@hookimpl
def relfw_distributions() -> dict[str, Callable[..., Law]]:
    return {
        "normal": normal,
        "lognormal": lognormal,
        "multivariate-normal": multivariate_normal,
        "multivariate-student": multivariate_student,
    }


@hookimpl
def relfw_adapt_distribution(law: object) -> Law | None:
    # scipy.stats is slow to import, and whoever holds one of its laws has imported it.
    if "scipy.stats" not in sys.modules:
        return None
    from relfw_plugins.distributions.from_scipy import adapt

    return adapt(law)
