"""Fits a law to values by maximum likelihood."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from relfw.plugin import Floats, InputError, Marginal, create, distribution
from relfw_plugins.distributions.inversion import Inverse


class _AsScipy(NamedTuple):
    name: str
    own: Callable[..., dict[str, float]]
    """Our parameters, from SciPy's shapes, loc and scale."""
    starts: tuple[tuple[float, ...], ...] = ((),)
    """Shapes to start from, where SciPy's own first guess leads astray."""


def _named(*names: str) -> Callable[..., dict[str, float]]:
    return lambda *values: dict(zip(names, values, strict=True))


_PLAIN, _SHAPED = _named("loc", "scale"), _named("shape", "loc", "scale")
_LAWS = {
    "normal": _AsScipy("norm", _PLAIN),
    "lognormal": _AsScipy(
        "lognorm", lambda s, loc, scale: {"mu_log": math.log(scale), "sigma_log": s, "shift": loc}
    ),
    "gumbel": _AsScipy("gumbel_r", _PLAIN),
    "gumbel-min": _AsScipy("gumbel_l", _PLAIN),
    "weibull": _AsScipy("weibull_min", _SHAPED),
    "frechet": _AsScipy("invweibull", _SHAPED),
    "gev": _AsScipy(
        "genextreme",
        lambda c, loc, scale: {"xi": -c, "loc": loc, "scale": scale},
        ((0.0,), (-0.3,), (0.3,)),
    ),
    "generalized-pareto": _AsScipy("genpareto", _named("xi", "loc", "scale"), ((0.0,), (0.3,))),
    "gamma": _AsScipy("gamma", _SHAPED),
    "beta": _AsScipy(
        "beta", lambda a, b, loc, scale: {"alpha": a, "beta": b, "lower": loc, "upper": loc + scale}
    ),
    "uniform": _AsScipy("uniform", lambda loc, scale: {"lower": loc, "upper": loc + scale}),
    "triangular": _AsScipy(
        "triang",
        lambda c, loc, scale: {"lower": loc, "mode": loc + c * scale, "upper": loc + scale},
    ),
    "exponential": _AsScipy("expon", _PLAIN),
    "rayleigh": _AsScipy("rayleigh", _PLAIN),
    "student": _AsScipy("t", _named("df", "loc", "scale"), ((5.0,),)),
}
_OURS = {law.name: name for name, law in _LAWS.items()}
_BOUNDED_BY_DATA = {"uniform", "triang"}
_MOST_SEARCHED = 20_000


class Fit(NamedTuple):
    law: Marginal
    criterion: float
    """Akaike's; the lower, the better."""


def fitted(name: str, values: Floats, lower: float | None, upper: float | None) -> Fit:
    """A law that starts at a bound starts at `lower`, which is 0 unless given."""
    word = "".join(filter(str.isalnum, name)).removeprefix("scipy").removeprefix("stats")
    ours = next((own for own in _LAWS if own.replace("-", "") == word), None)
    theirs = (
        _LAWS[ours].name
        if ours
        else next((n for n in vars(stats) if n.replace("_", "") == word), "")
    )
    generator = getattr(stats, theirs, None)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if not isinstance(generator, stats.rv_continuous):
            return _by_moments_first(name, values)
        ours = _OURS.get(theirs)
        starts = _LAWS[ours].starts if ours else ((),)
        found, criterion = _maximised(generator, values, starts, lower, upper)
    if ours == "gev" and found[0] > 1:
        raise InputError("The likelihood of a GEV has no maximum for these values; choose another.")
    own: dict[str, Any] = _LAWS[ours].own(*found) if ours else {}
    law = distribution(ours or generator(*found), **own)
    assert isinstance(law, Marginal)
    return Fit(law, criterion)


