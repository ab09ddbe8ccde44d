"""More problems with exact answers, mostly with no gradient and with few or very many inputs."""

from dataclasses import dataclass

import numpy as np
from family import (
    Case,
    corner,
    expect,
    island,
    masked_corner,
    paraboloid,
    plane,
    planes,
    sphere,
    tail,
)
from scipy import special, stats

import relfw


@dataclass(frozen=True)
class Labelled:
    case: Case

    @property
    def pf(self):
        return self.case.pf

    def problem(self, seed):
        numeric = self.case.problem(seed)

        def state(x):
            return np.where(numeric.provider.evaluate(x, {}) > 0, "holds", "breaks")

        return relfw.Problem(numeric.inputs, state, failure_states=["breaks"])


@dataclass(frozen=True)
class Physical:
    """Inputs with laws of their own, which no rotation hides."""

    inputs: object
    g: object
    pf: float

    def problem(self, seed):
        scale = 10 ** np.random.default_rng([seed, 1]).uniform(-6, 6)
        return relfw.Problem(self.inputs, lambda x: scale * self.g(x))


def boxed(d, g, pf):
    return Case(d, g, pf, gradient=False)


def union(d, *parts):
    """Of independent cases, each given as (case, its first coordinate, its unit)."""
    pf = -np.expm1(sum(np.log1p(-case.pf) for case, _, _ in parts))
    return boxed(d, lambda y: np.min([u * c.g(y[:, first:]) for c, first, u in parts], axis=0), pf)


def polygon(sides, beta):
    angles = 2 * np.pi * np.arange(sides) / sides
    normals = np.array([np.cos(angles), np.sin(angles)])
    pf = 2 * sides * special.owens_t(beta, np.tan(np.pi / sides))
    return boxed(2, lambda y: beta - (y @ normals).max(axis=1), pf)


def rippled(d, beta, height, rate):
    s = np.linspace(-9, 9, 20_001)
    pf = np.trapezoid(tail(beta + height * np.sin(rate * s)) * stats.norm.pdf(s), s)
    return boxed(d, lambda y: beta - y[:, 0] + height * np.sin(rate * y[:, 1]), pf)


def noisy(d, beta, spread):
    """The noise is a normal value that depends on the point's last digits."""

    def g(y):
        noise = special.ndtri(np.clip((1e9 * np.abs(y).sum(axis=1)) % 1, 1e-12, None))
        return beta - y[:, 0] + spread * noise

    return boxed(d, g, tail(beta / np.hypot(1, spread)))


def behind(d, near, far):
    """The slope leads to a far plane; the main region lies the other way, after a flat stretch."""
    return boxed(
        d,
        lambda y: np.minimum(far - y[:, 0], 8 * (near + y[:, 0])),
        tail(near) + tail(far),
    )


def jump(d, beta, at):
    """Where the second coordinate passes `at`, the strength drops."""
    pf = tail(beta) * tail(-at) + tail(beta - 2) * tail(at)
    return boxed(d, lambda y: beta - y[:, 0] - 2 * (y[:, 1] > at), pf)


def dip(d, centre, radius, beta):
    """A small island at the bottom of a hollow, beside a plane."""
    hollow = island(d, centre, radius, 2)

    def g(y):
        return np.minimum(beta + y[:, 0], 2 * hollow.g(y) / radius)

    return boxed(d, g, hollow.pf + tail(beta))


def _lognormal_product(d, rho, pf):
    correlations = rho + (1 - rho) * np.eye(d)
    inputs = relfw.Joint(
        [stats.lognorm(0.3)] * d,
        copula=relfw.copula("gaussian", correlation=correlations, kind="copula"),
    )
    level = np.exp(0.3 * np.sqrt(correlations.sum()) * stats.norm.isf(pf))
    return Physical(inputs, lambda x: level - x.prod(axis=1), pf)


def _gamma_sum(d, shape, pf, upper=True):
    total = stats.gamma(d * shape)
    level, sign = (total.isf(pf), 1) if upper else (total.ppf(pf), -1)
    return Physical([stats.gamma(shape)] * d, lambda x: sign * (level - x.sum(axis=1)), pf)


def largest_term(dimension, limit):
    """g and Pf, for as many terms as inputs, in either sign, along none of the inputs."""
    directions = np.linalg.qr(np.random.default_rng(7).standard_normal((dimension, dimension)))[0]
    pf = -np.expm1(dimension * np.log1p(-2 * stats.norm.sf(limit)))
    return (lambda x: limit - np.abs(x @ directions).max(axis=1)), pf


def _largest(law, d, level):
    pf = -np.expm1(d * np.log1p(-law.sf(level)))
    return Physical([law] * d, lambda x: level - x.max(axis=1), pf)


def _load_and_strength(load, strength):
    return Physical([load, strength], lambda x: x[:, 1] - x[:, 0], expect(load.sf, strength))


