"""A law from its quantiles or its median, with whatever else is known of it."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import Floats, InputError, Marginal, Number, Positive, from_table
from relfw_plugins.distributions.pointwise import POSITIVE

KEYS = {"quantiles", "median"}
_MOMENTS = ("mean", "std", "cov")
_AGREEMENT = 1e-9

Starts = Callable[[float, float], dict[str, float]]
"""First values of a law's parameters, from a centre and a spread."""


def _shifted(centre: float, spread: float) -> dict[str, float]:
    return {"loc": centre, "scale": spread}


def _shaped(centre: float, spread: float) -> dict[str, float]:
    return {"shape": 1.28 / spread, "scale": math.exp(centre)}


def _beta(centre: float, spread: float) -> dict[str, float]:
    return {
        "alpha": (1 + math.exp(centre)) / spread**2,
        "beta": (1 + math.exp(-centre)) / spread**2,
    }


# With the name of a lower bound, the centre and the spread are those of the logarithm above it.
_STARTS: dict[str, tuple[Starts, str | None]] = {
    "lognormal": (lambda centre, spread: {"mu_log": centre, "sigma_log": spread}, "shift"),
    "weibull": (_shaped, "loc"),
    "frechet": (_shaped, "loc"),
    "gamma": (lambda c, s: {"shape": 0.5 + s**-2, "scale": math.exp(c) * s**2}, "loc"),
    "beta": (_beta, "lower"),
    "uniform": (lambda c, s: {"lower": c - 2 * s, "upper": c + 2 * s}, None),
    "triangular": (lambda c, s: {"mean": c, "std": s}, None),
}
_START_AT_ZERO = {"exponential", "rayleigh", "generalized-pareto"}


def by_quantiles(name: str, build: Callable[..., Marginal], given: Mapping[str, Any]) -> Marginal:
    """Solves for those of the law's own parameters that are not given."""
    given = {**given, "quantiles": _undotted(given["quantiles"])} if "quantiles" in given else given
    known = from_table(
        _known, {k: given[k] for k in given.keys() & {*KEYS, *_MOMENTS}}, "the distribution"
    )
    fixed = {key: given[key] for key in given.keys() - {*KEYS, *_MOMENTS}}
    (levels, values), moments = np.array(sorted(known[0].items())).T, known[1]
    scores, count = special.ndtri(levels), len(levels) + len(moments)
    starts, bound = _STARTS.get(name, (_shifted, None))
    stretch = _stretch(name, bound, fixed, values)
    centre, spread = _normal_through(scores, values, moments, stretch)
    free = {key: value for key, value in starts(centre, spread).items() if key not in fixed}
    if name in _START_AT_ZERO and count == 1 and "scale" in free:
        free = {"scale": abs(values[0] - float(fixed.get("loc", 0))) or 1.0}
    if name in ("gev", "generalized-pareto") and "xi" not in fixed and count > len(free):
        free["xi"] = 0.05
    if count != len(free):
        raise InputError(
            f"Here the {name} distribution takes {len(free)} of these, and {count} are given: "
            "quantiles, median, mean, and std or cov. Give two quantiles, say, or one with a cov."
        )
    # Its faults are the user's, and those of the later ones are not.
    build(**fixed, **free)

    def parameters(steps: Floats) -> dict[str, float]:
        pairs = zip(free.items(), steps.tolist(), strict=True)
        return {
            key: start * math.exp(step) if key in POSITIVE else start + step * _unit(key, spread)
            for (key, start), step in pairs
        }

    def misses(steps: Floats) -> Floats:
        with suppress(InputError, ArithmeticError, ValueError), np.errstate(all="ignore"):
            law = build(**fixed, **parameters(steps))
            found = (stretch(law.to_inputs(scores[:, None])[:, 0]) - stretch(values)) / spread
            mean, std = law.moments() if moments else (0.0, 0.0)
            if "mean" in moments:
                found = np.append(found, (stretch(mean) - stretch(moments["mean"])) / spread)
            for key in moments.keys() - {"mean"}:
                own = std if key == "std" else std / abs(mean)
                found = np.append(found, math.log(own / moments[key]))
            if np.isfinite(found).all():
                return np.asarray(found)
        return np.full(count, 1e6 * (1 + np.abs(steps).sum()))

    from scipy import optimize

    # A heavy tail may have no moments at the first values, so thinner ones are tried too.
    for first in (0.0, 0.7, -0.7, 2.0):
        start = np.array([first * (key in POSITIVE) for key in free])
        best = optimize.least_squares(
            misses, start, xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=60
        )
        if np.abs(best.fun).max() < _AGREEMENT * max(1, 1e-6 * abs(centre) / spread):
            return build(**fixed, **parameters(best.x))
    raise InputError(
        f"No {name} distribution was found that has all these figures; check them, or choose "
        "another distribution."
    )


