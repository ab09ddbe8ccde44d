"""Reference failure probabilities for models in the form of `engineering.Model`, without relfw."""

from __future__ import annotations

import numpy as np
from engineering import NORMAL
from numba import njit
from scipy import stats

GRID = np.linspace(-9, 9, 3601)


@njit
def step(u, spread, table, rng):
    """A Crank-Nicolson proposal in standard normals, and its inputs from tabled quantiles."""
    moved, x, kept = np.empty_like(u), np.empty_like(u), np.sqrt(1 - spread**2)
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            moved[i, j] = kept * u[i, j] + spread * rng.standard_normal()
            place = 200 * (moved[i, j] + 9)
            k = int(place)
            x[i, j] = table[j, k] + (place - k) * (table[j, k + 1] - table[j, k])
    return moved, x


def quantiles(model):
    tail = NORMAL.sf(np.abs(GRID))
    return np.array([np.where(GRID < 0, m.ppf(tail), m.isf(tail)) for m in model.marginals])


def subset(model, table, rng, plan=None, chains=400):
    """One run: Pf, its calls and its plan of (level, spread). Given a plan, it is unbiased."""
    u, x = step(np.zeros((10 * chains, len(table))), 1.0, table, rng)
    g, pf, spread, made = model.g(x), 1.0, 0.7, []
    while True:
        level, spread = plan[len(made)] if plan else (max(np.quantile(g, 0.1), 0), spread)
        below = np.flatnonzero(g <= level)
        pf *= len(below) / len(g)
        if level == 0 or pf == 0:
            return pf, chains * (10 + 9 * len(made)), [*made, (level, spread)]
        seeds = np.resize(rng.permutation(below), chains)
        us, gs = [u[seeds]], [g[seeds]]
        for _ in range(9):
            moved, x = step(us[-1], spread, table, rng)
            g = model.g(x)
            us.append(np.where((g <= level)[:, None], moved, us[-1]))
            gs.append(np.where(g <= level, g, gs[-1]))
            if not plan:
                spread = min(spread * np.exp(np.mean(g <= level) - 0.35), 1.0)
        u, g = np.vstack(us), np.concatenate(gs)
        made.append((level, spread))


def importance(model, starts):
    """Unit normals about centres that start at these {input: u} and move to the failures."""
    table, rng = quantiles(model), np.random.default_rng(0)
    centres = np.array([[start.get(j, 0.0) for j in range(len(table))] for start in starts])
    estimates = []
    for batch in range(65):
        u = np.repeat(centres, 50_000 // len(centres), axis=0)
        u = np.clip(u + rng.standard_normal(u.shape), -8.9, 8.9)
        failed = u[model.g(step(u, 0.0, table, rng)[1]) <= 0]
        ratios = np.exp(failed @ centres.T - (centres**2).sum(axis=1) / 2)
        weights = 1 / ratios.mean(axis=1)
        estimates.append(weights.sum() / len(u))
        if batch < 5:
            shares = ratios * weights[:, None] ** 2
            centres = shares.T @ failed / shares.sum(axis=0)[:, None]
    pf = np.mean(estimates[5:])
    return f"importance {pf:.3e} error {stats.sem(estimates[5:]) / pf:.3f}"


def truth(model, target=0.015):
    """Runs at the levels of a pilot, 40 to 600, until their mean has the target relative error."""
    table, rng = quantiles(model), np.random.default_rng(list(model.name.encode()))
    _, calls, plan = subset(model, table, rng)
    runs = [subset(model, table, rng, plan)[0] for _ in range(40)]
    while model.pf_rel_err and stats.sem(runs) > target * np.mean(runs) and len(runs) < 600:
        runs += [subset(model, table, rng, plan)[0] for _ in range(20)]
    error = stats.sem(runs) / np.mean(runs)
    needed = calls * len(runs) * (error / 0.05) ** 2
    return f"pf {np.mean(runs):.3e} error {error:.3f} calls {needed:.0f} runs {len(runs)}"


def report(models, names, other_methods=None, target=0.015):
    """Print the truth of the models named, or of all, and what any {name: method} makes of them."""
    for model in models:
        if model.name in names or not names:
            print(model.name, truth(model, target), flush=True)
            if other_methods and model.name in other_methods:
                print(model.name, other_methods[model.name](model), flush=True)
