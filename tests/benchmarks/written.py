"""Limit states written as text, as in a study file, with exact answers.

Unlike a function, a formula gives the method its gradient, and the smooth pieces under its abs, min
and max as a table of margins. So these take other paths through it than the same g in `family`.
"""

from dataclasses import dataclass
from functools import cached_property

import family
import harder
import literature
import numpy as np
from family import corner, expect, island, paraboloid, planes, sphere, tail
from scipy import stats

import relfw


@dataclass(frozen=True)
class Written:
    inputs: dict
    formula: str
    answer: object
    """Pf, or a case that has the same one."""

    def problem(self, seed=None):
        return relfw.Problem(self.inputs, self.formula)

    @cached_property
    def pf(self):
        return getattr(self.answer, "pf", self.answer)


def standard(dimension, formula, answer):
    inputs = {"x": relfw.distribution("normal", mean=0, std=1, size=dimension)}
    return Written(inputs, formula, answer)


def public(name, formula):
    """The same problem as in `literature`, with inputs named a, b, c and so on."""
    case = literature.CASES[name]
    return Written(dict(zip("abcdefghi", case.inputs, strict=False)), formula, case)


def either(*pfs):
    return -np.expm1(np.log1p(-np.array(pfs)).sum())


def along(first, last):
    """A standard normal variable that is made of these inputs."""
    return f"(sum(x[{first}:{last}]) / sqrt({last - first}))"


def _four_branches(dimension):
    half = dimension // 2
    s, t = along(0, half), along(half, dimension)
    edge = 7 / 2
    pf = 2 * tail(edge) + expect(
        lambda v: 2 * tail(3.5 + 0.2 * v**2) * (1 - 2 * tail(edge)), stats.truncnorm(-edge, edge)
    )
    return standard(dimension, f"min(3.5 + 0.2*{t}^2 - abs({s}), {edge} - abs({t}))", pf)


_PUBLIC = {
    "quartic": "2.5 - 0.2357*(a - b) + 0.00463*(a + b - 20)^4",
    "parabola and line": "max(a^2 - 8*b + 16, -16*a + b + 32)",
    "narrow quartic": "2 - b + 256*a^4",
    "bump and hyperbola": "min(2 - b + exp(-0.1*a^2) + (0.2*a)^4, 4.5 - a*b)",
    "sine": "sin(2.5*a) + 2 - (a^2 + 4)*(b - 1)/20",
    "bounded branches": "min(0.2 + 0.6*(a - b)^4 - abs(a - b)/sqrt(2), 5/sqrt(2) - 2.2 - abs(a-b))",
    "cubic, line and disc": "min(max(3 - a^2 + b^3, 2 - a - 8*b), (a + 3)^2 + (b + 3)^2 - 4)",
    "two-sided product": "12.5 - abs(a*b)",
    "concave parabola": "min(8 - a^2 - b, 6 - a/5 - b)",
    "deceptive slopes": "min(where(a <= 3.5, 0.85-0.1*a, 4-a), where(b <= 2, 2.3-b, 0.5-0.1*b))",
    "switching plane": "where(c <= 5, a - b - c, c - b)",
    "shaft": "a - 32/(pi*b^3)*sqrt(c^2*d^2/16 + e^2)",
    "oscillator": "3*d - abs(2*e/(b + c)*sin(sqrt((b + c)/a)*f/2))",
    "portal frame": "min(a+b+d+e - 5*f, b + 2*c + d - 5*g, a + 2*c + 2*d + e - 5*f - 5*g)",
    "parallel planes": "-min(a + b - 2.677, b + c - 2.5, c + d - 2.323, d + e - 2.25)",
}

