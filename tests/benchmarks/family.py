"""Problems with exact answers that are not in the catalogue, each turned and rescaled at random.

Every one is written in a few leading coordinates; a random rotation hides them among d inputs.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import integrate, special, stats

import relfw

tail = stats.norm.sf


@dataclass(frozen=True)
class Case:
    dimension: int
    g: object
    pf: float
    gradient: bool = True
    df: float | None = None
    skew: float = 0.0
    """Degrees by which the gradient is off."""

    def problem(self, seed):
        rng = np.random.default_rng([seed, 1])
        d, scale = self.dimension, 10 ** rng.uniform(-6, 6)
        rotation = np.linalg.qr(rng.standard_normal((d, d)))[0]

        def limit_state(x):
            return scale * self.g(x @ rotation)

        def gradient(x):
            steps = 1e-6 * np.eye(d)
            rows = np.array([self.g(y + steps) - self.g(y - steps) for y in x @ rotation]) / 2e-6
            if self.skew:
                angle, length = np.radians(self.skew), np.linalg.norm(rows, axis=1)
                rows[:, -1] += np.tan(angle) * length
            return 1.26 ** bool(self.skew) * scale * rows @ rotation.T

        law = relfw.distribution("normal", mean=0, std=1, size=d)
        if self.df:
            law = stats.multivariate_t(np.zeros(d), np.eye(d), df=self.df)
        return relfw.Problem(law, limit_state, gradient=gradient if self.gradient else None)


def expect(function, law):
    edges = law.isf([1 - 1e-15, 1 - 1e-9, 0.999, 0.5, 1e-3, 1e-9, 1e-25])
    parts = pairwise(edges)
    return sum(
        integrate.quad(lambda s: function(s) * law.pdf(s), a, b, epsabs=0)[0] for a, b in parts
    )


def plane(d, beta, shape=lambda g: g, **more):
    pf = stats.t.sf(beta, more["df"]) if "df" in more else tail(beta)
    return Case(d, lambda y: shape(beta - y[:, 0]), pf, **more)


def planes(d, betas, scales=1.0, shape=lambda g: g, **more):
    betas = np.array(betas)
    pf = -np.expm1(np.log1p(-tail(betas)).sum())
    return Case(d, lambda y: shape((scales * (betas - y[:, : len(betas)])).min(axis=1)), pf, **more)


def paraboloid(d, beta, curvature, curved, **more):
    """Curved away from the origin in `curved` directions, or towards it if curvature < 0."""
    pf = expect(lambda s: tail(beta + curvature * s), stats.chi2(curved))
    return Case(
        d,
        lambda y: beta - y[:, 0] + curvature * (y[:, 1 : curved + 1] ** 2).sum(axis=1),
        pf,
        **more,
    )


def sphere(d, pf, rank=None, **more):
    rank = rank or d
    radius = stats.chi.isf(pf, rank)
    return Case(d, lambda y: radius - np.linalg.norm(y[:, :rank], axis=1), pf, **more)


def corner(d, betas, shape=lambda g: g, **more):
    betas = np.array(betas)
    pf = tail(betas).prod()
    return Case(d, lambda y: shape((betas - y[:, : len(betas)]).max(axis=1)), pf, **more)


def island(d, distance, radius, rank, **more):
    centre = distance * np.eye(rank)[0]
    pf = stats.ncx2.cdf(radius**2, rank, distance**2)
    return Case(d, lambda y: ((y[:, :rank] - centre) ** 2).sum(axis=1) - radius**2, pf, **more)


def _noisy(g):
    return g + 1e-3 * np.sin(1e7 * g)


def product(d, level):
    pf = 2 * expect(lambda s: tail(level / s) / 2, stats.halfnorm())
    return Case(d, lambda y: level - y[:, 0] * y[:, 1], pf)


def _exponential_sum(d, pf):
    """Skew in every input bends the surface, so the design point is far from typical failures."""
    level = stats.gamma.isf(pf, d)
    return Case(d, lambda y: level + special.log_ndtr(-y).sum(axis=1), pf)


def masked_corner(d, betas, **more):
    """A corner whose units hide it behind a plane everywhere but inside it."""
    hidden, seen = corner(d, betas), tail(4.5)
    pf = seen + hidden.pf - seen * hidden.pf
    return Case(d, lambda y: np.minimum(4.5 - y[:, len(betas)], 1000 * hidden.g(y)), pf, **more)


CASES = {
    "plane, d=1": plane(1, 4.0),
    "plane, Pf=1e-12, d=2": plane(2, 7.034),
    "plane, Pf=1e-12, d=100": plane(100, 7.034),
    "plane, Pf=0.3": plane(10, 0.524),
    "plane, Pf=0.9": plane(10, -1.282),
    "plane, differences, d=100": plane(100, 4.0, gradient=False),
    "plane, gradient 15° off": plane(100, 4.0, skew=15),
    "plane, exponential g": plane(20, 4.0, lambda g: np.expm1(2 * g)),
    "plane, saturating g": plane(20, 4.0, np.tanh),
    "plane, flat in the bulk": plane(20, 4.5, lambda g: np.minimum(g, 0.5)),
    "plane, staircase": plane(50, 4.0, np.ceil, gradient=False),
    "plane, two values": plane(20, 4.0, np.sign, gradient=False),
    "plane, noisy": plane(20, 4.0, _noisy, gradient=False),
    "plane, Student, d=5": plane(5, 12.0, df=5),
    "plane, Student, d=100": plane(100, 8.0, df=8),
    "unequal planes": planes(100, [3.5, 4.0, 4.4, 5.5]),
    "hidden plane": planes(100, [4.0, 3.7], [1, 100]),
    "hidden plane, differences": planes(30, [4.5, 4.0, 4.2], [0.01, 1, 30], gradient=False),
    "thirty planes": planes(50, np.linspace(4, 4.5, 30)),
    "three staircases": planes(30, [4.0, 4.0, 4.0], shape=np.ceil, gradient=False),
    "three planes, two values": planes(5, [4.0, 4.2, 3.9], shape=np.sign, gradient=False),
    "curved away, d=2": paraboloid(2, 3.5, 2.0, 1),
    "curved away, d=10": paraboloid(10, 3.0, 0.2, 9, gradient=False),
    "curved away, d=100": paraboloid(100, 2.0, 0.03, 99),
    "curved away, failing origin": paraboloid(100, -4.5, 0.1, 99),
    "curved towards, d=2": paraboloid(2, 5.0, -0.5, 1),
    "curved towards in one of 50": paraboloid(50, 4.0, -0.11, 1),
    "curved towards in three of 50": paraboloid(50, 5.0, -0.12, 3),
    "curved towards, d=100": paraboloid(100, 7.0, -0.03, 99),
    "sphere, d=3": sphere(3, 1e-6),
    "sphere, d=10": sphere(10, 1e-6, gradient=False),
    "sphere, d=100": sphere(100, 1e-8),
    "cylinder, 2 of 50": sphere(50, 1e-5, 2),
    "cylinder, 5 of 50": sphere(50, 1e-4, 5),
    "corner of two": corner(20, [2.5, 3.0]),
    "corner of five": corner(20, [1.5] * 5, gradient=False),
    "corner, two values": corner(4, [2.5, 2.5], np.sign, gradient=False),
    "masked corner of two": masked_corner(20, [2.6, 2.6]),
    "masked corner, differences": masked_corner(5, [2.6, 2.6], gradient=False),
    "sum of 200 exponentials": _exponential_sum(200, 1e-6),
    "island, d=2": island(2, 4.0, 0.3, 2),
    "island, 3 of 20": island(20, 4.0, 1.0, 3),
    "thin slab": Case(20, lambda y: np.abs(y[:, 0] - 3.5) - 0.05, tail(3.45) - tail(3.55)),
    "hyperbola": product(10, 9.0),
}