def _maximised(
    generator: Any,
    values: Floats,
    starts: tuple[tuple[float, ...], ...],
    lower: float | None,
    upper: float | None,
) -> tuple[list[float], float]:
    """SciPy's shapes, loc and scale. It searches best on values of about unit size."""
    held = _bounds(generator, values, lower, upper)
    origin = held.get("floc", float(np.median(values)))
    unit = held.get("fscale", float(np.abs(values - origin).mean()))
    standard = {key: float(key == "fscale") for key in held}
    y = np.sort(values - origin) / unit
    # A long column is searched by every so many of its values, and the best fit then polished.
    some = y[np.linspace(0, len(y) - 1, min(len(y), _MOST_SEARCHED)).round().astype(int)]
    search = partial(optimize.fmin, xtol=1e-9, ftol=1e-9, maxiter=3000, maxfun=3000)
    fit, options = partial(generator.fit, optimizer=search, **standard), []
    for shapes in starts:
        first = {"scale": 1.0, "loc": 0.0} if shapes else {}
        first = {key: value for key, value in first.items() if f"f{key}" not in held}
        with suppress(ArithmeticError, RuntimeError, ValueError):
            options.append(fit(some, *shapes, **first))
    options = [each for each in options if np.isfinite(generator.nnlf(each, y))]
    if not options:
        raise InputError(
            "No such distribution was found that holds all the values; choose another fit."
        )
    best = min(options, key=lambda each: generator.nnlf(each, y))
    if len(some) < len(y):
        polish = partial(optimize.fmin, xtol=1e-5, ftol=1e-3)
        first = {
            k: v for k, v in zip(("loc", "scale"), best[-2:], strict=True) if f"f{k}" not in held
        }
        best = generator.fit(y, *best[:-2], optimizer=polish, **first, **standard)
    criterion = 2 * (generator.nnlf(best, y) + len(y) * math.log(unit) + len(best) - len(held))
    *own, loc, scale = map(float, best)
    return [*own, origin + unit * loc, unit * scale], float(criterion)


def _bounds(
    generator: Any, values: Floats, lower: float | None, upper: float | None
) -> Mapping[str, float]:
    """A free bound would run to the nearest value, where the likelihood is often infinite."""
    name, has_top = generator.name, generator.b == 1
    if generator.a != 0 or (name in _BOUNDED_BY_DATA and lower is None and upper is None):
        if lower is not None or upper is not None:
            raise InputError("This distribution does not start at a bound; drop lower and upper.")
        return {}
    if upper is not None and not has_top:
        raise InputError("This distribution has no upper bound; drop upper.")
    if lower is None and name == "genpareto":
        raise InputError("Give the threshold as lower, and only the values above it.")
    lower = 0.0 if lower is None else lower
    upper = (1.0 if upper is None else upper) if has_top else math.inf
    is_closed = name in ("genpareto", "expon", *_BOUNDED_BY_DATA)
    outside = values[
        (values < lower) | (values > upper) | (np.isin(values, [lower, upper]) & (not is_closed))
    ]
    if len(outside):
        raise InputError(
            f"The value {outside[0]:g} is not between the distribution's bounds, {lower:g} and "
            f"{upper:g}; set lower{' and upper' * has_top}, or choose another fit."
        )
    return {"floc": lower, "fscale": upper - lower} if has_top else {"floc": lower}


def _by_moments_first(name: str, values: Floats) -> Fit:
    """For a plugin's law, whose only parameters that are known here are its mean and std."""
    mean, std = float(values.mean()), float(values.std())
    create("distribution", name, mean=mean, std=std)

    def law(steps: Floats) -> Marginal:
        found: Marginal = create(
            "distribution", name, mean=mean + std * steps[0], std=std * math.exp(steps[1])
        )
        return found

    def loss(steps: Floats) -> float:
        try:
            return -float(np.maximum(Inverse(law(steps))(values)[1], -1e6).sum())
        except InputError:
            return math.inf

    simplex = np.array([[0, 0], [0.1, 0], [0, 0.1]])
    best = optimize.fmin(
        loss, simplex[0], xtol=1e-7, ftol=1e-9, disp=False, initial_simplex=simplex
    )
    return Fit(law(best), 2 * loss(best) + 4)
