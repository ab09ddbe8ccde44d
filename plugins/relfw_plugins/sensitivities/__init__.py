"""The built-in sensitivity methods."""

from relfw.plugin import SensitivityMethod, hookimpl
from relfw_plugins.sensitivities.differences import FiniteDifference
from relfw_plugins.sensitivities.form import FormSensitivity
from relfw_plugins.sensitivities.lines import DirectionalSensitivity, LineSensitivity
from relfw_plugins.sensitivities.score import Score
from relfw_plugins.sensitivities.smoothing import Regression, Weak


@hookimpl
def relfw_sensitivities() -> dict[str, type[SensitivityMethod]]:
    return {
        "regression": Regression,
        "weak": Weak,
        "score": Score,
        "form": FormSensitivity,
        "line": LineSensitivity,
        "directional": DirectionalSensitivity,
        "finite-difference": FiniteDifference,
    }
