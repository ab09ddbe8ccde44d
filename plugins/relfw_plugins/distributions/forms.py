# Cache fingerprints take in this docstring, because `Forms` names `__doc__`.
"""A law that may be written in several ways, each a function with its own parameters."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np

from relfw.plugin import Form, InputError, Marginal, Number, Positive, from_table
from relfw_plugins.distributions.known_quantiles import KEYS, by_quantiles
from relfw_plugins.distributions.pointwise import at_points

_BOUNDS = {"lower", "upper", "min", "max", "low", "high", "bounds", "minimum", "maximum"}
_GENERAL = ("size", "truncate", "maximum_of", "minimum_of", *KEYS)
_VARIANCES = {"var", "variance", "sigma2"}
_USUAL = {
    **dict.fromkeys(["sd", "stdev", "stddev", "std_dev", "standard_deviation"], "std"),
    **dict.fromkeys(["cv", "coefficient_of_variation"], "cov"),
    **dict.fromkeys(["min", "low", "minimum"], "lower"),
    **dict.fromkeys(["max", "high", "maximum"], "upper"),
    **dict.fromkeys(["nu", "dof"], "df"),
    **dict.fromkeys(["location", "threshold"], "loc"),
    "ξ": "xi",
}
# The laws that change shape when their mean or std is varied, and the bounds that then stay fixed.
_KEPT = {
    "lognormal": ("shift",),
    "weibull": ("loc",),
    "frechet": ("loc",),
    "gamma": ("loc",),
    "beta": ("lower", "upper"),
}


class Forms:
    """Calls the first form that takes exactly the given parameters. `cov` stands in for `std`."""

    def __init__(
        self, name: str, description: str, *forms: Callable[..., Marginal], warning: str = ""
    ) -> None:
        self.__doc__ = description
        self.name, self._warning = name, warning
        self._forms = {form: inspect.signature(form).parameters for form in forms}

    def __call__(self, **given: object) -> Marginal:
        if given.keys() & KEYS:
            return by_quantiles(self.name, self, given)
        keys = {"std" if key == "cov" else key for key in given}
        for form, parameters in self._forms.items():
            if _required(parameters) <= keys <= set(parameters):
                values = with_std(given) if "std" in keys else given
                with suppress(ArithmeticError):
                    law = from_table(form, values, f"the {self.name} distribution")
                    if _is_sound(law):
                        return law
                raise InputError(
                    f"The {self.name} distribution cannot be computed with such large or small "
                    "parameters; check them, or change the input's units."
                )
        raise InputError(
            f"{self._fault(keys)} The {self.name} distribution takes {self._ways()}.{self._warning}"
        )

    def at_points(self, **given: Any) -> Marginal | None:
        return at_points(self.name, **given)

    def _fault(self, keys: set[str]) -> str:
        known = {name for parameters in self._forms.values() for name in parameters} | {"cov"}
        for key in sorted(keys - known):
            near = [_USUAL[key]] if _USUAL.get(key) in known else []
            near = near or get_close_matches(key, [*known, *_GENERAL], 1)
            advice = f"; did you mean {near[0]!r}?" if near else "."
            if key == "shape":  # close to "scale" in spelling only
                advice = "; did you mean 'xi'?" if "xi" in known else "."
            if key in _VARIANCES and "std" in known:
                advice = "; give its square root as std."
            if key in _BOUNDS and "lower" not in known:
                advice = "; to cut the distribution, write truncate = [lower, upper]."
            return f"Unknown parameter {key!r}{advice}"
        for parameters in self._forms.values():
            if keys <= set(parameters):
                missing = [name for name in parameters if name in _required(parameters) - keys]
                return f"Give {_listed(missing)}{' too' if keys else ''}."
        return f"{_listed(sorted(keys))} do not go together."

    def _ways(self) -> str:
        ways = []
        for parameters in self._forms.values():
            needed = [name for name in parameters if name in _required(parameters)]
            optional = [name for name in parameters if name not in needed]
            ways.append(
                _listed(needed) + (f" (and optionally {', '.join(optional)})" if optional else "")
            )
        return "; or ".join(ways)


def _required(parameters: Mapping[str, inspect.Parameter]) -> set[str]:
    return {name for name, parameter in parameters.items() if parameter.default is parameter.empty}


def _listed(names: list[str]) -> str:
    *first, last = ["std or cov" if name == "std" else name for name in names]
    return f"{', '.join(first)} and {last}" if first else last


def _is_sound(law: Marginal) -> bool:
    """Whether its bulk has finite values; parameters that are each in range can still overflow."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(law.to_inputs(np.array([[-1.0], [1.0]]))).all())


def with_std(given: Mapping[str, object]) -> dict[str, Any]:
    """The same parameters, with the spread as a checked `std`."""
    rest = dict(given)
    spread = {key: rest.pop(key) for key in ("std", "cov") if key in rest}
    if len(spread) > 1:
        raise InputError("Both std and cov are given; keep one of them.")
    for key, value in spread.items():
        if isinstance(value, int | float) and value == 0 and not isinstance(value, bool):
            raise InputError(
                f'{key} cannot be 0; for a fixed value, use the "constant" distribution.'
            )
        if key == "cov" and isinstance(value, str) and (match := re.fullmatch(r"(.+?)\s*%", value)):
            with suppress(ValueError):
                spread[key] = float(match[1].replace(",", ".")) / 100
    mean = {"mean": rest["mean"]} if "mean" in rest else {}
    return rest | {"std": from_table(_std, mean | spread, "a distribution with std or cov")}


def _std(mean: Number, std: Positive | None = None, cov: Positive | None = None) -> float:
    if std is not None:
        return std
    if cov is None:
        raise InputError("The distribution needs a spread; give std, or cov (std over mean).")
    if mean == 0:
        raise InputError("cov is std over mean, so it cannot go with a mean of 0; give std.")
    return cov * abs(mean)


def by_moments(name: str, /, **known: float) -> list[Form]:
    """The form that varies such a law's mean and std; none where shifting and stretching does."""
    return [Form(name, {key: known[key] for key in _KEPT[name]}, True)] if name in _KEPT else []


def moved(build: Callable[[float, float], Marginal], mean: float, std: float) -> Marginal:
    """The law `build(location, scale)` that has this mean and standard deviation."""
    standard_mean, standard_std = build(0.0, 1.0).moments()
    if not math.isfinite(standard_mean + standard_std):
        raise InputError(
            "With this shape the distribution has no finite std; give loc and scale instead of "
            "mean and std."
        )
    if not standard_std:
        raise InputError("With this shape the distribution has no spread; check its parameters.")
    scale = std / standard_std
    return build(mean - scale * standard_mean, scale)
