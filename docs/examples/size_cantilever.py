"""Sizes a cantilever's section for least weight, at a reliability index of 3 in two modes."""

from functools import cache

import numpy as np
from scipy import optimize

import relfw

TARGET_BETA = 3.0
INPUTS = {
    "vertical": relfw.distribution("normal", mean=1000, std=100),
    "lateral": relfw.distribution("normal", mean=500, std=100),
    "strength": relfw.distribution("normal", mean=40_000, std=2000),
    "E": relfw.distribution("normal", mean=29e6, std=1.45e6),
}
MODES = {
    "yield": "strength - 600*vertical/(w*t^2) - 600*lateral/(w^2*t)",
    "deflection": "2.2 - 4*100^3/(E*w*t) * hypot(vertical/t^2, lateral/w^2)",
}


def problem(mode, w, t):
    return relfw.Problem(INPUTS, MODES[mode], parameters={"w": w, "t": t})


@cache
def reliability(mode, w, t):
    """β and its gradient. One seed throughout keeps the noise from changing between designs."""
    result = relfw.estimate(problem(mode, w, t), seed=1)
    derivatives = relfw.sensitivity(result, parameters=["w", "t"])
    return result.beta, np.array([derivatives[name].beta_derivative for name in "wt"])


def constraint(mode):
    return {
        "type": "ineq",
        "fun": lambda size: reliability(mode, *size)[0] - TARGET_BETA,
        "jac": lambda size: reliability(mode, *size)[1],
    }


def main():
    best = optimize.minimize(
        np.prod,
        [2.6, 3.8],
        jac=lambda size: size[::-1].copy(),
        method="SLSQP",
        bounds=[(2.0, 3.2), (3.0, 4.4)],
        constraints=[constraint(mode) for mode in MODES],
        options={"ftol": 0.02},  # β is known to about 0.01
    )
    w, t = best.x
    print(f"w = {w:.3f}, t = {t:.3f}, area {w * t:.3f}, after {best.nit} steps")
    betas = {}
    for mode in MODES:  # another method and another seed
        check = relfw.estimate(problem(mode, w, t), "elliptical-mis", seed=2, target_cov=0.01)
        print(f"{mode}: beta = {check.beta:.3f}")
        betas[mode] = check.beta
    return best, betas


if __name__ == "__main__":
    main()