CASES = {
    "Pf=0.5, d=4": plane(4, 0.0, gradient=False),
    "Pf=0.1, d=50": plane(50, 1.2816),
    "Pf=1e-12, d=8": plane(8, 7.034, gradient=False),
    "plane, d=30, differences": plane(30, 4.5, gradient=False),
    "plane, d=1000": plane(1000, 6.0),
    "both sides, d=1": boxed(1, lambda y: 16 - y[:, 0] ** 2, 2 * tail(4)),
    "twelve sides": polygon(12, 4.0),
    "five planes, d=5": planes(5, [3.5, 3.7, 3.9, 4.1, 4.6], gradient=False),
    "ten planes, d=12": planes(12, np.linspace(4, 4.5, 10), gradient=False),
    "sixty planes, d=300": planes(300, np.linspace(4.5, 5, 60)),
    "hidden plane, d=2": planes(2, [4.5, 3.8], [1, 100], gradient=False),
    "hidden plane, d=3": planes(3, [4.5, 4.5], [1, 30], gradient=False),
    "hidden plane, d=6": planes(6, [4.0, 4.2], [1, 10], gradient=False),
    "hidden plane, d=15": planes(15, [4.5, 4.0], [1, 5], gradient=False),
    "behind the slope, d=2": behind(2, 3.5, 5.0),
    "behind the slope, d=10": behind(10, 3.5, 4.5),
    "jump, d=2": jump(2, 4.5, 2.5),
    "jump, d=8": jump(8, 4.5, 2.0),
    "island beside a plane, d=2": dip(2, 3.0, 0.3, 4.0),
    "island beside a plane, d=5": dip(5, 3.0, 0.7, 3.5),
    "ball, d=4": island(4, 4.0, 1.0, 4, gradient=False),
    "slab, d=2": boxed(2, lambda y: np.abs(y[:, 0] - 3.5) - 0.02, tail(3.48) - tail(3.52)),
    "corner of three, d=3": corner(3, [2.0, 2.0, 2.0], gradient=False),
    "corner of four, d=8": corner(8, [1.5, 2.0, 1.0, 2.0], gradient=False),
    "masked corner, d=3": masked_corner(3, [2.6, 2.6], gradient=False),
    "two corners, d=6": union(6, (corner(2, [2.5, 2.5]), 0, 1), (corner(2, [2.3, 2.8]), 2, 3)),
    "plane and cylinder, d=8": union(8, (plane(1, 4.0), 0, 1), (sphere(3, 3e-5), 1, 5)),
    "curved away, d=20": paraboloid(20, 2.0, 0.15, 19, gradient=False),
    "curved towards, d=6": paraboloid(6, 5.0, -0.15, 5, gradient=False),
    "curved towards, d=1000": paraboloid(1000, 9.0, -0.005, 999),
    "curved in ten of 200": paraboloid(200, 3.0, 0.1, 10),
    "sphere, d=2": sphere(2, 1e-9, gradient=False),
    "sphere, d=50, differences": sphere(50, 1e-5, gradient=False),
    "ripples, d=2": rippled(2, 4.0, 0.5, 9),
    "ripples, d=10": rippled(10, 4.0, 0.5, 3),
    "noise, d=2": noisy(2, 4.0, 0.1),
    "noise, d=10": noisy(10, 4.0, 0.2),
    "staircase, d=3": plane(3, 4.0, lambda g: np.ceil(2 * g), gradient=False),
    "staircase, d=10": plane(10, 4.0, np.ceil, gradient=False),
    "plateau, d=4": plane(4, 4.0, lambda g: np.minimum(g, 0.5), gradient=False),
    "cubed, d=5": plane(5, 4.0, lambda g: g**3, gradient=False),
    "two planes, gradient 15° off": planes(50, [4.0, 4.2], skew=15),
    "labels, d=2": Labelled(polygon(4, 3.5)),
    "labels, d=5": Labelled(plane(5, 4.0)),
    "labels, d=10": Labelled(planes(10, [3.5, 3.7])),
    "lognormal product, dependent": _lognormal_product(8, 0.4, 1e-7),
    "sum of 10 gammas": _gamma_sum(10, 1.0, 1e-6),
    "small sum of 20 gammas": _gamma_sum(20, 1.0, 1e-4, upper=False),
    "sum of 60 gammas": _gamma_sum(60, 2.0, 1e-5),
    "largest of 6 Paretos": _largest(stats.pareto(2.5), 6, 100.0),
    "uniform corner": Physical([stats.uniform()] * 4, lambda x: 3.8 - x.sum(axis=1), 0.2**4 / 24),
    "Gumbel load, Weibull strength": _load_and_strength(
        stats.gumbel_r(20, 3), stats.weibull_min(12, scale=90)
    ),
}
