"""The law of an input from a column of measurements."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from relfw.plugin import (
    Column,
    Discrete,
    Floats,
    InputError,
    Marginal,
    Number,
    create,
    located,
    read_column,
)
from relfw_plugins.distributions.columns import Numbers
from relfw_plugins.distributions.parametric import ALIASES

_LEAST_VALUES = 5
_MOST_FITTED, _MOST_KNOTS = 20_000, 30
# Below this many expected failures among the data, a result rests on the assumed tail.
_LEAST_SUPPORT = 10
# A measured value is an outlier if the fit gives a sample with so extreme a value this chance.
_IMPLAUSIBLE = 1e-3
_LINES_SHOWN = 10
_FITS = 'fit takes "smooth", "empirical" or a distribution.'
_CANDIDATES = ("normal", "lognormal", "gumbel", "gumbel-min", "weibull", "gamma", "gev")
_MOST_COMPARED = 5000


# Not an attribute, which would change the fingerprint of a model that holds its inputs.
_VALUES: WeakKeyDictionary[Marginal, Floats] = WeakKeyDictionary()


class Measured(Marginal):
    """A law fitted to data. It keeps their count and range, to warn when they are too few."""

    # Set only if there are any, since a model that holds its inputs has them in its fingerprint.
    _lost: Sequence[int] = ()

    def __init__(self, fitted: Marginal, column: Column, fit: str) -> None:
        values = column.values
        self._fitted, self._fit, self._skipped = fitted, fit, column.skipped
        if column.lost:
            self._lost = column.lost
        self._count, self._range = len(values), (values.min(), values.max())
        self.discrete, self.forms = fitted.discrete, fitted.forms
        _VALUES[self] = values

    def candidates(self) -> list[tuple[str, Marginal, float]]:
        """Other laws by maximum likelihood, each with Akaike's criterion, for `relfw check`."""
        from relfw_plugins.distributions.likelihood import fitted

        values, found = np.sort(_VALUES.get(self, [])), []
        step = 1 + len(values) // _MOST_COMPARED
        for name in _CANDIDATES if len(values) else ():
            with suppress(InputError):
                law, criterion = fitted(name, values[step // 2 :: step], None, None)
                found.append((name, law, step * criterion))
        return found

    def to_inputs(self, u: Floats) -> Floats:
        return self._fitted.to_inputs(u)

    def slope(self, u: Floats) -> Floats:
        return self._fitted.slope(u)

    def moments(self) -> tuple[float, float]:
        return self._fitted.moments()

    def notes(self) -> Sequence[str]:
        low, high = self._range
        note = f"The {self._fit} fit is to {self._count:,} values from {low:.6g} to {high:.6g}."
        if self._fit.startswith("maximum") and self.forms:
            given = self.forms[0].parameters.items()
            note += f" It has {', '.join(f'{key} = {value:.5g}' for key, value in given)}."
        if self._skipped:
            note += f" Lines left out: {_listed(self._skipped)}"
        return [note]

    def caveat(self, pf: float) -> str | None:
        doubts = [self._doubt_of_fit(pf)]
        if self._lost:
            doubts.append(
                f"Lines left out, as they hold no number: {_listed(self._lost)} If those specimens "
                "were extreme, the distribution is wrong; give their values, or put # before them."
            )
        return " ".join(filter(None, doubts)) or None

    def _doubt_of_fit(self, pf: float) -> str | None:
        score = special.ndtri(_IMPLAUSIBLE / self._count)
        least, most = self._fitted.to_inputs(np.array([[score], [-score]]))[:, 0]
        low, high = self._range
        if low < least or high > most:
            return (
                f"The measured value {low if low < least else high:.6g} lies far outside the "
                f"{self._fit} fit, so that tail may be too thin; check the value, or change fit."
            )
        if pf * self._count >= _LEAST_SUPPORT:
            return None
        tails = "stop at the extreme values" if self.discrete else "are extrapolated"
        return (
            f"Its {self._count:,} measured values are too few to fix the distribution's tails. "
            f"These {tails}, and the interval leaves that uncertainty out; try another fit to see "
            "its effect."
        )


def _listed(lines: Sequence[int]) -> str:
    return ", ".join(map(str, lines[:_LINES_SHOWN])) + (", ..." if lines[_LINES_SHOWN:] else ".")


class ScoreCurve(Marginal):
    """A rising curve through the normal probability plot, straight beyond its end knots.

    Its slope is linear between knots. It is fitted to the logarithms if those plot straighter.
    """

    thread_safe = True

    def __init__(self, values: Floats) -> None:
        from scipy import optimize

        count = len(values)
        ranks = np.linspace(0, count - 1, min(count, _MOST_FITTED)).round().astype(int)
        scores, y = special.ndtri((ranks + 0.625) / (count + 0.25)), np.sort(values)[ranks]
        self._logarithmic = bool(
            y[0] > 0 and _straightness(scores, np.log(y)) > _straightness(scores, y)
        )
        y = np.log(y) if self._logarithmic else y
        # Enough values lie beyond the end knots to set the slope of each tail.
        end = -special.ndtri(min(count**-0.4, 0.4))
        self._knots = np.linspace(-end, end, min(max(round(count**0.4), 2), _MOST_KNOTS))
        basis = np.column_stack([self._rise(scores, hat) for hat in np.eye(len(self._knots))])
        least = 1e-3 * y.std()
        # A value scatters as much as the plot is steep there. Unweighted, one outlier would
        # flatten the other tail.
        ends = np.clip([scores - 1, scores + 1], scores[0], scores[-1])
        steepness = np.diff(np.interp(ends, scores, y), axis=0)[0] / (ends[1] - ends[0])
        floor = np.ptp(np.quantile(y, [0.25, 0.75])) / 4 or np.ptp(y)  # most values may be tied
        weights = np.maximum(steepness, floor + least) ** -2
        both = np.column_stack([basis, (y - least * scores) / y.std()])
        both = (both - np.average(both, 0, weights)) * np.sqrt(weights / weights.max())[:, None]
        self._slopes = least + y.std() * optimize.nnls(both[:, :-1], both[:, -1], maxiter=1000)[0]
        self._level = np.average(y - self._rise(scores, self._slopes), weights=weights)

    def _rise(self, u: Floats, slopes: Floats) -> Floats:
        """The integral of these slopes from the first knot."""
        knots = self._knots
        at_knots = np.append(0, np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(knots)))
        last = np.maximum(np.searchsorted(knots, u) - 1, 0)
        mean_slope = (slopes[last] + np.interp(u, knots, slopes)) / 2
        return np.asarray(at_knots[last] + mean_slope * (u - knots[last]))

    def to_inputs(self, u: Floats) -> Floats:
        y: Floats = self._level + self._rise(u, self._slopes)
        return np.exp(y) if self._logarithmic else y

    def slope(self, u: Floats) -> Floats:
        slope: Floats = np.interp(u, self._knots, self._slopes)
        return slope * self.to_inputs(u) if self._logarithmic else slope


def _straightness(scores: Floats, y: Floats) -> float:
    return float(np.corrcoef(scores, y)[0, 1]) if y[0] < y[-1] else 0.0


def data(
    file: str | os.PathLike[str] | None = None,
    column: str | None = None,
    values: Numbers | None = None,
    fit: str = "smooth",
    decimal: Literal[".", ","] | None = None,
    by: Literal["likelihood", "moments"] | None = None,
    lower: Number | None = None,
    upper: Number | None = None,
) -> Marginal:
    """Measured values, inline or from a column of a CSV file."""
    if (file is None) == (values is None) or (file is None and (column or decimal)):
        raise InputError("Give either file (with column if it has several), or values.")
    inline = Column(np.array(values or [], dtype=float), [], [])
    measured = inline if file is None else read_column(file, column, decimal)
    numbers = measured.values
    if len(numbers) < _LEAST_VALUES:
        raise InputError(
            f"There are only {len(numbers)} values; give at least {_LEAST_VALUES}, or name a "
            "distribution."
        )
    with np.errstate(all="ignore"):
        mean, std = float(numbers.mean()), float(numbers.std(ddof=1))
    if not 1e-13 * abs(mean) < std < math.inf:
        raise InputError(
            'The values have no usable spread; check them, or use the "constant" distribution.'
        )
    fit = fit.strip().lower()
    has_bounds = lower is not None or upper is not None
    if fit in ("smooth", "empirical"):
        if by or has_bounds:
            raise InputError("by, lower and upper go with the name of a distribution for fit.")
        law = ScoreCurve(numbers) if fit == "smooth" else Discrete(numbers, np.ones(len(numbers)))
        return Measured(law, measured, fit)
    if by == "moments" and has_bounds:
        raise InputError('lower and upper go with by = "likelihood".')
    if by != "likelihood" and not has_bounds:
        try:
            return Measured(create("distribution", fit, mean=mean, std=std), measured, fit)
        except InputError as error:
            if by == "moments":
                raise InputError(
                    f"{_FITS} By moments, a mean and a std must define it. {error}"
                ) from None
    from relfw_plugins.distributions.likelihood import fitted  # scipy.stats is slow to import

    with located(f"{_FITS[:-1]}; for {fit!r}"):
        found = fitted(ALIASES.get("".join(filter(str.isalnum, fit)), fit), numbers, lower, upper)
    return Measured(found.law, measured, f"maximum-likelihood {fit}")
