"""The built-in sensitivity methods."""

from relfw.plugin import SensitivityMethod, hookimpl
from relfw_plugins.sensitivities.differences import FiniteDifference
from relfw_plugins.sensitivities.form import FirstOrder
from relfw_plugins.sensitivities.lines import AlongLines, AlongRays
from relfw_plugins.sensitivities.score import Score
from relfw_plugins.sensitivities.smoothing import Regression, Weak


@hookimpl
def relfw_sensitivities() -> dict[str, type[SensitivityMethod]]:
    return {
        "regression": Regression,
        "weak": Weak,
        "score": Score,
        "form": FirstOrder,
        "line": AlongLines,
        "directional": AlongRays,
        "finite-difference": FiniteDifference,
    }
