"""Checks of designs, Markov moves and families of proposal densities."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies
from scipy import stats

from relfw.estimation.estimator import MarkovMove, ProposalFamily, Sampler
from relfw.registry.plugins import create, registry
from relfw.support.arrays import Floats
from relfw.testing.verdicts import FALSE_ALARM, for_all, mean_is_beyond, require

_EXAMPLES, _DESIGNS, _POINTS, _MOST_INPUTS = 6, 300, 20_000, 5
_EACH_ALARM = FALSE_ALARM / _EXAMPLES

Check = Callable[[Any, np.random.Generator, int, int], None]


def check_sampler(name: str, /, *, seed: int = 0, **options: object) -> None:
    """Check the registered design, Markov move or proposal family of this name."""
    checks: dict[str, Check] = {
        "sampler": _check_design,
        "Markov move": _check_move,
        "proposal family": _check_family,
    }
    kinds = [kind for kind in checks if registry().has(kind, name)] or ["sampler"]
    sizes = strategies.tuples(strategies.integers(1, 100), strategies.integers(1, _MOST_INPUTS))
    for kind in kinds:
        check = partial(checks[kind], create(kind, name, **options), np.random.default_rng(seed))
        for_all(sizes, _EXAMPLES, seed, lambda size, check=check: check(*size))  # type: ignore[misc]


def _check_design(sampler: Sampler, rng: np.random.Generator, count: int, dimension: int) -> None:
    """Points of one design may depend on each other, so each test takes one from every design."""
    _check_repeats(lambda own: sampler.draw(own, count, dimension), (count, dimension))
    designs = np.array([sampler.draw(rng, count, dimension) for _ in range(_DESIGNS)])
    picked = designs[np.arange(_DESIGNS), rng.integers(count, size=_DESIGNS)]
    _check_normal(picked, _EACH_ALARM / 2, f"A point of its designs of {count}")
    require(
        not mean_is_beyond((designs**2).mean(axis=(1, 2)) - 1, 0.01, _EACH_ALARM / 4 / count),
        f"Its points have a mean square of {(designs**2).mean():.3f}, and not 1.",
    )
    # Of this many normal values, about 45 lie beyond 3.5 on each side.
    many = np.array([sampler.draw(rng, _POINTS // dimension, dimension) for _ in range(10)])
    require(min(many.max(), -many.min()) > 3.5, "Its tails are cut off before 3.5.")


def _check_move(move: MarkovMove, rng: np.random.Generator, _: int, dimension: int) -> None:
    u, spread = rng.standard_normal((_POINTS, dimension)), rng.uniform(0.1, 1, dimension)
    before = u.copy()
    _check_repeats(lambda own: move.propose(own, u, spread), u.shape)
    moved = move.propose(rng, u, spread)
    require(np.array_equal(u, before), "It changed its argument; return a new array.")
    require((moved != u).any(), "It never moves.")
    _check_normal(moved, _EACH_ALARM / 2, "A standard normal point, once moved,")
    # Under a reversible move, a step is as likely as the step back.
    flows = u[:, 0] * moved[:, -1] - moved[:, 0] * u[:, -1] + moved[:, 0] ** 2 - u[:, 0] ** 2
    require(not mean_is_beyond(flows, 0, _EACH_ALARM / 2), "It is not reversible.")


def _check_family(family: ProposalFamily, rng: np.random.Generator, _: int, dimension: int) -> None:
    """The weights must give the known probability of a box about the points that were fitted."""
    centre = np.eye(1, dimension)[0] * 2
    u = centre + rng.standard_normal((2000, dimension))
    density = family.fit(rng, u, np.full(len(u), 1 / len(u)))
    sampler: Sampler = create("sampler", "independent")
    _check_repeats(lambda own: density.draw(own, 10, sampler), (10, dimension))
    drawn = density.draw(rng, _POINTS, sampler)
    inside = (np.abs(drawn - centre) < 1).all(axis=1)
    mass = np.prod(stats.norm.cdf(centre + 1) - stats.norm.cdf(centre - 1))
    ratios = np.zeros(_POINTS)
    ratios[inside] = np.exp(density.log_weights(drawn[inside])) / mass
    require(
        not mean_is_beyond(ratios - 1, 0.01, _EACH_ALARM),
        f"Its draws and log_weights disagree: they give {ratios.mean():.3f} times the true "
        "probability of a box.",
    )


def _check_repeats(draw: Callable[[np.random.Generator], Floats], shape: tuple[int, ...]) -> None:
    one, same = (draw(np.random.default_rng(0)) for _ in range(2))
    require(one.shape == shape, f"It gave the shape {one.shape}, and not {shape}.")
    require(np.isfinite(one).all(), "It gave values that are not finite.")
    require(np.array_equal(one, same), "The same seed gave other points; use only the rng given.")


def _check_normal(u: Floats, false_alarm: float, subject: str) -> None:
    """Kolmogorov's test of each coordinate, and of their sum and length, which show dependence."""
    dimension = u.shape[1]
    uniforms = {f"coordinate {k}": stats.norm.cdf(u[:, k]) for k in range(dimension)}
    uniforms["sum"] = stats.norm.cdf(u.sum(axis=1) / np.sqrt(dimension))
    uniforms["length"] = stats.chi2.cdf((u**2).sum(axis=1), dimension)
    for name, values in uniforms.items():
        require(
            stats.kstest(values, "uniform").pvalue > false_alarm / len(uniforms),
            f"{subject} is not standard normal in {dimension} dimensions, by its {name}.",
        )
