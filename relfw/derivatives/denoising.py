"""Empirical Bayes for many noisy figures, of which most may be zero, or all alike."""

import math
from collections.abc import Callable

import numpy as np

from relfw.support.arrays import Floats

_MOST_ATOMS, _PASSES = 200, 100
# Zero starts with as much evidence as this many figures, so that a lone one must earn its place.
_ZERO_WEIGHT = 1.0


def posterior(values: Floats, errors: Floats, of: Callable[[Floats], Floats]) -> Floats:
    """The expected `of` of each true value, under the prior that best explains them all.

    If all but a few are noise, those few stand as they are. Otherwise the prior is Kiefer and
    Wolfowitz's (1956), found by EM on zero and the values themselves.
    """
    scores = values / errors
    stands_out = np.abs(scores) > math.sqrt(2 * math.log(len(values))) + 1
    rest = scores[~stands_out]
    if _is_noise(rest):
        return np.where(stands_out, of(values), of(np.zeros(1)))
    ordered = np.sort(values)
    even = np.linspace(ordered[0], ordered[-1], _MOST_ATOMS)
    atoms = np.append(0.0, ordered if len(values) <= _MOST_ATOMS else even)
    squares = ((values[:, None] - atoms) / errors[:, None]) ** 2
    likelihoods = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
    prior = np.append(len(atoms), np.ones(len(atoms) - 1))
    for _ in range(_PASSES):
        prior = prior * (1 / (likelihoods @ prior + 1e-300) @ likelihoods)
        prior[0] += _ZERO_WEIGHT
    return np.asarray(likelihoods @ (prior * of(atoms)) / (likelihoods @ prior + 1e-300))


def _is_noise(scores: Floats) -> bool:
    """Errors that are a little too small should not make noise pass for many small effects."""
    count = max(len(scores), 1)
    is_centred = abs(scores.sum()) / count < 0.2 + 3 / math.sqrt(count)
    return bool(is_centred and scores @ scores / count < 1.2 + 3 * math.sqrt(2 / count))