CASES = {
    **{name: public(name, formula) for name, formula in _PUBLIC.items()},
    **{f"four branches, d={d}": _four_branches(d) for d in (4, 10, 40)},
    "largest size of 30": standard(30, "4.8 - max(abs(x))", either(*[2 * tail(4.8)] * 30)),
    "largest square of 8": standard(8, "20 - max(x^2)", either(*[2 * tail(20**0.5)] * 8)),
    "two of three": standard(
        3,
        "2.8 - max(min(x[0], x[1]), min(x[0], x[2]), min(x[1], x[2]))",
        stats.binom.sf(1, 3, tail(2.8)),
    ),
    "unlike units, d=30": standard(
        30,
        f"min(1e-3*(4.5 - {along(0, 10)}), 4 - {along(10, 20)}, 1e4*(4.2 - {along(20, 30)}))",
        planes(3, [4.5, 4.0, 4.2]),
    ),
    "saturating branch, d=10": standard(
        10, f"min(4.4 - x[0], tanh(3*(4 - {along(1, 10)})))", planes(2, [4.4, 4.0])
    ),
    "saturating branch, d=100": standard(
        100, f"min(4.4 - x[0], tanh(3*(4 - {along(1, 100)})))", planes(2, [4.4, 4.0])
    ),
    "exponential branch, d=6": standard(
        6, f"min(4.4 - x[0], 1 - exp(4*({along(1, 6)} - 4)))", planes(2, [4.4, 4.0])
    ),
    "exponential branch, d=80": standard(
        80, f"min(4.4 - x[0], 1 - exp(4*({along(1, 80)} - 4)))", planes(2, [4.4, 4.0])
    ),
    "soft minimum, d=12": standard(
        12,
        "1 - exp(20*(x[0] - 4)) - exp(20*(x[1] - 4.2))",
        # The second term takes the room that the first leaves.
        tail(4)
        + stats.norm.expect(lambda s: tail(4.2 + np.log1p(-np.exp(20 * (s - 4))) / 20), ub=4),
    ),
    "plane and product, d=10": standard(
        10, "min(4.2 - x[2], 8 - x[0]*x[1])", either(tail(4.2), family.product(2, 8.0).pf)
    ),
    "plane and product, d=50": standard(
        50,
        f"min(4.2 - {along(40, 50)}, 8 - {along(0, 20)}*{along(20, 40)})",
        either(tail(4.2), family.product(2, 8.0).pf),
    ),
    "plane and corner, d=20": standard(
        20,
        f"min(4.5 - x[0], max(2.6 - {along(1, 10)}, 2.6 - {along(10, 20)}))",
        family.masked_corner(3, [2.6, 2.6]),
    ),
    "two corners, d=6": standard(
        6,
        "min(max(2.5 - x[0], 2.5 - x[1]), 3*max(2.3 - x[2], 2.8 - x[3]))",
        harder.CASES["two corners, d=6"],
    ),
    "corner of five": standard(5, "1.5 - min(x)", corner(5, [1.5] * 5)),
    "plane and cylinder, d=8": standard(
        8, "min(4 - x[0], 4.8 - norm(x[1:4]))", either(tail(4), stats.chi.sf(4.8, 3))
    ),
    "plane and ball, d=5": standard(
        5,
        "min(3.5 + x[4], (x[0] - 3)^2 + x[1]^2 - 0.49)",
        either(tail(3.5), island(2, 3.0, 0.7, 2).pf),
    ),
    "plane and resonance, d=8": standard(
        8,
        "min(3.8 - x[0], 2 - 1/sqrt((x[1] - 3.4)^2 + 0.16))",
        either(tail(3.8), tail(3.1) - tail(3.7)),
    ),
    "plane and fourth power, d=20": standard(
        20, f"min(4.2 - x[0], 256 - {along(1, 20)}^4)", either(tail(4.2), 2 * tail(4))
    ),
    "plane and cube, d=4": standard(4, "min(4.2 - x[0], 64 - x[1]^3)", planes(2, [4.2, 4.0])),
    "jump, d=2": standard(2, "4.5 - x[0] - 2*(x[1] > 2.5)", harder.jump(2, 4.5, 2.5)),
    "jump, d=8": standard(8, "4.5 - x[0] - 2*(x[1] > 2)", harder.jump(8, 4.5, 2.0)),
    "switch to failure, d=6": standard(6, "where(x[1] > 4, -1, 4.2 - x[0])", planes(2, [4.2, 4.0])),
    "load above a threshold, d=10": standard(
        10,
        "4.5 - x[0] - 3*max(x[1] - 2.5, 0)",
        expect(lambda s: tail(4.5 - 3 * max(s - 2.5, 0)), stats.norm),
    ),
    "band, d=10": standard(10, f"abs({along(0, 10)} - 3.5) - 0.1", tail(3.4) - tail(3.6)),
    "both sides, curved, d=30": standard(
        30, "3 - abs(x[0]) + 0.1*sum(x[1:10]^2)", 2 * paraboloid(10, 3.0, 0.1, 9).pf
    ),
    "sphere, d=20": standard(20, f"{stats.chi.isf(1e-6, 20)} - norm(x)", sphere(20, 1e-6)),
    "weakest of 12 links": Written(
        {
            "r": relfw.distribution("lognormal", mean=10, std=1, size=12),
            "s": stats.gumbel_r(4, 0.3),
        },
        "min(r) - s",
        expect(
            lambda s: either(*[stats.lognorm.cdf(s, np.log(1.01) ** 0.5, 0, 10 / 1.01**0.5)] * 12),
            stats.gumbel_r(4, 0.3),
        ),
    ),
}