def _undotted(quantiles: Any) -> Any:
    """TOML reads a bare key 0.05 as the key 05 in a table 0."""
    if not isinstance(quantiles, dict):
        return quantiles
    inner = {key: value for key, value in quantiles.items() if isinstance(value, dict)}
    joined = {f"{key}.{rest}": each for key in inner for rest, each in inner[key].items()}
    return {key: value for key, value in quantiles.items() if key not in inner} | joined


def _unit(key: str, spread: float) -> float:
    return 0.1 if key == "xi" else spread


def _known(
    quantiles: dict[Any, Number] | list[tuple[Any, Number]] | None = None,
    median: Number | None = None,
    mean: Number | None = None,
    std: Positive | None = None,
    cov: Any = None,
) -> tuple[dict[float, float], dict[str, float]]:
    pairs = list(quantiles.items() if isinstance(quantiles, dict) else quantiles or [])
    pairs = [(_fraction("A quantile's probability", key), value) for key, value in pairs]
    pairs = sorted(pairs + ([] if median is None else [(0.5, median)]))
    if not pairs or not 0 < pairs[0][0] <= pairs[-1][0] < 1:
        raise InputError(
            "quantiles takes probabilities between 0 and 1, each with the value that the input is "
            'below that often, as in { "0.05" = 300, "0.95" = 420 }.'
        )
    for (level, value), (higher, other) in pairwise(pairs):
        if not (level < higher and value < other):
            raise InputError(
                f"The quantile at {level:g} is {value:g}, and that at {higher:g} is {other:g}; "
                "they should rise together. A probability is that of being below the value."
            )
    if std is not None and cov is not None:
        raise InputError("Both std and cov are given; keep one of them.")
    cov = cov if cov is None else _fraction("cov", cov)
    moments = {"mean": mean, "std": std, "cov": cov}
    return dict(pairs), {key: value for key, value in moments.items() if value is not None}


def _fraction(title: str, given: Any) -> float:
    text = str(given).strip().replace(",", ".")
    with suppress(ValueError):
        if 0 < (value := float(text.removesuffix("%")) / (100 if "%" in text else 1)) < math.inf:
            return value
    raise InputError(f"{title} cannot be {given!r}; it should be a number above 0.")


def _stretch(
    name: str, bound: str | None, fixed: Mapping[str, Any], values: Floats
) -> Callable[[Any], Any]:
    """A change of variable under which the law is about normal."""
    if bound is None:
        return np.asarray
    ends = {"lower": fixed.get(bound, 0.0), "upper": fixed.get("upper", 1.0)}
    lower, upper = from_table(_ends, ends, "the distribution")
    upper = upper if name == "beta" else math.inf
    if not lower < values[0] <= values[-1] < upper:
        raise InputError(
            f"This {name} distribution lies between {lower:g} and {upper:g}, so its quantiles must "
            f"too; check them, or set {bound}."
        )
    return lambda x: np.log(x - lower) - (np.log(upper - x) if name == "beta" else 0)


def _ends(lower: Number, upper: Number) -> tuple[float, float]:
    return lower, upper


def _normal_through(
    scores: Floats, values: Floats, moments: Mapping[str, float], stretch: Callable[[Any], Any]
) -> tuple[float, float]:
    """The centre and the spread, roughly, after the stretch."""
    with np.errstate(all="ignore"):
        y, x = stretch(values), float(values[0])
        if len(values) > 1:
            spread = (y[-1] - y[0]) / (scores[-1] - scores[0])
        elif "mean" in moments and scores[0]:
            spread = abs((y[0] - stretch(moments["mean"])) / scores[0])
        else:
            std = moments.get("std", moments.get("cov", 0.2) * abs(x))
            spread = abs(stretch(x + 1e-3 * std) - y[0]) * 1e3
    spread = float(spread) if 0 < spread < math.inf else 1.0
    return float(y[0] - spread * scores[0]), spread
