"""dPf/ds = −E[δ(g) ∂g/∂s], with ∂g/∂s paid for at a subsample of the points near the border.

The others stand in with the subsample's mean, and the subsample corrects that. Where ∂g/∂s varies
little along the border, a few dozen points then do the work of thousands.
"""

from collections.abc import Sequence

import numpy as np

from relfw.plugin import (
    Floats,
    Mask,
    ModelError,
    PfDerivative,
    Quantity,
    Run,
    Slopes,
    WeightedSample,
)
from relfw_plugins.sensitivities.supply import Points
from relfw_plugins.toolkit.sampling.designs import by_priority

_FIRST_POINTS, _LEAST_POINTS, _TRIAL_CALLS = 48, 12, 4
# The model's own derivatives come all at once, so the lesser ones can be made precise too.
_GIVEN_POINTS, _MOST_POINTS = 800, 50_000
_SUBSAMPLE_SHARE = 0.5  # of the error
# A gradient is inexact if it misses the changes in g by this share; at 15° it misses by 0.17.
_INEXACT, _MOST_COMPARED = 0.05, 200
TOO_FEW_CALLS = "max_calls leaves too few calls for it"


class Border:
    """Keeps what it has learnt of the model's derivatives from one sample to the next."""

    def __init__(self, run: Run, slopes: Slopes, target: float, method: str) -> None:
        self._run, self._slopes, self._target, self._method = run, slopes, target, method
        self._is_prepared = False
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []

    def prepare(
        self, quantities: Sequence[Quantity], near: WeightedSample, kernel: Floats, scale: float
    ) -> None:
        """Test the model's gradient, and choose the steps of differences."""
        if self._is_prepared:
            return
        self._is_prepared, evaluator = True, self._run.evaluator
        chances = _chances(np.abs(near.shares * kernel), _LEAST_POINTS)
        trial = near.only(np.argsort(self._run.rng.random(len(near)) / chances)[:_LEAST_POINTS])
        for quantity in quantities:
            if evaluator.remaining < _TRIAL_CALLS + _LEAST_POINTS:
                self.left_out[quantity.name] = TOO_FEW_CALLS
                continue
            try:
                self._slopes.prepare(quantity, trial.standard_points, trial.g, scale)
            except ModelError:
                if not isinstance(quantity.value, int):
                    raise
                self.left_out[quantity.name] = (
                    "the model fails if it is not whole; use 'finite-difference' with a whole step"
                )

    def findings(
        self, quantities: Sequence[Quantity], points: Points, near: WeightedSample, kernel: Floats
    ) -> dict[str, PfDerivative] | None:
        """None if the model's gradient proves inexact, so that it is no longer used."""
        quantities = [q for q in quantities if q.name not in self.left_out]
        if not quantities:
            return {}
        sizes = np.abs(near.shares * kernel)
        most = min(self._run.evaluator.remaining // self._slopes.cost(quantities), _MOST_POINTS)
        if most < min(_LEAST_POINTS, len(near)):
            return {}
        paid = _Subsample(self._run, self._slopes, quantities, near, sizes)
        if not self._is_exact(paid.grow(min(_FIRST_POINTS, most)), near.only(paid.chosen)):
            return None
        least = _GIVEN_POINTS if all(map(self._slopes.is_given, quantities)) else 0
        paid.grow(min(most, max(least, paid.needed(self._aim(points, near, kernel)))))
        found, terms = {}, -kernel[:, None] * paid.filled()
        for k, quantity in enumerate(quantities):
            if paid.known(k) >= min(_LEAST_POINTS, len(near)) / 2:
                found[quantity.name] = points.finding(near, terms[:, k], self._method)
            else:
                self.left_out[quantity.name] = "the model gave no finite derivative near the border"
        return found

    def _aim(self, points: Points, near: WeightedSample, kernel: Floats) -> float:
        value, error, _ = points.finding(near, kernel, self._method)
        return _SUBSAMPLE_SHARE * min(self._target, max((error or 0) / abs(value or 1), 0.005))

    def _is_exact(self, gradients: Floats, paid: WeightedSample) -> bool:
        """By the trapezoid rule between neighbours, which is exact for a quadratic."""
        if not gradients.size or len(paid) < _LEAST_POINTS:
            return True
        u, g = paid.standard_points[:_MOST_COMPARED], paid.g[:_MOST_COMPARED]
        with np.errstate(all="ignore"):
            slopes = paid.space.transform.pull_back(u, gradients[:_MOST_COMPARED])
            squares = (u**2).sum(axis=1)
            distances = squares[:, None] + squares - 2 * u @ u.T
            distances[distances < 1e-9 * squares] = np.inf
            other = distances.argmin(axis=1)
            steps = u[other] - u
            misses = g[other] - g - ((slopes + slopes[other]) * steps).sum(axis=1) / 2
            usual = np.linalg.norm(slopes, axis=1) * np.sqrt((steps**2).mean(axis=1))
            share = np.median(np.nan_to_num(np.abs(misses) / usual))
        if share <= _INEXACT:
            return True
        self._slopes.distrust_gradient()
        self._is_prepared = False
        return False


class _Subsample:
    """Each point has a ticket, and is paid for once its chance exceeds that."""

    def __init__(
        self,
        run: Run,
        slopes: Slopes,
        quantities: Sequence[Quantity],
        near: WeightedSample,
        sizes: Floats,
    ) -> None:
        self._slopes, self._quantities, self._near, self._sizes = slopes, quantities, near, sizes
        self._tickets = run.rng.random(len(near))
        self._chances = np.zeros(len(near))
        self._values = np.zeros((len(near), len(quantities)))
        self.chosen: Mask = np.zeros(len(near), bool)

    def grow(self, count: int) -> Floats:
        """To `count` points, by priority sampling. Returns the gradients of the new ones."""
        count = max(count, int(self.chosen.sum()))
        wanted, self._chances = by_priority(self._tickets, self._sizes, count)
        new = wanted & ~self.chosen
        self.chosen = self.chosen | new
        if not new.any():
            return np.empty((0, 0))
        u, g = self._near.standard_points[new], self._near.g[new]
        self._values[new], gradients = self._slopes.of_g(self._quantities, u, g)
        return gradients

    def known(self, column: int) -> int:
        return int(np.isfinite(self._values[self.chosen, column]).sum())

    def needed(self, error: float) -> int:
        """The points that give the largest derivative of each kind this relative error."""
        weights, means = self._weights(), self._means()
        variances = weights @ np.nan_to_num(self._values[self.chosen] - means) ** 2
        worst = max(
            variances[k] / (means[k] ** 2 + 1e-300) for k in largest(self._quantities, means)
        )
        return int(min(2 * worst / error**2, _MOST_POINTS))

    def filled(self) -> Floats:
        """A value for every point, whose expectation is its ∂g/∂s."""
        means = self._means()
        filled = np.tile(means, (len(self._near), 1))
        residuals = np.nan_to_num(self._values[self.chosen] - means)
        filled[self.chosen] += residuals / self._chances[self.chosen, None]
        return filled

    def _weights(self) -> Floats:
        weights = self._sizes[self.chosen] / self._chances[self.chosen]
        return np.asarray(weights / weights.sum())

    def _means(self) -> Floats:
        values, weights = self._values[self.chosen], self._weights()
        return np.asarray(
            weights @ np.nan_to_num(values) / (weights @ np.isfinite(values) + 1e-300)
        )


def largest(quantities: Sequence[Quantity], derivatives: Sequence[float] | Floats) -> list[int]:
    """The places of the most influential design parameter, and parameter of a law."""
    sizes = [abs(value) * q.unit for q, value in zip(quantities, derivatives, strict=True)]
    kinds = [[k for k, q in enumerate(quantities) if (q.column is None) == kind] for kind in (0, 1)]
    return [max(kind, key=sizes.__getitem__) for kind in kinds if kind]


def _chances(sizes: Floats, count: int) -> Floats:
    return np.asarray(np.clip(count * sizes / sizes.sum(), 1e-300, 1))
