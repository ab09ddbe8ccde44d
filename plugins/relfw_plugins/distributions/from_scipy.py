"""SciPy's distributions as laws: frozen, new-style, or by name."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy import stats

from relfw.plugin import Form, InputError, Law, Marginal, unknown
from relfw_plugins.distributions.closed_forms import (
    Gumbel,
    Lognormal,
    Normal,
    Power,
    Triangular,
    Uniform,
)
from relfw_plugins.distributions.counts import enumerated
from relfw_plugins.distributions.forms import by_moments, moved, with_std
from relfw_plugins.distributions.known_quantiles import KEYS, by_quantiles
from relfw_plugins.distributions.quantiles import Curves
from relfw_plugins.distributions.scipy_conventions import convention, with_doubts
from relfw_plugins.distributions.tabulated import Table, Tabulated

FROZEN_NORMAL = type(stats.multivariate_normal())
FROZEN_STUDENT = type(stats.multivariate_t())
_GENERATORS = (stats.rv_continuous, stats.rv_discrete)

# SciPy's laws that have a closed form here. Each takes loc, scale and the shape parameters.
_CLOSED_FORMS: dict[str, Callable[..., Marginal]] = {
    "norm": Normal,
    "lognorm": lambda loc, scale, s: Lognormal(loc, math.log(scale), s),
    "gumbel_r": lambda loc, scale: Gumbel(loc, -scale),
    "gumbel_l": Gumbel,
    "weibull_min": lambda loc, scale, c: Power(loc, scale, 1 / c),
    "invweibull": lambda loc, scale, c: Power(loc, scale, -1 / c),
    "expon": lambda loc, scale: Power(loc, scale, 1.0),
    "rayleigh": lambda loc, scale: Power(loc, scale * math.sqrt(2), 0.5),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "triang": lambda loc, scale, c: Triangular(loc, loc + c * scale, loc + scale),
}
_BY_MOMENTS = {"lognorm": "lognormal", "weibull_min": "weibull", "invweibull": "frechet"}


def as_marginal(law: Any) -> Marginal | None:
    if isinstance(law, _GENERATORS):
        if law.numargs or _is_stock(law):
            raise InputError(
                f"SciPy's {law.name} distribution has no parameters yet; call it with them."
            )
        return _marginal(law, {})  # a histogram, or a user's own law with nothing to set
    generator = getattr(law, "dist", None)
    if isinstance(generator, _GENERATORS):
        given = dict(zip(_names(generator), law.args, strict=False)) | law.kwds
        with _explained(generator):
            return _doubted(_marginal(generator, given), generator, given)
    if all(hasattr(law, method) for method in ("ccdf", "iccdf", "support")):
        return _new_style(law)
    return None


@cache
def named(word: str) -> Callable[..., Law] | None:
    """The factory of the SciPy law with this name, which is written without underscores."""
    word = word.removeprefix("scipy").removeprefix("stats")
    for name, generator in vars(stats).items():
        if isinstance(generator, _GENERATORS) and name.replace("_", "") == word:
            return partial(_by_name, generator)
    return None


def stock(name: str, shapes: tuple[float, ...], loc: float, scale: float, top: float) -> Marginal:
    """One of SciPy's own continuous laws, never above `top`."""
    if name in _CLOSED_FORMS:
        return _CLOSED_FORMS[name](loc, scale, *shapes)
    return Tabulated([_stock_table(name, shapes)], loc, scale, top)


def _names(generator: Any) -> list[str]:
    shapes = (generator.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *(["scale"] if isinstance(generator, stats.rv_continuous) else [])]


def _is_stock(generator: Any) -> bool:
    """Whether SciPy itself defines it. Any other may hold data or bounds, as a histogram does."""
    own = getattr(stats, str(generator.name), None)
    return (
        own is not None
        and type(own) is type(generator)
        and (own.a, own.b) == (generator.a, generator.b)
    )


@contextmanager
def _explained(generator: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}{convention(generator.name)}") from None


def _doubted(law: Marginal, generator: Any, given: Mapping[str, Any]) -> Marginal:
    if not _is_stock(generator):
        return law
    return with_doubts(law, generator.name, {key: float(given[key]) for key in given})


def _by_name(generator: Any, /, shapes: Sequence[Any] = (), **options: Any) -> Marginal:
    if options.keys() & KEYS and isinstance(generator, stats.rv_continuous):
        return by_quantiles(
            f"SciPy {generator.name}", partial(_by_name, generator, shapes), options
        )
    with _explained(generator):
        given = _parameters(generator, shapes, options)
        if not given.keys() & {"mean", "std", "cov"}:
            return _doubted(_marginal(generator, given), generator, given)
        if given.keys() & {"loc", "scale"}:
            raise InputError("Give either loc and scale, or mean and std or cov; keep one pair.")
        given = with_std(given)
        own = {key: given[key] for key in given if key not in ("mean", "std")}
        law = moved(
            lambda loc, scale: _marginal(generator, own | {"loc": loc, "scale": scale}),
            float(given["mean"]),
            given["std"],
        )
        return _doubted(law, generator, given)


