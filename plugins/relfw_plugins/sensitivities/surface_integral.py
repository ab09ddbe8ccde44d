"""The integral over the limit-state surface, dPf/ds = −E[δ(g) ∂g/∂s].

∂g/∂s is evaluated at a subsample of the points near the surface. Every point gets the subsample's
mean, and the subsample's residuals remove the bias of that. Where ∂g/∂s varies little along the
surface, a few dozen points then do the work of thousands.
"""

from collections.abc import Sequence

import numpy as np

from relfw.plugin import Floats, ModelError, PfDerivative, Quantity, Run, Slopes, WeightedSample
from relfw_plugins.sensitivities.samples import DEFAULT_COV, SampleEstimate
from relfw_plugins.toolkit.sampling.designs import priority_sample

_FIRST_POINTS, _LEAST_POINTS, _TRIAL_CALLS = 48, 12, 4
# The model's own derivatives come all at once, so the lesser ones can be made precise too.
_GIVEN_POINTS, _MOST_POINTS = 800, 50_000
_SUBSAMPLE_SHARE = 0.5  # of the error
# A gradient is inexact if it misses the changes in g by this share; at 15° it misses by 0.17.
_INEXACT, _MOST_COMPARED = 0.05, 200
TOO_FEW_CALLS = "max_calls leaves too few calls for it"


