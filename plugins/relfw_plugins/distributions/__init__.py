"""The built-in distributions and copulas.

A model that refers to one of these objects has it in its cache fingerprint. In an editable install
that takes in the code and docstrings of its methods and of all that they call, the CSV readers too.
"""

import sys
from collections.abc import Callable

from relfw.plugin import Copula, Law, hookimpl
from relfw_plugins.distributions.copulas.archimedean import Clayton, Frank, Gumbel
from relfw_plugins.distributions.copulas.bernstein import Bernstein
from relfw_plugins.distributions.copulas.elliptical import gaussian, student
from relfw_plugins.distributions.counts import discrete
from relfw_plugins.distributions.elliptical import multivariate_normal, multivariate_student
from relfw_plugins.distributions.fields import field
from relfw_plugins.distributions.from_openturns import OpenTurnsCopula, as_law, is_openturns
from relfw_plugins.distributions.measured import data
from relfw_plugins.distributions.mixtures import mixture
from relfw_plugins.distributions.parametric import ALIASES, LAWS


@hookimpl
def relfw_distributions() -> dict[str, Callable[..., Law]]:
    return {
        **LAWS,
        "discrete": discrete,
        "data": data,
        "mixture": mixture,
        "field": field,
        "multivariate-normal": multivariate_normal,
        "multivariate-student": multivariate_student,
    }


@hookimpl
def relfw_copulas() -> dict[str, Callable[..., Copula]]:
    return {
        "gaussian": gaussian,
        "student": student,
        "clayton": Clayton,
        "gumbel": Gumbel,
        "frank": Frank,
        "bernstein": Bernstein,
        "openturns": OpenTurnsCopula,
    }


@hookimpl(tryfirst=True)  # so that no plugin changes what a built-in name means
def relfw_find_distribution(name: str) -> Callable[..., Law] | None:
    if name in ALIASES:
        return LAWS[ALIASES[name]]
    from relfw_plugins.distributions.from_scipy import named  # scipy.stats is slow to import

    return named(name)


@hookimpl
def relfw_adapt_distribution(law: object) -> Law | None:
    if is_openturns(law):
        return as_law(law)
    # scipy.stats is slow to import, and whoever holds one of its laws has imported it.
    if "scipy.stats" not in sys.modules:
        return None
    from relfw_plugins.distributions.from_scipy import FROZEN_NORMAL, FROZEN_STUDENT, as_marginal

    if isinstance(law, FROZEN_NORMAL):
        return multivariate_normal(law.mean, law.cov)
    if isinstance(law, FROZEN_STUDENT):
        return multivariate_student(law.loc, law.shape, law.df)
    return as_marginal(law)
