"""Discrete laws: from a list of values, or from one of SciPy's laws over whole numbers."""

import math
from collections.abc import Set
from typing import Any

import numpy as np

from relfw.plugin import Discrete, Floats, InputError, Marginal, from_table
from relfw_plugins.distributions.columns import Numbers
from relfw_plugins.distributions.quantiles import quietly

MAX_VALUES = 1_000_000
_NEGLIGIBLE = 1e-40


class _Cut(Discrete):
    """A law with a tail too long to list. Its last value stands for all beyond."""

    def __init__(self, values: Floats, weights: Floats, lost: float) -> None:
        super().__init__(values, weights)
        self._lost = lost

    def caveat(self, pf: float) -> str | None:
        if self._lost < pf / 100:
            return None
        return (
            f"Its tail is cut at {MAX_VALUES:,} values, so failure among the remaining "
            f"{self._lost:.0e} of its probability is missed; a continuous distribution has no such "
            "limit."
        )


def discrete(values: Any, probabilities: Any = None) -> Marginal:
    """Listed values with their probabilities, which are equal unless given."""
    if probabilities is not None and (isinstance(values, Set) or isinstance(probabilities, Set)):
        raise InputError("A set has no order to pair values with probabilities; give lists.")
    return from_table(
        _listed, {"values": values, "probabilities": probabilities}, "the distribution"
    )


def _listed(values: Numbers, probabilities: Numbers | None) -> Marginal:
    if not values:
        raise InputError("values is empty; list what the input can be.")
    if len(values) > MAX_VALUES:
        raise InputError(
            f"There are {len(values):,} values and the limit is {MAX_VALUES:,}; merge close ones, "
            "or give a continuous distribution."
        )
    if probabilities is None:
        return Discrete(values, np.ones(len(values)))
    if len(probabilities) != len(values):
        raise InputError(
            f"There are {len(values)} values and {len(probabilities)} probabilities; give one each."
        )
    if not 0 <= min(probabilities) <= max(probabilities) <= 1:
        raise InputError("probabilities should each lie from 0 to 1; 5% is 0.05.")
    # Thirds may be typed as 0.333.
    if abs(math.fsum(probabilities) - 1) > 1.001e-3:
        raise InputError(f"probabilities add up to {math.fsum(probabilities):.6g}; make that 1.")
    return Discrete(values, probabilities)


def enumerated(law: Any, shift: float) -> Marginal:
    """List a discrete SciPy law, frozen or new-style, outwards from its median."""
    if hasattr(getattr(law, "dist", None), "xk"):
        return Discrete(law.dist.xk + shift, law.dist.pk)
    median = quietly(lambda _: [law.median()], np.zeros(1))[0]
    lower, upper = law.support()
    span = 16
    while math.isfinite(median):
        values = np.arange(max(lower, median - span), min(upper, median + span) + 1)
        weights = np.nan_to_num(quietly(law.pmf, values))
        is_open = np.array([values[0] > lower, values[-1] < upper])
        if weights[[0, -1]][is_open].sum() < _NEGLIGIBLE and weights.sum() > 1 - 1e-6:
            return Discrete(values + shift, weights)
        if len(values) >= MAX_VALUES:
            lost = 1 - math.fsum(weights)
            if lost > 1e-3:
                break
            weights[-1] += max(lost, 0.0)
            return _Cut(values + shift, weights, max(lost, 1e-16))
        if not is_open.any():
            break
        span = min(4 * span, MAX_VALUES)
    raise InputError(
        f"This discrete distribution cannot be listed within the limit of {MAX_VALUES:,} values; "
        "check its parameters, or give a continuous distribution."
    )
