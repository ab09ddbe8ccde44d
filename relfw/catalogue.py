"""Reference problems with their true answers, shared by the demo, the tests and the benchmarks.

    from relfw import catalogue
    reference = catalogue.get("four-planes", dimension=1000)
    relfw.estimate(reference.problem).pf / reference.pf

The answers are recomputed by closed form, quadrature or line sampling, to 0.03% or better, since
several printed ones are wrong. docs/benchmarks.md has the sources.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import special

from relfw.inputs.named import distribution
from relfw.model.problem import Problem
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, unknown
from relfw.support.options import Count, Positive, call_with_options

__all__ = ["Reference", "get", "names"]


@dataclass(frozen=True)
class Reference:
    problem: Problem
    pf: float
    region_shares: tuple[float, ...] = ()
    """Each failure region's share of Pf, largest first, where they are known."""
    derivatives: Mapping[str, float] = field(default_factory=dict)
    """The derivative of Pf by each parameter."""
    first_input_share: float | None = None
    """E[u₁² / ‖u‖² | failure]."""
    stand_in: str | None = None
    """A smooth formula close to g, where g itself is not smooth."""


def _standard(dimension: int, formula: str, **parameters: float) -> Problem:
    return Problem(
        [distribution("normal", mean=0, std=1)] * dimension, formula, parameters=parameters
    )


def _standard_vector(dimension: int) -> dict[str, object]:
    return {"x": distribution("normal", mean=0, std=1, size=dimension)}


def _normals(**moments: tuple[float, float]) -> dict[str, object]:
    return {name: distribution("normal", mean=m, std=s) for name, (m, s) in moments.items()}


def _four_branch(a: float, b: float) -> Problem:
    return _standard(
        2, f"min({a} + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2), {b}/sqrt(2) - abs(x1 - x2))"
    )


def _four_planes(dimension: Count = 200, beta: Positive = 5.0) -> Reference:
    if dimension % 2:
        raise InputError(f"The four planes need an even dimension, not {dimension}.")
    first, second = f"sum(x[:{dimension // 2}])", f"sum(x[{dimension // 2}:])"
    formula = f"{beta} - max(abs(sum(x)), abs({first} - {second})) / sqrt({dimension})"
    pf = 4 * special.ndtr(-beta) * special.ndtr(beta)
    return Reference(Problem(_standard_vector(dimension), formula), float(pf), (0.25,) * 4)


def _displacement(x: Any, m: complex, k: complex, euler: bool) -> Any:
    """The Duffing oscillator's z at the end. Complex arguments give derivatives."""
    half = x.shape[1] // 2
    spacing = 15 * math.pi / half
    step, times = (0.004, 0.004 * np.arange(499)) if euler else (0.01, 0.005 * np.arange(401))
    phases = np.outer(times, spacing * np.arange(1, half + 1))
    loads = -math.sqrt(0.01 * spacing) * np.hstack([np.cos(phases), np.sin(phases)]) @ x.T

    def pull(z: Any, v: Any, load: Any) -> Any:
        return load - (200 * math.pi * v + k * (z + z * z * z)) / m

    z, v = np.zeros(len(x)), np.full(len(x), 1.5)
    if euler:
        for load in loads:
            z, v = z + step * v, v + step * pull(z, v, load)
        return z
    for start, middle, end in zip(loads[:-1:2], loads[1::2], loads[2::2], strict=True):
        a1 = pull(z, v, start)
        a2 = pull(z + step / 2 * v, v2 := v + step / 2 * a1, middle)
        a3 = pull(z + step / 2 * v2, v3 := v + step / 2 * a2, middle)
        a4 = pull(z + step * v3, v4 := v + step * a3, end)
        z, v = z + step / 6 * (v + 2 * (v2 + v3) + v4), v + step / 6 * (a1 + 2 * (a2 + a3) + a4)
    return z


def _oscillator(dimension: int, euler: bool) -> Problem:
    tiny = 1e-30

    def slope(z: Any) -> Floats:
        return np.asarray(np.where(z.real > 0.02, -1, 1) * z.imag / tiny)

    def limit_state(x: Floats, m: float, k: float) -> Floats:
        z = _displacement(x, m, k, euler)
        return np.asarray(np.minimum(0.1 - z, z + 0.06))

    def gradient(x: Floats, m: float, k: float) -> Floats:
        nudged = (x[:, None] + 1j * tiny * np.eye(dimension)).reshape(-1, dimension)
        return slope(_displacement(nudged, m, k, euler)).reshape(x.shape)

    def parameter_gradient(x: Floats, m: float, k: float) -> Floats:
        nudged = [(m + 1j * tiny, k), (m, k + 1j * tiny)]
        return np.column_stack([slope(_displacement(x, *pair, euler)) for pair in nudged])

    return Problem(
        _standard_vector(dimension),
        limit_state,
        gradient=gradient,
        parameters={"m": 1000.0, "k": 1000 * (2 * math.pi) ** 2},
        parameter_gradient=parameter_gradient,
    )


def _duffing(dimension: Literal[100, 200, 300] = 100) -> Reference:
    pf, by_m, by_k = {
        100: (1.5302e-4, 7.64e-6, -1.842e-7),
        200: (1.5388e-4, 7.67e-6, -1.848e-7),
        300: (1.5419e-4, 7.68e-6, -1.851e-7),
    }[dimension]
    return Reference(_oscillator(dimension, False), pf, (0.653, 0.347), {"m": by_m, "k": by_k})


def _duffing_euler() -> Reference:
    derivatives = {"m": -2.406e-5, "k": 6.70e-7}
    return Reference(_oscillator(100, True), 4.2345e-4, (0.732, 0.268), derivatives)


