"""Checks of a law's map from standard normal points."""

from typing import Any

import cloudpickle
import numpy as np
from scipy import special

from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Marginal
from relfw.inputs.named import distribution
from relfw.support.arrays import Floats
from relfw.testing.verdicts import for_all, points, require

_REACH = 8.0  # the normal score with a tail probability of 6e-16
_SLOPE_REACH, _STEP = 4.0, 1e-5
_EXAMPLES = 30


def check_distribution(
    name: Any, /, *, reference: Any = None, seed: int = 0, **parameters: object
) -> None:
    """Check a law's values, slopes, tails and moments. The arguments are `relfw.distribution`'s.

    Args:
        reference: a SciPy law that it must equal, in both tails.
    """
    given = distribution(name, **parameters)  # type: ignore[arg-type]
    law = given if isinstance(given, Law) else Joint(given)
    for_all(points(law.dimension, _REACH, 20), _EXAMPLES, seed, lambda u: _check_values(law, u))
    if not law.discrete:
        batches = points(law.dimension, _SLOPE_REACH, 20)
        for_all(batches, _EXAMPLES, seed, lambda u: _check_slopes(law, u))
    if isinstance(law, Marginal):
        _check_marginal(law)
    if reference is not None:
        u = np.linspace(-_REACH, _REACH, 65)
        tails = special.ndtr(-np.abs(u))
        names = ("ppf", "isf") if hasattr(reference, "ppf") else ("icdf", "iccdf")
        true = np.where(u < 0, *(getattr(reference, side)(tails) for side in names))
        wrong = ~np.isclose(law.to_inputs(u[:, None])[:, 0], true, 1e-6, 1e-9 * np.ptp(true[28:37]))
        require(not wrong.any(), f"It differs from the reference at the normal scores {u[wrong]}.")


def _check_values(law: Law, u: Floats) -> None:
    before = u.copy()
    x = law.to_inputs(u)
    require(np.array_equal(u, before), "to_inputs changed its argument; return a new array.")
    require(not np.shares_memory(x, u), "to_inputs returned its argument; return a new array.")
    require(x.shape == (len(u), law.size), f"to_inputs gave the shape {x.shape} for {u.shape}.")
    require(np.isfinite(x).all(), f"to_inputs is not finite at {u[~np.isfinite(x).all(axis=1)]}.")
    alone = np.vstack([law.to_inputs(row[None]) for row in u])
    require(_close(alone, x, 1e-9), "A point's value depends on the other points of its batch.")
    copy = cloudpickle.loads(cloudpickle.dumps(law))
    require(np.array_equal(copy.to_inputs(u), x), "A pickled copy gives other values.")


def _check_slopes(law: Law, u: Floats) -> None:
    """Checks one random direction. A slope between the one-sided differences passes, for kinks."""
    rng = np.random.default_rng(0)
    direction, by_inputs = rng.standard_normal(u.shape), rng.standard_normal((len(u), law.size))
    behind, here, ahead = (law.to_inputs(u + k * _STEP * direction) for k in (-1, 0, 1))
    sides = (np.array([here - behind, ahead - here]) * by_inputs).sum(axis=2) / _STEP
    claimed = (law.pull_back(u, by_inputs) * direction).sum(axis=1)
    slack = 1e-3 * np.abs(sides).max(axis=0) + 1e-14 * np.abs(here * by_inputs).sum(axis=1) / _STEP
    wrong = ~((sides.min(axis=0) - slack <= claimed) & (claimed <= sides.max(axis=0) + slack))
    require(
        not wrong.any(),
        f"Its slope (or pull_back) is not the derivative of to_inputs at {u[wrong][:1]}.",
    )


def _check_marginal(law: Marginal) -> None:
    u = np.linspace(-_REACH, _REACH, 1601)[:, None]
    x = law.to_inputs(u)
    rounding = 1e-12 * np.maximum(np.abs(x[1:]), np.median(np.abs(x)))
    falls = u[1:][np.diff(x, axis=0) < -rounding]
    require(not len(falls), f"to_inputs falls at the score {falls[:1]}; it must be a quantile.")
    stacked = law.stack([law, law]).to_inputs(np.hstack([u, -u]))
    require(
        _close(stacked, np.hstack([x, x[::-1]]), 1e-9),
        "Its maps must act element by element, on any number of columns.",
    )
    (mean, std), (true_mean, true_std) = law.moments(), Marginal.moments(law)
    if np.isfinite([true_mean, true_std]).all():
        tolerance = true_std * (0.02 if law.discrete else 1e-3)  # quadrature is rough on steps
        require(
            max(abs(mean - true_mean), abs(std - true_std)) <= tolerance + 1e-12 * abs(true_mean),
            f"Its moments are {mean:.6g} and {std:.6g}, but those of to_inputs are "
            f"{true_mean:.6g} and {true_std:.6g}.",
        )


def _close(one: Floats, other: Floats, share: float) -> bool:
    return np.allclose(one, other, share, share * np.median(np.abs(other)))
