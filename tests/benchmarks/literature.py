"""Problems of the kinds that public benchmarks hold, with answers computed here.

Each has a function in the inputs' own units and no gradient. Its answer comes from a fine grid
where there are two inputs, and otherwise from a large importance sample (`python literature.py`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

import relfw


def law(name, mean, std):
    return relfw.distribution(name, mean=mean, std=std)


def normal(mean=0.0, std=1.0):
    return law("normal", mean, std)


def lognormal(mean, std):
    return law("lognormal", mean, std)


@dataclass(frozen=True)
class Public:
    inputs: list
    g: object
    known: float | None = None

    def problem(self, seed=None):
        return relfw.Problem(self.inputs, lambda x: self.g(*x.T))

    @cached_property
    def pf(self):
        if self.known:
            return self.known
        step, joint = 0.005, self.problem().inputs
        nodes = np.arange(-8.5, 8.5, step) + step / np.pi
        masses, total = stats.norm.pdf(nodes) * step, 0.0
        x = joint.to_inputs(np.column_stack([nodes, nodes + step / np.e]))
        others = stats.norm.pdf(nodes + step / np.e) * step
        for first, mass in zip(x[:, 0], masses, strict=True):
            total += mass * others @ (self.g(np.full(len(x), first), x[:, 1]) <= 0)
        return total


def plane_of(g):
    return Public([normal(), normal()], g)


def least(*values):
    return np.min(np.broadcast_arrays(*values), axis=0)


def _oscillator(m, c1, c2, r, force, time):
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * force / (m * omega**2) * np.sin(omega * time / 2))


def _two_masses(mp, ms, kp, ks, zp, zs, capacity, noise):
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    detuning = (wp - ws) / wa
    first = za * zs / (zp * zs * (4 * za**2 + detuning**2) + ms / mp * za**2)
    second = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return capacity - 3 * ks * np.sqrt(np.pi * noise / (4 * zs * ws**3) * first * second)


def _shaft(strength, length, load, torque, other):
    return strength - 32 / (np.pi * length**3) * np.sqrt(load**2 * torque**2 / 16 + other**2)


def _tube(t, d, l1, l2, f1, f2, p, torque, strength):
    area, inertia = np.pi / 4 * (d**2 - (d - 2 * t) ** 2), np.pi / 64 * (d**4 - (d - 2 * t) ** 4)
    moment = f1 * l1 * np.cos(0.087) + f2 * l2 * np.cos(0.175)
    axial = (p + f1 * np.sin(0.087) + f2 * np.sin(0.175)) / area + moment * d / (2 * inertia)
    return strength - np.sqrt(axial**2 + 3 * (torque * d / (4 * inertia)) ** 2)


def _frame(m1, m2, m3, m4, m5, h, v):
    sway, beam = m1 + m2 + m4 + m5 - 5 * h, m2 + 2 * m3 + m4 - 5 * v
    return least(sway, beam, m1 + 2 * m3 + 2 * m4 + m5 - 5 * h - 5 * v)


def _bundle(*strengths):
    ordered = np.sort(strengths, axis=0)
    return (ordered * np.arange(len(ordered), 0, -1)[:, None]).max(axis=0) - 3.4


def _borehole(rw, r, tu, hu, tl, hl, length, kw):
    spread = np.log(r / np.abs(rw))
    resistance = spread * (1 + 2 * length * tu / (spread * rw**2 * kw) + tu / tl)
    return 230 - 2 * np.pi * tu * (hu - hl) / resistance


def _between(low, high):
    return stats.uniform(low, high - low)


CASES = {
    "quadratic": plane_of(lambda a, b: 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2),
    "quartic": Public(
        [normal(10, 3)] * 2, lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4
    ),
    "parabola and line": plane_of(lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32)),
    "product": Public([normal(78064, 11710), normal(0.0104, 0.00156)], lambda a, b: a * b - 146.14),
    "narrow quartic": plane_of(lambda a, b: 2 - b + 256 * a**4),
    "bump and hyperbola": plane_of(
        lambda a, b: least(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)
    ),
    "sine": Public(
        [normal(1.5), normal(2.5)], lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20
    ),
    "bounded branches": Public(
        [_between(-1, 1)] * 2,
        lambda a, b: least(
            0.2 + 0.6 * (a - b) ** 4 - np.abs(a - b) / 2**0.5, 5 / 2**0.5 - 2.2 - np.abs(a - b)
        ),
    ),
    "cubic, line and disc": plane_of(
        lambda a, b: least(
            np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4
        )
    ),
    "two-sided product": plane_of(lambda a, b: 12.5 - np.abs(a * b)),
    "concave parabola": plane_of(lambda a, b: least(8 - a**2 - b, 6 - a / 5 - b)),
    "deceptive slopes": plane_of(
        lambda a, b: least(
            np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b)
        )
    ),
    "cubic sum": Public([normal(10, 5), normal(9.9, 5)], lambda a, b: a**3 + b**3 - 18),
    "exponentials": plane_of(lambda a, b: np.exp(0.4 * (a + 2) + 6.2) - np.exp(0.3 * b + 5) - 200),
    "two planes of three": Public(
        [normal()] * 3, lambda a, b, c: least(3 * 3**0.5 - a - b - c, 3 - c), 2.570e-3
    ),
    "switching plane": Public(
        [normal(10, 0.5), normal(), normal(4)],
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
        2.703e-7,
    ),
    "linear in lognormals": Public(
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        7.871e-4,
    ),
    "the same with ripples": Public(
        [*[lognormal(120, 12)] * 4, lognormal(50, 15), lognormal(40, 12)],
        lambda *x: np.dot([1, 2, 2, 1, -5, -5], x) + 0.001 * np.sin(100 * np.array(x)).sum(axis=0),
        1.225e-2,
    ),
    "shaft": Public(
        [
            _between(70, 80),
            normal(39, 0.1),
            law("gumbel", 1500, 350),
            normal(400, 0.1),
            normal(25e4, 35e3),
        ],
        _shaft,
        7.751e-4,
    ),
    "oscillator": Public(
        [
            normal(1, 0.05),
            normal(1, 0.1),
            normal(0.1, 0.01),
            normal(0.5, 0.05),
            normal(0.6, 0.1),
            normal(1, 0.2),
        ],
        _oscillator,
        9.150e-6,
    ),
    "two masses": Public(
        [
            lognormal(mean, mean * cov)
            for mean, cov in [
                (1.5, 0.1),
                (0.01, 0.1),
                (1, 0.2),
                (0.01, 0.2),
                (0.05, 0.4),
                (0.02, 0.5),
                (21.5, 0.1),
                (100, 0.1),
            ]
        ],
        _two_masses,
        4.430e-5,
    ),
    "tube": Public(
        [
            *(normal(5, 0.1), normal(42, 0.5), _between(119.75, 120.25), _between(59.75, 60.25)),
            *(
                normal(3e3, 300),
                normal(3e3, 300),
                law("gumbel", 12e3, 1200),
                normal(9e4, 9e3),
                normal(220, 22),
            ),
        ],
        _tube,
        1.750e-4,
    ),
    "portal frame": Public(
        [*[lognormal(134.9, 13.49)] * 5, lognormal(50, 15), lognormal(40, 12)], _frame, 4.859e-3
    ),
    "bundle of six": Public([stats.weibull_min(8)] * 6, _bundle, 7.093e-3),
    "borehole": Public(
        [
            *(normal(0.1, 0.0162), stats.lognorm(0.5, scale=2230), _between(63070, 115600)),
            *(_between(990, 1110), _between(63.1, 116), _between(700, 820)),
            *(_between(1120, 1680), _between(9855, 12045)),
        ],
        _borehole,
        1.407e-4,
    ),
    "parallel planes": Public(
        [normal()] * 5,
        lambda a, b, c, d, e: -least(a + b - 2.677, b + c - 2.5, c + d - 2.323, d + e - 2.25),
        2.127e-4,
    ),
    "sum of 20 exponentials": Public(
        [stats.expon()] * 20, lambda *x: sum(x) - 8.951, stats.gamma.cdf(8.951, 20)
    ),
    "sum of 40 lognormals": Public(
        [lognormal(1, 0.2)] * 40, lambda *x: 40 + 0.6 * 40**0.5 - sum(x), 1.985e-3
    ),
    "paraboloid of 100": Public(
        [normal()] * 100, lambda a, *x: 0.1 * np.square(x).sum(axis=0) - 4.5 - a, 3.757e-4
    ),
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if len(case.inputs) > 2:
            found = relfw.estimate(
                case.problem(), "elliptical-mis", seed=0, target_cov=0.004, max_calls=3_000_000
            )
            print(f"{name}: {found.pf:.4e} ± {found.cov:.1%}", flush=True)
