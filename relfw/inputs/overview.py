"""Each input's moments and extreme quantiles, as a table in which a mistake shows."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.inputs.conditional import Conditional
from relfw.inputs.field import Field
from relfw.inputs.joint import Joint
from relfw.inputs.law import Form, Law, Marginal
from relfw.inputs.layout import Part
from relfw.inputs.repetition import Extreme
from relfw.inputs.truncation import Truncated
from relfw.support.arrays import Floats
from relfw.support.tables import Table

_HEADER = ["Input", "Mean", "Std", "CoV", "1e-12", "1e-6", "Median", "1-1e-6", "1-1e-12"]
RAREST = 1e-12
_SCORES = special.ndtri([RAREST, 1e-6, 0.5, 1e-6, RAREST]) * [1, 1, 1, -1, -1]
_SAMPLED_COORDINATES = 4_000_000
_SAMPLED_POINTS, _CONDITIONAL_POINTS = 200_000, 4000


@dataclass(frozen=True)
class Overview:
    table: Table
    laws: Sequence[str]
    """The law of each row of the table."""
    notes: Sequence[str]


def overview(inputs: Joint) -> Overview:
    rows: list[list[str]] = []
    laws: list[str] = []
    conditional = _conditional_rows(inputs)
    for part in inputs.parts:
        is_conditional = part.columns[0] in conditional
        own = [conditional[part.columns[0]]] if is_conditional else _rows(inputs, part)
        rows += own
        laws += [_law_text(part.law)] * len(own)
    notes = ["The columns after CoV are quantiles: the input is below each with that probability."]
    for title, law in inputs.titled_laws():
        notes += [note if number else f"{title}: {note}" for number, note in enumerate(law.notes())]
    for stage in inputs.stages:
        used = (
            f" is conditional on {inputs.layout.title(stage.used.tolist())}; it"
            if len(stage.used)
            else ""
        )
        notes.append(f"Input {stage.title}{used} has its figures from a sample, to a few percent.")
    return Overview(Table("Inputs", _HEADER, rows), laws, notes)


def _law_text(law: Law) -> str:
    """The law as the user gave it, if that was by name."""
    if isinstance(law, Field):
        return f"field of {_law_text(law.marginal)}"
    if isinstance(law, Extreme):
        end = "maximum" if law.sign > 0 else "minimum"
        return f"{end} of {law.count:.6g} × {_law_text(law.whole)}"
    if isinstance(law, Truncated):
        return f"{_law_text(law.whole)}, truncated to [{law.lower:.6g}, {law.upper:.6g}]"
    if isinstance(law, Conditional):
        name = law.whole if isinstance(law.whole, str) else _law_text(law.whole)
        form = Form(name, law.arguments)
    elif isinstance(law, Marginal) and law.forms:
        form = law.forms[0]
    else:
        return type(law).__name__.lower()
    given = [f"{name}={_value_text(value)}" for name, value in form.parameters.items()]
    return f"{form.name}({', '.join(given)})"


def _value_text(value: object) -> str:
    if isinstance(value, float | int):
        return f"{value:.6g}"
    if isinstance(value, list | tuple) and any(isinstance(each, Law) for each in value):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, Law):
        return _law_text(value)
    if callable(value):
        return getattr(value, "__name__", "a function")
    return repr(value) if isinstance(value, str) else reprlib.repr(value)


def _rows(inputs: Joint, part: Part) -> list[list[str]]:
    """A vector's components share one row."""
    if isinstance(marginal := getattr(part.law, "marginal", part.law), Marginal):
        return [[inputs.layout.title(part.columns), *_exact(marginal)]]
    components = part.law.components()
    if components is None:
        cells = map(_sampled, latin_sample(part.law, _SAMPLED_POINTS).T)
    else:
        cells = map(_exact, components)
    return [[inputs.layout.labels[c], *own] for c, own in zip(part.columns, cells, strict=True)]


def _exact(law: Marginal) -> list[str]:
    with np.errstate(all="ignore"):
        quantiles = law.to_inputs(_SCORES[:, None])[:, 0]
    return [*_moments(*law.moments()), *(f"{x:.5g}" for x in quantiles)]


def _conditional_rows(inputs: Joint) -> dict[int, list[str]]:
    """By their first column."""
    x = latin_sample(inputs, _CONDITIONAL_POINTS) if inputs.stages else np.empty(0)
    return {s.columns[0]: [s.title, *_sampled(x[:, s.columns])] for s in inputs.stages}


def _sampled(x: Floats) -> list[str]:
    return [*_moments(x.mean(), x.std()), "?", "?", f"{np.median(x):.3g}", "?", "?"]


def latin_sample(law: Law, most: int) -> Floats:
    """A Latin hypercube, which cannot reach the extreme quantiles."""
    count = min(max(_SAMPLED_COORDINATES // max(law.dimension, law.size), 200), most)
    levels = special.ndtri((np.arange(count) + 0.5) / count)
    u = np.random.default_rng(0).permuted(np.tile(levels, (law.dimension, 1)), axis=1).T
    return law.to_inputs(u)


def _moments(mean: float, std: float) -> list[str]:
    if abs(mean) < 1e-9 * std < math.inf:
        mean = 0.0
    cov = f"{100 * std / abs(mean):.3g}%" if mean and math.isfinite(mean + std) else "-"
    return [*(f"{x:.5g}" if math.isfinite(x) else "none" for x in (mean, std)), cov]
