"""Inputs that are valid, but look like one of the usual slips. Only the user can tell."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real

import numpy as np

from relfw.formula import Formula
from relfw.inputs.field import Field
from relfw.inputs.law import Law, Marginal
from relfw.inputs.repetition import Extreme
from relfw.inputs.truncation import Truncated
from relfw.model.problem import Problem
from relfw.support.errors import InputError

_MOST_SHOWN = 10
_SKEWED = {"lognormal", "gumbel", "gumbelmin", "weibull", "frechet", "gamma", "gev"}
_ANGLE = re.compile(r"(?<![\w.])(sin|cos|tan)\s*\(([^()]{1,200})\)", re.IGNORECASE)


def input_suspicions(problem: Problem) -> list[str]:
    found = [
        f"{title}: {text}" for title, law in problem.inputs.titled_laws() for text in _of_law(law)
    ]
    found += dict.fromkeys(_of_angles(problem))
    if len(found) > _MOST_SHOWN:
        found[_MOST_SHOWN:] = [f"There are {len(found) - _MOST_SHOWN:,} more such warnings."]
    return found


def _of_law(law: Law) -> Iterator[str]:
    law = law.marginal if isinstance(law, Field) else law
    law = law.whole if isinstance(law, Extreme) else law
    if isinstance(law, Truncated):
        if (kept := math.exp(law.log_inside)) < 0.1:
            yield (
                f"truncate keeps only {100 * kept:.2g}% of the distribution. Its bounds are in the "
                "input's units, not in standard deviations."
            )
        law = law.whole
    if not isinstance(law, Marginal):
        moments = [part.moments() for part in law.components() or ()]
        is_unit = all(math.isclose(std, 1) for _, std in moments)
        if is_unit and any(abs(mean) > 10 for mean, _ in moments):
            yield "Every std is 1. If its matrix holds correlations, give covariances."
    elif law.forms:
        name = re.sub(r"scipy|stats|[\W_]", "", law.forms[0].name.lower())
        parameters = law.forms[0].parameters.items()
        given = {key.lower(): float(value) for key, value in parameters if isinstance(value, Real)}
        yield from _of_spread(name, given)
        yield from _of_own_parameters(name, given)


def _of_spread(name: str, given: Mapping[str, float]) -> Iterator[str]:
    mean, std, cov = abs(given.get("mean", 0)), given.get("std", 0), given.get("cov", 0)
    if name in ("normal", "norm") and "scale" in given:
        mean, std = abs(given.get("loc", 0)), given["scale"]
    if cov >= (1 if name == "normal" else 2.5):
        yield (
            f"cov = {cov:g} makes the std {cov:g} times the mean. For {cov:g}%, write "
            f"{cov / 100:g}; for a standard deviation, write std."
        )
    # A dimension may be that precise, but nobody picks a skewed law for it.
    if 0.01 <= std <= 0.6 and std < (3e-3 if name in _SKEWED else 5e-5) * mean:
        yield (
            f"std = {std:g} is only {100 * std / mean:.2g}% of the mean. For {100 * std:g}% of "
            "it, write cov."
        )
    if mean < std and math.sqrt(std) < 0.35 * mean:
        yield (
            f"Its std, {std:g}, is above its mean. If that is the variance, give "
            f"{math.sqrt(std):.4g}; or its units may differ from the mean's."
        )


def _of_own_parameters(name: str, given: Mapping[str, float]) -> Iterator[str]:
    mu, sigma = given.get("mu_log", 0), given.get("sigma_log", 0)
    if mu > 28 or sigma > 3 or (sigma >= 1.5 and mu > 3 * sigma):
        yield (
            f"mu_log and sigma_log are of the logarithm: the median is {math.exp(mu):.3g}, and one "
            f"std is a factor of {math.exp(min(sigma, 700)):.3g}. For the input's own moments, "
            "write mean and std."
        )
    if name == "lognorm" and given.get("loc") and not given.keys() & {"scale", "mean"}:
        yield (
            "For SciPy's lognorm, loc is the lower bound and scale the median. The distribution "
            '"lognormal" takes mean and std, or mu_log and sigma_log.'
        )
    shape, scale = given.get("shape", 0), given.get("scale", 0)
    if name in ("weibull", "frechet") and shape > 100 and 0.5 <= scale <= 50:
        yield f"shape = {shape:g} leaves almost no spread; it may be swapped with scale."
    if name == "genextreme" and given.get("c", 0) > 0:
        yield (
            f"SciPy's c = {given['c']:g} is ξ = {-given['c']:g}, so the input has an upper bound. "
            f'For a heavy tail with ξ = {given["c"]:g}, give the distribution "gev" with xi.'
        )


def _of_angles(problem: Problem) -> Iterator[str]:
    """Sums and fractions of what looks like degrees. A product may be a phase, as in sin(w * t)."""
    inputs = problem.inputs
    x = inputs.to_inputs(np.zeros((1, inputs.dimension)))[0]
    values = {name: x[where] for name, where in inputs.layout.columns.items()}
    values |= problem.parameters
    widths = {name: np.size(value) for name, value in values.items()}
    for function, text in dict.fromkeys(_ANGLE.findall(problem.description["Limit state"])):
        with suppress(InputError):  # it may hold a solver's output
            formula = Formula(text, widths, vector=True)
            angle = float(np.abs(formula.evaluate(values, 1)).max())
            sizes = [np.abs(values[name]).max() for name in formula.names] or [angle]
            if "*" not in text and 2 * math.pi < angle <= 360 and max(sizes) > 2 * math.pi:
                yield (
                    f"In {function}({text}), the angle is typically {angle:.4g} radians. If it is "
                    f"in degrees, write {function}(radians({text}))."
                )