class SurfaceIntegral:
    """Keeps its finite-difference steps, and what it left out, from one sample to the next."""

    def __init__(self, run: Run, slopes: Slopes, method: str) -> None:
        self._run, self._slopes, self._method = run, slopes, method
        self._has_steps = False
        self.left_out: dict[str, str] = {}

    def derivatives(
        self,
        quantities: Sequence[Quantity],
        estimate: SampleEstimate,
        near: WeightedSample,
        dirac: Floats,
        g_scale: float,
    ) -> dict[str, PfDerivative] | None:
        """`dirac` is δ(g) at the points `near` the surface.

        Returns None if the model's gradient proves inexact. A second call then does without it.
        """
        sizes = np.abs(near.shares * dirac)
        if not self._has_steps:
            self._choose_steps(quantities, near, sizes, g_scale)
        quantities = [q for q in quantities if q.name not in self.left_out]
        if not quantities:
            return {}
        least = min(_LEAST_POINTS, len(near))
        most = min(self._run.evaluator.remaining // self._slopes.cost(quantities), _MOST_POINTS)
        if most < least:
            return {}
        subsample = _Subsample(self._run, self._slopes, quantities, near, sizes)
        gradients = subsample.grow(min(_FIRST_POINTS, most))
        if not _is_exact(gradients, near.only(subsample.chosen)):
            self._slopes.distrust_gradient()
            self._has_steps = False
            return None
        value, error, _ = estimate.derivative(near, dirac, self._method)
        cov = min(self._run.target_cov or DEFAULT_COV, max((error or 0) / abs(value or 1), 0.005))
        given = _GIVEN_POINTS if all(map(self._slopes.is_given, quantities)) else 0
        subsample.grow(min(most, max(given, subsample.size_for(_SUBSAMPLE_SHARE * cov))))
        found, terms = {}, -dirac[:, None] * subsample.imputed()
        for k, quantity in enumerate(quantities):
            if np.isfinite(subsample.values[subsample.chosen, k]).sum() >= least / 2:
                found[quantity.name] = estimate.derivative(near, terms[:, k], self._method)
            else:
                self.left_out[quantity.name] = (
                    "the model gave no finite derivative near the limit state"
                )
        return found

    def _choose_steps(
        self, quantities: Sequence[Quantity], near: WeightedSample, sizes: Floats, g_scale: float
    ) -> None:
        self._has_steps = True
        chances = np.clip(_LEAST_POINTS * sizes / sizes.sum(), 1e-300, 1)
        trial = near.only(np.argsort(self._run.rng.random(len(near)) / chances)[:_LEAST_POINTS])
        for quantity in quantities:
            if self._run.evaluator.remaining < _TRIAL_CALLS + _LEAST_POINTS:
                self.left_out[quantity.name] = TOO_FEW_CALLS
                continue
            try:
                self._slopes.prepare(quantity, trial.standard_points, trial.g, g_scale)
            except ModelError:
                if not isinstance(quantity.value, int):
                    raise
                self.left_out[quantity.name] = (
                    "the model fails if it is not whole; use 'finite-difference' with a whole step"
                )


def _is_exact(gradients: Floats, sample: WeightedSample) -> bool:
    """Whether the trapezoid rule on the gradients gives the change in g between neighbours."""
    if not gradients.size or len(sample) < _LEAST_POINTS:
        return True
    u, g = sample.standard_points[:_MOST_COMPARED], sample.g[:_MOST_COMPARED]
    with np.errstate(all="ignore"):
        slopes = sample.space.transform.pull_back(u, gradients[:_MOST_COMPARED])
        squares = (u**2).sum(axis=1)
        distances = squares[:, None] + squares - 2 * u @ u.T
        distances[distances < 1e-9 * squares] = np.inf
        other = distances.argmin(axis=1)
        steps = u[other] - u
        # The rule is exact for a quadratic, so curvature does not count against the gradient.
        misses = g[other] - g - ((slopes + slopes[other]) * steps).sum(axis=1) / 2
        usual = np.linalg.norm(slopes, axis=1) * np.sqrt((steps**2).mean(axis=1))
        return bool(np.median(np.nan_to_num(np.abs(misses) / usual)) <= _INEXACT)


class _Subsample:
    """The points at which ∂g/∂s is evaluated, by priority sampling in proportion to `sizes`."""

    def __init__(
        self,
        run: Run,
        slopes: Slopes,
        quantities: Sequence[Quantity],
        near: WeightedSample,
        sizes: Floats,
    ) -> None:
        self._slopes, self._quantities, self._near, self._sizes = slopes, quantities, near, sizes
        self._uniforms = run.rng.random(len(near))  # drawn once, so that growing drops no point
        self.values = np.zeros((len(near), len(quantities)))
        self.chosen = np.zeros(len(near), bool)

    def grow(self, count: int) -> Floats:
        """Extend it to `count` points. Returns the model's gradients at the new ones."""
        count = max(count, int(self.chosen.sum()))
        wanted, self._chances = priority_sample(self._uniforms, self._sizes, count)
        new = wanted & ~self.chosen
        self.chosen |= new
        if not new.any():
            return np.empty((0, 0))
        u, g = self._near.standard_points[new], self._near.g[new]
        self.values[new], gradients = self._slopes.of_g(self._quantities, u, g)
        return gradients

    def size_for(self, cov: float) -> int:
        """How many points give the leading derivatives this relative error."""
        weights, means, residuals = self._statistics()
        variances = weights @ residuals**2
        worst = max(
            variances[k] / (means[k] ** 2 + 1e-300) for k in leading(self._quantities, means)
        )
        return int(min(2 * worst / cov**2, _MOST_POINTS))

    def imputed(self) -> Floats:
        """A value for every point near the surface, whose expectation is its ∂g/∂s."""
        _, means, residuals = self._statistics()
        imputed = np.tile(means, (len(self._near), 1))
        imputed[self.chosen] += residuals / self._chances[self.chosen, None]
        return imputed

    def _statistics(self) -> tuple[Floats, Floats, Floats]:
        """The chosen points' weights, their mean ∂g/∂s by quantity, and their residuals."""
        weights = self._sizes[self.chosen] / self._chances[self.chosen]
        values, weights = self.values[self.chosen], weights / weights.sum()
        means = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values) + 1e-300)
        return weights, means, np.nan_to_num(values - means)


def leading(quantities: Sequence[Quantity], derivatives: Sequence[float] | Floats) -> list[int]:
    """The indices of the most influential parameter of a law, and design parameter."""
    sizes = [abs(value) * q.unit for q, value in zip(quantities, derivatives, strict=True)]
    kinds = [[k for k, q in enumerate(quantities) if (q.column is None) == kind] for kind in (0, 1)]
    return [max(kind, key=sizes.__getitem__) for kind in kinds if kind]
