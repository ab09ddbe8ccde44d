"""Each input's moments and extreme quantiles, as a table in which a mistake shows."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Marginal
from relfw.inputs.layout import Part
from relfw.support.tables import Table

_HEADER = ["Input", "Mean", "Std", "CoV", "1e-12", "1e-6", "Median", "1-1e-6", "1-1e-12"]
RAREST = 1e-12
_SCORES = special.ndtri([RAREST, 1e-6, 0.5, 1e-6, RAREST]) * [1, 1, 1, -1, -1]
_SAMPLED_COORDINATES = 4_000_000


@dataclass(frozen=True)
class Overview:
    table: Table
    laws: Sequence[str]
    """The law of each row of the table."""
    notes: Sequence[str]


def overview(inputs: Joint) -> Overview:
    rows: list[list[str]] = []
    laws: list[str] = []
    for part in inputs.parts:
        own = _rows(inputs, part)
        rows += own
        laws += [_law_text(part.law)] * len(own)
    notes = ["The columns after CoV are quantiles: the input is below each with that probability."]
    for title, law in inputs.titled_laws():
        notes += [note if number else f"{title}: {note}" for number, note in enumerate(law.notes())]
    return Overview(Table("Inputs", _HEADER, rows), laws, notes)


def _law_text(law: Law) -> str:
    """The law as the user gave it, if that was by name."""
    if not (isinstance(law, Marginal) and law.forms):
        return type(law).__name__.lower()
    form = law.forms[0]
    given = [
        f"{name}={f'{value:.6g}' if isinstance(value, float | int) else reprlib.repr(value)}"
        for name, value in form.parameters.items()
    ]
    return f"{form.name}({', '.join(given)})"


def _rows(inputs: Joint, part: Part) -> list[list[str]]:
    """A vector's components share one row."""
    if isinstance(part.law, Marginal):
        return [[inputs.layout.title(part.columns), *_exact(part.law)]]
    components = part.law.components()
    cells = _sampled(part.law) if components is None else map(_exact, components)
    return [[inputs.layout.labels[c], *own] for c, own in zip(part.columns, cells, strict=True)]


def _exact(law: Marginal) -> list[str]:
    with np.errstate(all="ignore"):
        quantiles = law.to_inputs(_SCORES[:, None])[:, 0]
    return [*_moments(*law.moments()), *(f"{x:.5g}" for x in quantiles)]


def _sampled(law: Law) -> list[list[str]]:
    """Moments from a Latin hypercube, which cannot reach the extreme quantiles."""
    count = min(max(_SAMPLED_COORDINATES // law.dimension, 200), 200_000)
    levels = special.ndtri((np.arange(count) + 0.5) / count)
    u = np.random.default_rng(0).permuted(np.tile(levels, (law.dimension, 1)), axis=1).T
    return [
        [*_moments(x.mean(), x.std()), "?", "?", f"{np.median(x):.3g}", "?", "?"]
        for x in law.to_inputs(u).T
    ]


def _moments(mean: float, std: float) -> list[str]:
    if abs(mean) < 1e-9 * std < math.inf:
        mean = 0.0
    cov = f"{100 * std / abs(mean):.3g}%" if mean and math.isfinite(mean + std) else "-"
    return [*(f"{x:.5g}" if math.isfinite(x) else "none" for x in (mean, std)), cov]
