"""Models on which reliability methods are known to hang, or to answer wrongly in silence."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

import relfw
from checks import Counted, normals

tail = stats.norm.sf
# Failure lies along no input's own axis.
ALONG, ACROSS = np.array([2, -1, 2]) / 3, np.array([1, 2, 0]) / np.sqrt(5)


@dataclass(frozen=True)
class Awkward:
    g: object
    pf: float
    inputs: object = field(default_factory=lambda: normals(3))
    arguments: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    needs: str | None = None
    """The capability without which a method must refuse it."""

    def build(self):
        model = Counted(self.g)
        return relfw.Problem(self.inputs, model, **self.arguments), model


def plane(beta, shape=lambda g: g, **more):
    return Awkward(lambda x: shape(beta - x @ ALONG), tail(beta), **more)


def with_nan(x):
    """NaN on the part of the failure domain that lies to one side."""
    g = 3 - x @ ALONG
    return np.where((g <= 0) & (x @ ACROSS > 0.3), np.nan, g)


def _noisy(x):
    return 3 - x @ ALONG + 1e-4 * np.sin(1e7 * x.sum(axis=1))


def _two_modes(x):
    return {"along": 1e8 * (2.5 - x @ ALONG), "across": 1e-3 * (2.2 - x @ ACROSS)}


def _infinite(g):
    return np.where(g > 4, np.inf, np.where(g < -0.5, -np.inf, g))


_COUNT = {"n": stats.poisson(2), "z": normals(2)}
_COUNTS = np.arange(60)

CASES = {
    "never fails": Awkward(lambda x: 1 + (x**2).sum(axis=1), 0.0),
    "never fails, but falls": Awkward(lambda x: np.exp(-x @ ALONG), 0.0),
    "never fails, and is constant": Awkward(lambda x: np.ones(len(x)), 0.0),
    "always fails": Awkward(lambda x: -1 - (x**2).sum(axis=1), 1.0),
    "is always zero": Awkward(lambda x: np.zeros(len(x)), 1.0),
    "Pf = 0.5": plane(0.0),
    "Pf = 0.84": plane(-1.0),
    "Pf = 1e-12": plane(stats.norm.isf(1e-12)),
    "staircase": plane(3.0, lambda g: np.ceil(2 * g)),
    "flat over the safe bulk": plane(3.0, lambda g: np.minimum(g, 0.5)),
    "two values": plane(3.0, lambda g: np.where(g > 0, 1.0, -1.0)),
    "two values, one of them zero": plane(2.5, lambda g: np.where(g > 0, 1.0, 0.0)),
    "infinite in places": plane(3.0, _infinite),
    "infinite over the safe bulk": plane(3.0, lambda g: np.where(g > 1, np.inf, g)),
    "scaled by 1e-12": plane(3.0, lambda g: 1e-12 * g),
    "scaled by 1e12": plane(3.0, lambda g: 1e12 * g),
    "noise": Awkward(_noisy, tail(3.0)),
    "NaN counted as failure": Awkward(with_nan, tail(3.0), settings={"on_error": "fail"}),
    "NaN counted as safe": Awkward(
        with_nan, tail(3.0) * stats.norm.cdf(0.3), settings={"on_error": "safe"}
    ),
    "one input": Awkward(lambda x: 3 - x[:, 0], tail(3.0), normals(1)),
    "one input, two sides": Awkward(lambda x: 3 - np.abs(x[:, 0]), 2 * tail(3.0), normals(1)),
    "unused inputs": Awkward(lambda x: 3 - x[:, 4], tail(3.0), normals(6)),
    "200 inputs": Awkward(lambda x: 3.5 - x.sum(axis=1) / np.sqrt(200), tail(3.5), normals(200)),
    # The mode with small numbers hides the more probable one.
    "a hidden region": Awkward(
        lambda x: np.minimum(4.5 - x[:, 0], 1e3 * (3.7 - x[:, 1])),
        1 - (1 - tail(4.5)) * (1 - tail(3.7)),
        normals(8),
    ),
    "labels": plane(
        2.5,
        lambda g: np.where(g > 0, "holds", "buckled"),
        arguments={"failure_states": ["buckled"]},
        needs="categorical",
    ),
    "a discrete input": Awkward(
        lambda x: 8.5 - x[:, 0] - x[:, 1],
        stats.poisson.pmf(_COUNTS, 2) @ tail(8.5 - _COUNTS),
        _COUNT,
        needs="discrete",
    ),
    "a series system": Awkward(
        _two_modes,
        1 - (1 - tail(2.5)) * (1 - tail(2.2)),
        arguments={"system": "series(along, across)"},
    ),
    "a parallel system": Awkward(
        _two_modes, tail(2.5) * tail(2.2), arguments={"system": "parallel(along, across)"}
    ),
}
