"""The airfoil study of Chiron et al. (2023), on the small SU2 example's coarse mesh.

SU2_RUN=DIR PYTHONPATH=tests python tests/benchmarks/airfoil.py FOLDER

Every run is cached in the folder, so the same command resumes.
"""

import argparse
import shutil
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

import relfw
from bench import values_at, write_study
from relfw_adapters.su2.bumps import BumpOptions, Bumps

EXAMPLE = Path(__file__).parents[2] / "docs/examples/su2"
SHAPING = [0.05, 0.25, 0.5, 0.75, 0.95]  # the centres of the optimiser's bumps, on each side
DISTORTING = np.linspace(0.05, 0.95, 50).round(12).tolist()
LIFT, SCATTER = 0.326, 5e-4
STEP = 2e-3  # the optimiser's unit of amplitude, in chords
LIMIT = 0.006  # on CD; from a pilot analysis, for a Pf near the paper's
MAGNIFICATION = 3


def study(folder, name, limit_state, inputs, amplitudes, centres):
    model = tomllib.loads((EXAMPLE / "small.toml").read_text())["model"]
    model["bumps"] |= {"amplitudes": amplitudes, "lower": centres, "upper": centres}
    document = {"limit_state": limit_state, "inputs": inputs, "model": model}
    return write_study(folder / f"{name}.toml", document)


def normal(std, size):
    return {"distribution": "normal", "mean": 0, "std": std, "size": size}


def optimised_shape(folder):
    """The ten amplitudes with the least drag at the paper's lift, by SLSQP and the adjoint."""

    def coefficient(formula, name):
        path = study(folder, name, formula, {"a": normal(STEP, 10)}, "a", SHAPING)
        cache = folder / "shape.cache"
        return {
            "fun": lambda u: values_at(path, [u], cache=cache)[0],
            "jac": lambda u: values_at(path, [u], gradient=True, cache=cache)[0],
        }

    best = optimize.minimize(
        x0=np.zeros(10),
        **coefficient("500 * CD", "drag"),
        method="SLSQP",
        bounds=[(-6, 6)] * 10,
        constraints={"type": "eq", **coefficient(f"50 * (CL - {LIFT})", "lift")},
        options={"ftol": 3e-3, "maxiter": 30},
    )
    print(f"Optimised in {best.nit} steps: CD {best.fun / 500:.5f}. {best.message}.", flush=True)
    return (STEP * best.x).round(7)


def distorted_study(folder, shape):
    fixed = {f"s{k}": float(amplitude) for k, amplitude in enumerate(shape)}
    names = list(fixed)
    inputs = {"lower": normal(SCATTER, 50), "upper": normal(SCATTER, 50), **fixed}
    amplitudes = [*names[:5], "lower", *names[5:], "upper"]
    return study(folder, "airfoil", f"{LIMIT} - CD", inputs, amplitudes, SHAPING + DISTORTING)


def draw(folder, shape, result):
    centres = SHAPING + DISTORTING
    bumps = Bumps(BumpOptions("a", "airfoil", centres, centres), folder / "coarse.su2")

    def outline(a):
        lower, upper = bumps.deformed([*shape[:5], *a[:50], *shape[5:], *a[50:100]])
        return np.vstack([lower[::-1], upper]).T

    regions = result.regions[:4]
    figure = Figure(figsize=(7, 1.7 * len(regions) + 0.5), layout="constrained")
    for ax, region in zip(figure.subplots(len(regions), squeeze=False).flat, regions, strict=True):
        ax.plot(*outline(np.zeros(100)), color="0.5", label="optimised")
        ax.plot(*outline(MAGNIFICATION * region.point), label=f"failing, × {MAGNIFICATION}")
        ax.set(title=f"{region.probability / result.pf:.0%} of Pf", ylabel="y / chord", aspect=1)
    ax.set_xlabel("x / chord")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(folder / "airfoil.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--check-calls", type=int, default=1800)
    arguments = parser.parse_args()
    folder = arguments.folder
    folder.mkdir(exist_ok=True)
    for name in ("naca0012.cfg", "coarse.su2"):
        shutil.copy(EXAMPLE / name, folder)
    shape = optimised_shape(folder)
    print("Amplitudes, lower then upper:", shape.tolist(), flush=True)
    airfoil = relfw.load_study(distorted_study(folder, shape))
    result = airfoil.run(seed=1, target_cov=0.1)
    print(result, flush=True)
    draw(folder, shape, result)
    print(airfoil.run(method="elliptical-mis", seed=2, max_calls=arguments.check_calls))


if __name__ == "__main__":
    main()
