"""Design questions with true answers: nine from the literature, and some of our own.

Each model is a plain function with no gradient. True probabilities are closed forms or quadratures.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import relfw
from relfw import Problem

tail = stats.norm.sf
NODES, WEIGHTS = special.roots_hermitenorm(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
FINE = np.linspace(-9, 9, 3601)
FINE_WEIGHTS = stats.norm.pdf(FINE) * (FINE[1] - FINE[0])


def normal(mean=0, std=1, **more):
    return relfw.distribution("normal", mean=mean, std=std, **more)


def lognormal(mean, std, **more):
    return relfw.distribution("lognormal", mean=mean, std=std, **more)


def lognormal_below(x, mean, std):
    variance = np.log1p((std / mean) ** 2)
    return special.ndtr((np.log(np.maximum(x, 1e-300) / mean) + variance / 2) / variance**0.5)


@dataclass(frozen=True)
class Case:
    kind: str
    problem: Problem
    arguments: dict
    pf: Callable
    """The true Pf at a value; for `optimize`, at a design and by limit state."""
    truth: float | None = None
    """The true value, or the least cost."""

    def ask(self, **settings):
        return getattr(relfw, self.kind)(self.problem, **self.arguments, **settings)

    def errors(self, answer):
        """Those of the true Pf from its target, or of a curve; and whether each interval holds."""
        if self.kind == "solve":
            error = self.pf(answer.value) / answer.target - 1
            return [error], [answer.ci[0] <= self.truth <= answer.ci[1]]
        if self.kind == "curve":
            true = np.array([self.pf(value) for value in answer.values])
            return answer.pf / true - 1, (answer.ci[:, 0] <= true) & (true <= answer.ci[:, 1])
        true, results = self.pf(*answer.design.values()), answer.results
        errors = [true[name] / target - 1 for name, target in answer.targets.items()]
        return errors, [r.ci[0] <= true[name] <= r.ci[1] for name, r in results.items()]


def solving(problem, vary, bounds, pf, true):
    root = optimize.brentq(lambda value: np.log((true(value) + 1e-300) / pf), *bounds)
    return Case("solve", problem, {"vary": vary, "bounds": bounds, "pf": pf}, true, root)


def optimizing(problem, cost, bounds, beta, true, start):
    """The least cost is found on the true probabilities, from `start`."""
    targets = beta if isinstance(beta, dict) else {"g": beta}

    def margins(x):
        found = true(*x)
        return [-special.ndtri(np.clip(found[k], 1e-300, 0.5)) - b for k, b in targets.items()]

    best = optimize.minimize(
        lambda x: cost(dict(zip(bounds, x, strict=True))),
        start,
        bounds=list(bounds.values()),
        constraints={"type": "ineq", "fun": margins},
        method="SLSQP",
        options={"ftol": 1e-8, "eps": 1e-5},
    )
    arguments = {"cost": cost, "bounds": bounds, "beta": beta}
    return Case("optimize", problem, arguments, true, best.fun)


EXPONENTIAL = Problem(
    normal(size=4),
    lambda u, theta: np.exp(-theta * (u[:, :3] @ [1, 2, 3])) - u[:, 3] + 1.5,
    parameters={"theta": 0.1},
)


def exponential_pf(theta):
    return FINE_WEIGHTS @ tail(1.5 + np.exp(theta * 14**0.5 * FINE))


def four_branch(u, y):
    along, across = (u[:, 0] + u[:, 1]) / 2**0.5, u[:, 0] - u[:, 1]
    return np.minimum(3 + 0.1 * across**2 - abs(along), 7 / 2**0.5 - abs(across)) - y


def four_branch_pf(y):
    edge = 3.5 - y / 2**0.5
    v = np.linspace(-edge, edge, 2001)
    return 2 * tail(edge) + np.trapezoid(stats.norm.pdf(v) * 2 * tail(3 - y + 0.2 * v**2), v)


FOUR_BRANCH = Problem(normal(size=2), four_branch, parameters={"y": 0.0})
CONE = Problem(
    normal(size=20),
    lambda u, q: q - abs(u[:, 0]) / (np.linalg.norm(u, axis=1) + 1e-300),
    parameters={"q": 0.8},
)


def cone_pf(q):
    return stats.beta(0.5, 9.5).sf(q**2)


def column(**parameters):
    inputs = relfw.Joint(
        {"P": normal(500, 100), "M": normal(2000, 400), "Y": lognormal(5, 0.5)},
        relfw.copula("gaussian", kind="pearson", correlation=[["P", "M", 0.5]]),
    )
    return Problem(
        inputs,
        lambda P, M, Y, b, h, z: 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2 - z,
        parameters=parameters,
    )


def column_pf(b, h, z=0.0):
    P = 500 + 100 * NODES[:, None]
    Y = 5 / 1.01**0.5 * np.exp(np.log(1.01) ** 0.5 * NODES)
    moment = (1 - z - (P / (b * h * Y)) ** 2) * b * h**2 * Y / 4
    return WEIGHTS @ tail(moment, 2000 + 200 * NODES[:, None], 400 * 0.75**0.5) @ WEIGHTS


def crack(S, a, K, C, n):
    k, e = 1.1215 * S * np.pi**0.5, 1 - 3.32 / 2
    return ((K / k) ** (2 * e) - a**e) / (e * C * k**3.32) - n


CRACK = Problem(
    {
        "S": lognormal(100, 10),
        "a": lognormal(0.01, 0.005),
        "K": lognormal(60, 6),
        "C": lognormal(1.2e-10, 1.2e-11),
    },
    crack,
    parameters={"n": 1000},
)


def crack_pf(n):
    factors = np.exp(np.log(1.01) ** 0.5 * NODES) / 1.01**0.5
    S, K, C = np.ix_(100 * factors, 60 * factors, 1.2e-10 * factors)
    k, e = 1.1215 * S * np.pi**0.5, 1 - 3.32 / 2
    a = ((K / k) ** (2 * e) - n * e * C * k**3.32) ** (1 / e)
    return (1 - lognormal_below(a, 0.01, 0.005)) @ WEIGHTS @ WEIGHTS @ WEIGHTS


def youn_choi(a, b):
    return {
        "g1": a**2 * b / 20 - 1,
        "g2": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "g3": 80 / (a**2 + 8 * b + 5) - 1,
    }


def youn_choi_pf(std, mean_a, mean_b):
    a = mean_a + std * FINE
    # g2 is a quadratic in b, and fails between its roots.
    half, constant = (3 * a - 8) / 5, (4 * (a - 5) ** 2 + (a - 12) ** 2 - 120) / 5
    root, b = np.sqrt(np.maximum(half**2 - constant, 0)), stats.norm(mean_b, std)
    chances = (
        b.cdf(20 / (a**2 + 1e-300)),
        b.cdf(root - half) - b.cdf(-root - half),
        b.sf((75 - a**2) / 8),
    )
    return {f"g{k}": FINE_WEIGHTS @ each for k, each in enumerate(chances, 1)}


def of_means(model, mean, std):
    names = ", ".join(model(1.0, 1.0))
    return Problem(
        {"a": normal(mean, std), "b": normal(mean, std)}, model, system=f"series({names})"
    )


def cantilever(R, E, X, Y, w, t):
    return {
        "stress": R - 600 * Y / (w * t**2) - 600 * X / (w**2 * t),
        "sway": 2.2535 - 4e6 * np.hypot(Y / t**2, X / w**2) / (E * w * t),
    }


CANTILEVER = Problem(
    {
        "R": normal(4e4, 2e3),
        "E": normal(2.9e7, 1.45e6),
        "X": normal(500, 100),
        "Y": normal(1000, 100),
    },
    cantilever,
    parameters={"w": 2.5, "t": 2.5},
    system="series(stress, sway)",
)


def cantilever_pf(w, t):
    a, b = 600 / (w * t**2), 600 / (w**2 * t)
    needed = (
        4e6
        * np.hypot((1000 + 100 * NODES) / t**2, (500 + 100 * NODES[:, None]) / w**2)
        / (2.2535 * w * t)
    )
    return {
        "stress": tail((4e4 - 1000 * a - 500 * b) / np.linalg.norm([2e3, 100 * a, 100 * b])),
        "sway": WEIGHTS @ special.ndtr((needed - 2.9e7) / 1.45e6) @ WEIGHTS,
    }


def haupt(a, b):
    return {"g1": -a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), "g2": a + b - 3}


def haupt_pf(mean_a, mean_b):
    """g1 is a sum, so each value of a's term meets the sorted values of b's."""
    terms = haupt(0.0, mean_b + 0.1 * FINE)["g1"]
    order = np.argsort(terms)
    below = FINE_WEIGHTS[order].cumsum() - FINE_WEIGHTS[order] / 2
    chances = np.interp(-haupt(mean_a + 0.1 * FINE, 0.0)["g1"], terms[order], below)
    return {"g1": FINE_WEIGHTS @ chances, "g2": tail((mean_a + mean_b - 3) / 0.02**0.5)}


# Our own. Each is turned by a fixed rotation, so that no input matters alone.


def turned(dimension):
    return np.linalg.qr(np.random.default_rng(dimension).standard_normal((dimension, dimension)))[0]


def bowl(u, a, b, axes=turned(12)):  # noqa: B008
    """It curves towards the origin in six directions, so that FORM is several times too low."""
    v = u @ axes
    return a**1.5 * np.sqrt(b) - v[:, 0] - 0.25 * (v[:, 1:7] ** 2).sum(axis=1) / (1 + b)


def bowl_pf(a, b):
    squares = stats.chi2(6).isf(tail(FINE))
    return {"g": FINE_WEIGHTS @ tail(a**1.5 * b**0.5 - 0.25 * squares / (1 + b))}


def modes(u, a, b, c, axes=turned(30)):  # noqa: B008
    """The least of three modes, of which one fails on both sides."""
    v = u @ axes
    margins = a**2 - abs(v[:, 0]), 2 * np.sqrt(a * b) - v[:, 1], b * np.exp(c / 2) - v[:, 2]
    return np.min(margins, axis=0)


def modes_pf(a, b, c):
    safe = (1 - 2 * tail(a**2)) * (1 - tail(2 * (a * b) ** 0.5)) * (1 - tail(b * np.exp(c / 2)))
    return {"g": 1 - safe}


BARS = Problem(
    {"R": lognormal(30, 3, size=8), "S": relfw.distribution("gumbel", mean=10, std=2)},
    lambda R, S: R - S[:, None],
    system="series",
)


def bars_pf(mean):
    load = BARS.inputs.parts[1].law.to_inputs(FINE[:, None])[:, 0]
    return FINE_WEIGHTS @ -np.expm1(
        8 * np.log1p(-np.minimum(lognormal_below(load, mean, 3), 1 - 1e-16))
    )


def _youn_choi(std, beta):
    bounds, targets = (
        {"a.mean": (0, 10), "b.mean": (0, 10)},
        dict.fromkeys(["g1", "g2", "g3"], beta),
    )
    true, problem = partial(youn_choi_pf, std), of_means(youn_choi, 5, std)
    return optimizing(problem, lambda d: sum(d.values()), bounds, targets, true, [3.6, 3.5])


def _curve(problem, vary, values, true):
    return Case("curve", problem, {"vary": vary, "values": values}, true)


CASES = {
    "1 exponential": solving(EXPONENTIAL, "theta", (0, 3), tail(2), exponential_pf),
    **{
        f"2 four-branch, {pf:.0e}": solving(FOUR_BRANCH, "y", (-5, 1), pf, four_branch_pf)
        for pf in (1e-3, 1e-9)
    },
    "3 double cone, 1e-06": solving(CONE, "q", (0.5, 0.99), 1e-6, cone_pf),
    "4 short column": _curve(
        column(b=5, h=15, z=0), "z", list(range(-9, -1)), partial(column_pf, 5, 15)
    ),
    "5 edge crack": _curve(CRACK, "n", [250, 500, 750, 1000, 1500, 2000, 3000, 5000], crack_pf),
    "6 Youn and Choi, 0.3": _youn_choi(0.3, 3),
    "6 Youn and Choi, 0.6": _youn_choi(0.6, 2),
    "7 short column": optimizing(
        column(b=10, h=15, z=0),
        lambda d: d["b"] * d["h"],
        {"b": (5, 15), "h": (15, 25)},
        2.5,
        lambda b, h: {"g": column_pf(b, h)},
        [9, 25],
    ),
    "8 cantilever": optimizing(
        CANTILEVER,
        lambda d: d["w"] * d["t"],
        {"w": (1, 4), "t": (1, 4)},
        {"stress": 3, "sway": 3},
        cantilever_pf,
        [2.5, 3.9],
    ),
    "9 Haupt": optimizing(
        of_means(haupt, 2.5, 0.1),
        lambda d: (d["a.mean"] - 3.7) ** 2 + (d["b.mean"] - 4) ** 2,
        {"a.mean": (0, 3.7), "b.mean": (0, 4)},
        {"g1": 2, "g2": 2},
        haupt_pf,
        [2.84, 3.2],
    ),
    "own: bars, solve": solving(BARS, "R.mean", (15, 60), 1e-5, bars_pf),
    "own: bars, curve": _curve(BARS, "R.mean", np.linspace(22, 40, 30), bars_pf),
    "own: bowl, d = 12": optimizing(
        Problem(normal(size=12), bowl, parameters={"a": 3.0, "b": 3.0}),
        lambda d: d["a"] + 1.5 * d["b"],
        {"a": (1, 6), "b": (0.3, 5)},
        3.8,
        bowl_pf,
        [3, 1],
    ),
    "own: modes, d = 30": optimizing(
        Problem(normal(size=30), modes, parameters={"a": 2.5, "b": 2.5, "c": 1.5}),
        lambda d: 2 * d["a"] + d["b"] + d["c"] ** 2,
        {"a": (1, 4), "b": (1, 5), "c": (0, 3)},
        3.5,
        modes_pf,
        [2, 3, 0.6],
    ),
}
