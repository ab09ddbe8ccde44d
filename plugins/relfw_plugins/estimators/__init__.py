"""The built-in estimators."""

from relfw.plugin import Estimator, hookimpl
from relfw_plugins.estimators.auto import Auto
from relfw_plugins.estimators.elliptical_mis import EllipticalMIS
from relfw_plugins.estimators.monte_carlo import MonteCarlo


@hookimpl
def relfw_estimators() -> dict[str, type[Estimator]]:
    return {"auto": Auto, "elliptical-mis": EllipticalMIS, "monte-carlo": MonteCarlo}
