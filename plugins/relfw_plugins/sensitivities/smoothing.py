"""The methods that smooth the Dirac at g = 0: the thesis's regression, and Lacaze's weak one."""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Positive, SensitivityEstimate, SensitivityMethod, SensitivityRequest
from relfw_plugins.sensitivities.depths import Depths
from relfw_plugins.sensitivities.diracs import Kernel, smoothed, width_holding
from relfw_plugins.sensitivities.extrapolation import Window, extrapolated
from relfw_plugins.sensitivities.rounds import Rounds
from relfw_plugins.sensitivities.supply import Points


@dataclass(frozen=True)
class Regression(SensitivityMethod):
    """Smooths at several widths and extrapolates to zero. For any parameter, after any sampling."""

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        def window(points: Points, depths: Depths) -> Window:
            return extrapolated(points.sample, depths, points.pf)

        return Rounds(request, "regression", window).findings()


@dataclass(frozen=True)
class Weak(SensitivityMethod):
    """Smooths at one width, as Lacaze et al. do.

    Attributes:
        alpha: the width holds this share of Pf, on both sides of g = 0 together.
        width: in the units of g, in place of that rule.
    """

    kernel: Kernel = "gaussian"
    alpha: Positive = 0.5
    width: Positive | None = None

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        return Rounds(request, "weak", self._window).findings()

    def _window(self, points: Points, depths: Depths) -> Window:
        sample, weights = points.sample, points.sample.shares
        width = self.width or width_holding(sample, self.alpha * min(points.pf, 1 - points.pf))
        kernel = smoothed(self.kernel, sample.g, max(width, 1e-300))
        # The paper has no measure of the bias; the regression gives one at no call.
        other = extrapolated(sample, depths, points.pf)
        gap = kernel.copy()
        gap[other.rows] -= other.kernel
        noise = sample.covariance((weights * gap)[:, None])[0, 0]
        bias = np.sqrt(max((weights @ gap) ** 2 - noise, 0)) / (abs(weights @ kernel) + 1e-300)
        rows = np.flatnonzero(kernel)
        return Window(rows, kernel[rows], float(np.hypot(bias, other.bias)))
