"""Ranks points by their score over the error that is usual for their failure mode.

A surrogate may be exact in one mode and rough in another. Ranked by score alone, every mode would
take the calls that the roughest needs. Modes are told apart by the direction of the surrogate's
gradient, and a kernel regression on that direction gives the error.
"""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.toolkit.surrogates.nearest import in_parts, unit_rows
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate

_LEAST_RUNS, _MOST_RUNS = 12, 300
_NEAR, _LEAST_ERROR = 1.0, 0.003  # in standard deviations
_CONCENTRATION = 8.0  # of the von Mises and Fisher kernel
_PRIOR = 0.3  # the weight of the overall error, against that of a usual run's neighbours
_FLOOR = 0.03  # of the overall variance, since a mode's runs may all be lucky
_LEAST_GAIN = 4.0  # in the log likelihood of the runs, each left out in turn


def score_errors(surrogate: Surrogate, u: Floats, g: Floats) -> tuple[Floats, Floats]:
    """The runs' scores, and what their values of g would add to them."""
    values, scores = surrogate.predict(u)
    steps = 0.05 * unit_rows(surrogate.gradients(u))
    rises, climbs = np.subtract(surrogate.predict(u + steps), surrogate.predict(u - steps))
    with np.errstate(all="ignore"):
        return scores, (g - values) * np.nan_to_num(climbs / rises)


class LocalErrors:
    """Those of the latest runs near the limit state, each by a surrogate that had not seen it."""

    def __init__(self, dimension: int) -> None:
        self._u, self._errors = np.empty((0, dimension)), np.empty(0)

    def add(self, surrogate: Surrogate, u: Floats, g: Floats) -> None:
        scores, errors = score_errors(surrogate, u, g)
        near = np.flatnonzero(np.abs(scores) < _NEAR)
        near = near[:: 1 + len(near) // (_MOST_RUNS + 1)]  # a batch is in the order of rank
        self._u = np.vstack([self._u, u[near]])[-_MOST_RUNS:]
        sizes = np.minimum(np.abs(errors[near]), _NEAR) + _LEAST_ERROR
        self._errors = np.append(self._errors, sizes)[-_MOST_RUNS:]

    def ranking(self, surrogate: Surrogate) -> Surrogate:
        """The surrogate itself, unless the errors clearly differ from mode to mode."""
        if len(self._errors) < _LEAST_RUNS:
            return surrogate
        known = unit_rows(surrogate.gradients(self._u))
        squares = self._errors**2 / np.mean(self._errors**2) + _FLOOR
        kernel = _kernel(known, known)
        prior = _PRIOR * float(kernel.sum(axis=1).mean())
        np.fill_diagonal(kernel, 0)
        sizes, scales = np.sqrt(squares), _scales(kernel, squares, prior)
        # Laplace's likelihood, which a few outliers do not rule.
        gain = np.log(sizes.mean() / np.mean(sizes / scales) / scales).sum()
        return _Scaled(surrogate, known, squares, prior) if gain > _LEAST_GAIN else surrogate


@dataclass(frozen=True, eq=False)
class _Scaled:
    inner: Surrogate
    known: Floats
    squares: Floats
    prior: float

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        values, scores = self.inner.predict(u)
        return values, scores / self._scales(self.inner.gradients(u))

    def gradients(self, u: Floats) -> Floats:
        """Exact on the limit state."""
        slopes = self.inner.gradients(u)
        return np.asarray(slopes / self._scales(slopes)[:, None])

    def _scales(self, slopes: Floats) -> Floats:
        parts = in_parts(unit_rows(slopes), len(self.known))
        return np.concatenate(
            [_scales(_kernel(part, self.known), self.squares, self.prior) for part in parts]
        )


def _kernel(directions: Floats, known: Floats) -> Floats:
    cosines = directions.astype(np.float32) @ known.T.astype(np.float32)
    return np.asarray(np.exp(_CONCENTRATION * (cosines - 1)))


def _scales(kernel: Floats, squares: Floats, prior: float) -> Floats:
    return np.asarray(np.sqrt((kernel @ squares + prior) / (kernel.sum(axis=1) + prior)))
