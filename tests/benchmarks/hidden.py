"""A visible plane beside a region that leaves no trace in g until it is all but reached.

In most of them the hidden region holds over 80% of Pf. Either g plunges there, or the model
collapses and gives one value for all of it.
"""

from dataclasses import dataclass

import numpy as np
from family import Case, paraboloid, tail

import relfw

_VISIBLE = 4.4


def _with_visible(pf):
    return pf + tail(_VISIBLE) * (1 - pf)


def plunging(dimension, shape, gradient=False):
    """`shape` makes a margin, of at most about 1, of the distance from the hidden plane."""

    def g(y):
        return np.minimum((_VISIBLE - y[:, 0]) / 5, shape(4 - y[:, 1]))

    return Case(dimension, g, _with_visible(tail(4)), gradient)


@dataclass(frozen=True)
class Collapse:
    """g is `code` where `collapses` says so. With `members`, it is a table of as many margins."""

    dimension: int
    collapses: object
    hidden_pf: float
    code: float = -np.inf
    members: int = 0
    is_turned: bool = True

    @property
    def pf(self):
        return _with_visible(self.hidden_pf)

    def problem(self, seed):
        d, rng = self.dimension, np.random.default_rng([seed, 1])
        rotation = np.linalg.qr(rng.standard_normal((d, d)))[0] if self.is_turned else np.eye(d)

        def g(x):
            y = x @ rotation
            margins = np.column_stack([_VISIBLE - y[:, 0], 8 - y[:, 4 : 3 + self.members]])
            margins[self.collapses(y[:, 1:])] = self.code
            return margins if self.members else margins[:, 0]

        inputs = relfw.distribution("normal", mean=0, std=1, size=d)
        return relfw.Problem(inputs, g, system="series" if self.members else None)


def _exponential(distance):
    return -np.expm1(np.minimum(-4 * distance, 700))


def _reciprocal(distance):
    return 1 - 1 / np.maximum(1 + 4 * distance, 1e-3)


def _half_space(beta):
    return (lambda y: y[:, 0] > beta), tail(beta)


CASES = {
    "exponential plunge, d=30": plunging(30, _exponential),
    "exponential plunge, d=80, gradient": plunging(80, _exponential, gradient=True),
    "plunge to a floor, d=20, gradient": plunging(20, _reciprocal, gradient=True),
    "collapse, d=15": Collapse(15, *_half_space(4)),
    "collapse, d=30, g of -0.1": Collapse(30, *_half_space(4), code=-0.1),
    "collapse, d=40, table": Collapse(40, *_half_space(4), members=6),
    "collapse by one input of 120": Collapse(120, *_half_space(4), is_turned=False),
    "collapse with a quarter of Pf, d=15": Collapse(15, *_half_space(4.6)),
    "collapse on both sides, d=15": Collapse(15, lambda y: abs(y[:, 0]) > 4, 2 * tail(4)),
    "collapse in a corner, d=15": Collapse(
        15, lambda y: y[:, :2].min(axis=1) > 2.6, tail(2.6) ** 2
    ),
    "collapse in a parabola, d=15": Collapse(
        15, lambda y: y[:, 0] > 3.5 + 0.3 * y[:, 1] ** 2, paraboloid(2, 3.5, 0.3, 1).pf
    ),
    "collapse too far out to matter, d=40": Collapse(40, *_half_space(7)),
}