def _portfolio() -> Reference:
    dispersion = np.full((250, 250), 0.0625) + (8.5 - 0.0625) * np.eye(250)
    law = distribution("multivariate-student", mean=np.zeros(250), dispersion=dispersion, df=4)
    problem = Problem({"Z": law}, lambda Z: 62.5 - (0.5 * math.sqrt(250) < Z).sum(axis=1))
    stand_in = "62.5 - sum(normal_cdf(Z - 0.5*sqrt(250)))"
    return Reference(problem, 8.12492e-3, (1.0,), stand_in=stand_in)


def _bancs_3() -> Reference:
    means = (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)
    formula = (
        "15.59e4 - x1*x2^3 / (2*x3^3) * (x4^2 - 4*x5*x6*x7^2 + x4*(x6 + 4*x5 + 2*x6*x7))"
        " / (x4*x5*(x4 + x6 + 2*x6*x7))"
    )
    inputs = [distribution("normal", mean=mean, cov=0.1) for mean in means]
    return Reference(Problem(inputs, formula), 8.0509e-3)


def _linear(dimension: Count = 10) -> Reference:
    share = {1: 1.0, 2: 0.9632, 3: 0.9290, 5: 0.8669, 10: 0.7417}.get(dimension)
    return Reference(_standard(dimension, "4.7534243 - x1"), 1e-6, (1.0,), first_input_share=share)


def _plane(formula: str, pf: float, share: float) -> Callable[[], Reference]:
    return lambda: Reference(_standard(2, formula), pf, first_input_share=share)


def _cantilever(formula: str, pf: float, **derivatives: float) -> Reference:
    inputs = _normals(Z1=(1000, 100), Z2=(500, 100), Z3=(40000, 2000), Z4=(29e6, 1.45e6))
    design = {"w": 2.4, "t": 3.9, "d0": 2.5}
    parameters = {name: design[name] for name in derivatives}
    return Reference(Problem(inputs, formula, parameters=parameters), pf, (1.0,), derivatives)


def _roof_truss() -> Reference:
    table = {  # mean, std, and the derivative of Pf by each
        "Z1": (20000, 1400, 1.1053e-5, 1.5882e-5),
        "Z2": (12, 0.12, 4.0368e-2, 1.8005e-2),
        "Z3": (9.82e-4, 5.892e-5, -185.83, 204.67),
        "Z4": (0.04, 0.0048, -2.1250, 2.5282),
        "Z5": (1e11, 6e9, -1.8248e-12, 2.0098e-12),
        "Z6": (2e10, 1.2e9, -3.7634e-12, 2.0008e-12),
    }
    inputs = _normals(**{name: row[:2] for name, row in table.items()})
    derivatives = {f"{name}.mean": row[2] for name, row in table.items()}
    derivatives |= {f"{name}.std": row[3] for name, row in table.items()}
    problem = Problem(inputs, "0.03 - Z1*Z2^2/2 * (3.81/(Z4*Z6) + 1.13/(Z3*Z5))")
    return Reference(problem, 9.35976e-3, (1.0,), derivatives)


_BUILDERS: dict[str, Callable[..., Reference]] = {
    "four-branch": lambda: Reference(
        _four_branch(3, 7), 2.22280e-3, (0.3953, 0.3953, 0.1047, 0.1047), first_input_share=0.5
    ),
    "four-planes": _four_planes,
    "duffing": _duffing,
    "duffing-euler": _duffing_euler,
    "portfolio": _portfolio,
    "bancs-1": lambda: Reference(_standard(2, "(x1 - x2)^2 - 8*(x1 + x2 - 5)"), 1.32036e-4, (1.0,)),
    "bancs-2-as-printed": lambda: Reference(_four_branch(5, 9), 7.12036e-6),
    "bancs-3": _bancs_3,
    "linear": _linear,
    "wavy-circle": _plane("4 + sin(7*atan2(x2, x1)) - hypot(x1, x2)", 2.58208e-3, 0.5),
    "wavy-line": _plane("5.5 - x1/4 - x2 + sin(5*x1)", 1.21721e-6, 0.095),
    "metaballs": _plane(
        "30/((4*(x1 + 2)^2/9 + x2^2/25)^2 + 1) + 20/(((x1 - 2.5)^2/4 + (x2 - 0.5)^2/25)^2 + 1) - 5",
        1.12856e-5,
        0.9448,
    ),
    "black-swan": _plane("5 - x1 if x1 <= 2 else 5 - x2", 6.52136e-9, 0.174),
    "rastrigin": _plane("10 - (x1^2 - 5*cos(2*pi*x1)) - (x2^2 - 5*cos(2*pi*x2))", 7.298e-2, 0.5),
    "toy": lambda: Reference(
        _standard(1, "a*x1 + b", a=2.0, b=5.0),
        6.20967e-3,
        (1.0,),
        {"a": 2.19104e-2, "b": -8.76415e-3},
    ),
    "cantilever-1": lambda: _cantilever(
        "Z3 - 600*Z1/(w*t^2) - 600*Z2/(w^2*t)", 3.02950e-3, w=-5.7557e-2, t=-3.5300e-2
    ),
    "cantilever-2": lambda: _cantilever(
        "d0 - 4*100^3/(Z4*w*t) * hypot(Z1/t^2, Z2/w^2)",
        2.51816e-4,
        w=-8.8296e-3,
        t=-2.9407e-3,
        d0=-3.2660e-3,
    ),
    "roof-truss": _roof_truss,
}


def names() -> list[str]:
    return list(_BUILDERS)


def get(name: str, /, **settings: object) -> Reference:
    """A reference problem. Some take a `dimension`; "four-planes" also takes `beta`."""
    if name not in _BUILDERS:
        raise unknown("problem", name, _BUILDERS)
    return call_with_options(_BUILDERS[name], (), settings, f"the problem {name!r}")
