"""The methods that smooth the Dirac at g = 0: Chiron's regression, and Lacaze's weak approach.

Each name has its own route:

- ∂g/∂s comes from `parameter_gradient`, a formula, or a solver's gradient reader. Otherwise it is a
  difference, at a subsample of the points near g = 0 that is often under a hundred. The step
  changes g by a twentieth of its usual depth in failure, and is at most 1% of the parameter.
- Laws go through the model's gradient if it has one, and otherwise by the score. A gradient that
  disagrees with the sample's own values of g is not used.
- Labels, steps and jumps leave no points near g = 0. Laws then go by the score, and the rest by
  `finite-difference`.
- A thin sample, of under 150 effective failures, is replaced by 250 to 500 fresh points, and more
  until the target is met. `auto` places them, after learning the border first if another method
  made the result. `auto`'s own sample is nearly always thin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from relfw.plugin import (
    ERROR_G,
    Floats,
    Positive,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
)
from relfw_plugins.sensitivities.extrapolation import SmoothedDirac, extrapolated_dirac
from relfw_plugins.sensitivities.samples import SampleEstimate
from relfw_plugins.sensitivities.scaling import ScaledLimitState
from relfw_plugins.sensitivities.sequential import SequentialEstimation

Kernel = Literal["gaussian", "truncated-gaussian", "sinc", "bump", "poisson"]

_BUMP_AREA = 0.443993816168079


def _gaussian(y: Floats) -> Floats:
    return np.asarray(np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi) * (np.abs(y) < 5))


# The five approximations of the Dirac in Lacaze et al. (2015), at a width of 1.
KERNELS: dict[Kernel, Callable[[Floats], Floats]] = {
    "gaussian": _gaussian,
    "truncated-gaussian": lambda y: _gaussian(y) * (np.abs(y) <= 1) / (2 * special.ndtr(1) - 1),
    "sinc": lambda y: np.sinc(y / np.pi) / np.pi,
    "bump": lambda y: np.exp(-1 / np.maximum(1 - y**2, 1e-300)) / _BUMP_AREA,
    "poisson": lambda y: 1 / (np.pi * (1 + y**2)),
}


@dataclass(frozen=True)
class Regression(SensitivityMethod):
    """Smooths at several widths and extrapolates to zero. For any parameter, after any sampling."""

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        return SequentialEstimation(request, "regression", extrapolated_dirac).run()


@dataclass(frozen=True)
class Weak(SensitivityMethod):
    """Smooths at one width, as Lacaze et al. do.

    Attributes:
        alpha: the kernel width holds this share of Pf, on both sides of g = 0 together.
        width: the kernel width in the units of g, in place of that rule.
    """

    kernel: Kernel = "gaussian"
    alpha: Positive = 0.5
    width: Positive | None = None

    def differentiate(self, request: SensitivityRequest) -> SensitivityEstimate:
        return SequentialEstimation(request, "weak", self._dirac).run()

    def _dirac(self, estimate: SampleEstimate, scaled: ScaledLimitState) -> SmoothedDirac:
        sample, weights = estimate.sample, estimate.sample.shares
        width = max(self.width or self._width_from_alpha(estimate), 1e-300)
        with np.errstate(over="ignore"):
            y = np.clip(sample.g / width, -1e100, 1e100)
        values = KERNELS[self.kernel](y) * (np.abs(sample.g) < ERROR_G) / width
        # The paper has no measure of the bias. The gap to the regression gives one for no call.
        regression = extrapolated_dirac(estimate, scaled)
        gap = values.copy()
        gap[regression.rows] -= regression.values
        noise = sample.covariance((weights * gap)[:, None])[0, 0]
        bias = np.sqrt(max((weights @ gap) ** 2 - noise, 0)) / (abs(weights @ values) + 1e-300)
        rows = np.flatnonzero(values)
        return SmoothedDirac(rows, values[rows], float(np.hypot(bias, regression.bias)))

    def _width_from_alpha(self, estimate: SampleEstimate) -> float:
        sample, probability = estimate.sample, self.alpha * min(estimate.pf, 1 - estimate.pf)
        order = np.argsort(np.abs(sample.g))
        row = np.searchsorted(np.exp(sample.log_weights[order]).cumsum(), probability * (1 - 1e-9))
        return float(np.abs(sample.g[order[min(int(row), len(order) - 1)]]))