def _parameters(
    generator: Any, shapes: Sequence[Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    names = _names(generator)
    known = [*names, "mean", "std", "cov"] if "scale" in names else names
    spellings = {name.lower().rstrip("_"): name for name in known} | {name: name for name in known}
    if shapes and len(shapes) != generator.numargs:
        raise InputError(f"shapes should list the values of: {generator.shapes or 'nothing'}.")
    given = dict(zip(names, shapes, strict=False))
    for key, value in options.items():
        if key in ("shape", "xi") and key not in spellings:  # "scale" is close in spelling only
            raise InputError(
                f"Unknown parameter {key!r} for SciPy's {generator.name} distribution; its shape "
                f"is given by {generator.shapes or 'no parameter'}."
            )
        if key not in spellings or spellings[key] in given:
            raise unknown(
                "parameter", key, set(known) - set(given), f"SciPy's {generator.name} distribution"
            )
        given[spellings[key]] = value
    for name in names[: generator.numargs]:
        if name not in given:
            ours = _BY_MOMENTS.get(generator.name)
            other = f", or use {ours!r}, which takes a mean and a std" if ours else ""
            raise InputError(
                f"SciPy's {generator.name} distribution needs its shape {name!r}; give it{other}."
            )
    return given


def _marginal(generator: Any, given: Mapping[str, Any]) -> Marginal:
    values = {"loc": 0.0, "scale": 1.0} | {
        key: _number(generator, key, given[key]) for key in given
    }
    shapes = tuple(values[name] for name in _names(generator)[: generator.numargs])
    loc, scale = values["loc"], values["scale"]
    with np.errstate(all="ignore"):
        lower, upper = map(float, generator.support(*shapes))
    if not (math.isfinite(loc) and 0 < scale < math.inf and lower <= upper):
        described = ", ".join(f"{name}={values[name]:g}" for name in _names(generator))
        raise InputError(
            f"SciPy's {generator.name} distribution does not allow {described}; see its manual."
        )
    if isinstance(generator, stats.rv_discrete):
        return enumerated(generator(*shapes), loc)
    if _is_stock(generator):
        law = stock(generator.name, shapes, loc, scale, math.inf)
        ours = _BY_MOMENTS.get(generator.name, generator.name)
        reshaped = by_moments(ours, shift=loc, loc=loc, lower=loc, upper=loc + scale)
        return law.known_as(Form(f"scipy {generator.name}", values), *reshaped)
    return Tabulated([Table(_curves(generator, shapes))], loc, scale)


def _number(generator: Any, name: str, value: Any) -> float:
    if isinstance(value, list | tuple) or np.ndim(value):
        raise InputError(
            f"SciPy's {generator.name} distribution has arrays for parameters; list the "
            "distributions."
        )
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} should be a number; check its value.") from None


@lru_cache(maxsize=1024)
def _stock_table(name: str, shapes: tuple[float, ...]) -> Table:
    return Table(_curves(getattr(stats, name), shapes))


@dataclass(frozen=True)
class _Shaped:
    """A SciPy method with its shape parameters. Freezing a law costs more than tabulating it."""

    method: Callable[..., Any]
    shapes: tuple[float, ...]

    def __call__(self, *arguments: Any) -> Any:
        return self.method(*arguments, *self.shapes)


def _curves(generator: Any, shapes: tuple[float, ...]) -> Curves:
    def has(method: str) -> bool:
        """Whether the law has its own formula; SciPy's general routines are slow."""
        return getattr(type(generator), method) is not getattr(stats.rv_continuous, method)

    lower, upper = map(float, generator.support(*shapes))
    return Curves(
        str(generator.name),
        lower,
        upper,
        cdf=_Shaped(generator.cdf, shapes),
        sf=_Shaped(generator.sf, shapes),
        ppf=_Shaped(generator.ppf, shapes),
        isf=_Shaped(generator.isf, shapes) if has("_ppf") else None,
        logpdf=_Shaped(generator.logpdf, shapes),
        moments=_Shaped(generator.stats, shapes) if has("_stats") or has("_munp") else None,
    )


def _new_style(law: Any) -> Marginal:
    if isinstance(law, type):
        raise InputError(
            f"SciPy's {law.__name__} distribution has no parameters yet; call it with them."
        )
    lower, upper = law.support()
    if np.ndim(lower):
        raise InputError(
            "This SciPy distribution has arrays for parameters; list the distributions."
        )
    if not lower <= upper:
        raise InputError("This SciPy distribution does not allow its parameters; see its manual.")
    if any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__):
        return enumerated(law, 0.0)
    if isinstance(law, stats.Normal):
        return Normal(float(law.mu), float(law.sigma))
    functions = law.cdf, law.ccdf, law.icdf, law.iccdf, law.logpdf
    return Tabulated(
        [Table(Curves("SciPy", float(lower), float(upper), *functions, None))], 0.0, 1.0
    )
