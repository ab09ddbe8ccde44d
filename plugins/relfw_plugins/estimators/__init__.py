"""The built-in estimators."""

from relfw.plugin import Estimator, hookimpl
from relfw_plugins.estimators.active_learning import ActiveLearning
from relfw_plugins.estimators.auto import Auto
from relfw_plugins.estimators.bancs import BANCS
from relfw_plugins.estimators.binary import Binary
from relfw_plugins.estimators.cross_entropy import NAIS, CrossEntropy
from relfw_plugins.estimators.design_point_is import DesignPointIS
from relfw_plugins.estimators.elliptical_mis import EllipticalMIS
from relfw_plugins.estimators.form import FORM, SORM
from relfw_plugins.estimators.lines import Directional, LineSampling
from relfw_plugins.estimators.monte_carlo import MonteCarlo
from relfw_plugins.estimators.radial_is import RadialIS
from relfw_plugins.estimators.subset import Subset


@hookimpl
def relfw_estimators() -> dict[str, type[Estimator]]:
    return {
        "active-learning": ActiveLearning,
        "auto": Auto,
        "bancs": BANCS,
        "binary": Binary,
        "cross-entropy": CrossEntropy,
        "design-point-is": DesignPointIS,
        "directional": Directional,
        "elliptical-mis": EllipticalMIS,
        "form": FORM,
        "line": LineSampling,
        "monte-carlo": MonteCarlo,
        "nais": NAIS,
        "radial-is": RadialIS,
        "sorm": SORM,
        "subset": Subset,
    }
