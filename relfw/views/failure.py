"""The report's tables of where it fails: each limit state, and each most likely failing point."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from relfw.model.labels import is_code
from relfw.results.interpolation import interpolated
from relfw.results.record import FailingPoint
from relfw.results.result import Component, ResultData
from relfw.support.arrays import Floats
from relfw.support.tables import Table, abridged

_FEW_INPUTS, _LEADING_INPUTS, _MOST_NAMED, _SHORT_VECTOR = 30, 12, 4, 6
_COINCIDES = 0.005  # in standard deviations


@dataclass(frozen=True)
class PointView:
    heading: str
    inputs: Table
    inputs_note: str
    outputs: Table | None
    outputs_note: str


def limit_states(result: ResultData) -> tuple[Table, str]:
    """A system's members, and what to know about their figures."""
    record, rows = result.record, []
    for name, part in sorted(result.components.items(), key=lambda item: -item[1].share):
        places = [_name(result, each) for each in _points(result) if name in each.members]
        share = f"{part.share:.1%}" + (f" ± {part.std_error:.1%}" if part.std_error else "")
        rows.append(
            [
                name,
                *_probability(result, part),
                share,
                abridged(places, 2) or ("-" if part.share else "none seen"),
            ]
        )
    header = ["Limit state", "Pf", "95% interval", "β", "Share of failures", "Most likely point"]
    note = "Several limit states can fail at once, so the shares can add up to over 100%."
    if not record.is_series:
        note += (
            " These are the probabilities that a limit state fails together with the system; on "
            "its own it can fail far more often. For that figure, analyse it alone."
        )
    return Table("Limit states", header, rows, words=(0, 5)), note


def _probability(result: ResultData, part: Component) -> list[str]:
    pf, interval = part.share * result.pf, "-"
    if part.std_error is not None and result.std_error is not None:
        error = math.hypot(part.std_error * result.pf, part.share * result.std_error)
        if not pf:  # the rule of three, for a member that no point of the sample shows
            failing = result.sample and result.sample.only(result.sample.failed)
            bound = max(2 * error, 3 * result.pf / (failing.effective_size if failing else 1))
            return [f"below {bound:.1e}", "-", f"above {-special.ndtri(min(bound, 1)):.2f}"]
        interval = f"{max(pf - 1.96 * error, 0):.2e} to {pf + 1.96 * error:.2e}"
    return [f"{pf:.2e}", interval, f"{-special.ndtri(min(pf, 1)):.2f}"] if pf else ["-"] * 3


def point_views(result: ResultData) -> list[PointView]:
    return [
        PointView(_heading(result, each), *_inputs(result, each), *_outputs(result, each))
        for each in _points(result)
    ]


def all_inputs(result: ResultData) -> Table | None:
    """The points in full, if their own tables show only some of the inputs."""
    points = _points(result)
    if not points or len(result.input_names) <= _FEW_INPUTS:
        return None
    rows = [
        [result.record.about.with_unit(name), *(f"{each.point[k]:.5g}" for each in points)]
        for k, name in enumerate(result.input_names)
    ]
    return Table("Every input at each point", ["Input", *(_name(result, p) for p in points)], rows)


def _points(result: ResultData) -> Sequence[FailingPoint]:
    """An older saved result has only its regions."""
    return result.record.points or [
        FailingPoint(number, (), region.point.tolist(), region.standard_point.tolist())
        for number, region in enumerate(result.regions[:6], 1)
    ]


def _name(result: ResultData, point: FailingPoint) -> str:
    if point.region:
        return f"Region {point.region}"
    return f"Run {'ABCDEF'[[each for each in _points(result) if not each.region].index(point)]}"


def _heading(result: ResultData, point: FailingPoint) -> str:
    members = abridged(point.members, _MOST_NAMED)
    if not point.region:
        which = f" in which {members} failed" if members else " that failed"
        return f"{_name(result, point)}: the most likely run{which}"
    share = result.regions[point.region - 1].probability / result.pf
    return f"{_name(result, point)}{members and f', where {members} fails'}: {share:.0%} of Pf"


def _inputs(result: ResultData, point: FailingPoint) -> tuple[Table, str]:
    names, about, note = result.input_names, result.record.about, ""
    scores, means = (
        np.array(each or [math.nan] * len(names)) for each in (point.scores, result.record.means)
    )
    order = np.arange(len(names))
    if len(names) > _FEW_INPUTS:
        order = np.argsort(-np.nan_to_num(np.abs(scores)), kind="stable")[:_LEADING_INPUTS]
        note = f"The {len(order)} of {len(names):,} inputs that are furthest from their medians."
    rows = [
        [
            about.with_unit(names[k]),
            f"{point.point[k]:.5g}",
            _quantile(scores[k]),
            f"{point.point[k] / means[k]:.3g}" if means[k] and np.isfinite(means[k]) else "-",
        ]
        for k in order.tolist()
    ]
    return Table("Inputs", ["Input", "Value", "Quantile", "Ratio to the mean"], rows), note


def _quantile(score: float) -> str:
    if math.isnan(score):
        return "-"
    tail = float(special.ndtr(-abs(score)))
    if tail >= 1e-3:
        return f"{special.ndtr(score):.{3 if tail >= 0.01 else 4}f}"
    return f"{'1 − ' * bool(score > 0)}{tail:.1e}"


def _outputs(result: ResultData, point: FailingPoint) -> tuple[Table | None, str]:
    """A report runs no model, so they come from the runs that were made."""
    runs = result.runs
    if runs is None or runs.standard_points is None or runs.g is None:
        return None, ""
    columns = runs.outputs if runs.outputs.names else runs.margins
    names, values = columns.names, columns.values
    if not names:  # g alone is zero there, and labels have no values
        return None, ""
    u = np.array(point.standard_point)
    distances = np.linalg.norm(runs.standard_points - u, axis=1)
    nearest, distance = values[distances.argmin()], float(distances.min())
    shown, note = {"Value": nearest}, "The model was run at this point."
    if distance > _COINCIDES:
        with np.errstate(all="ignore"):
            there = interpolated(runs.standard_points, runs.g, values, u)
        shown = ({} if there is None else {"Interpolated": there}) | {"Nearest run": nearest}
        note = (
            f"The point itself was not run. The nearest run is {distance:.2g} standard deviations "
            "from it."
        )
    rows = [
        [
            result.record.about.with_unit(names[k], label),
            *(_number(c[k], values[:, k]) for c in shown.values()),
        ]
        for k, label in _listed(names, next(iter(shown.values())), point.members)
        if not is_code(float(nearest[k]))  # a text output
    ]
    kind = "Output" if runs.outputs.names else "Limit state"
    return Table("Outputs", [kind, *shown], rows), note


def _number(value: float, others: Floats) -> str:
    """Rounding noise about zero, as g has at these points, shows as zero."""
    if not np.isfinite(value):
        return "-"
    return "0" if abs(value) < 1e-9 * np.nanmedian(np.abs(others)) else f"{value:.4g}"


def _listed(names: Sequence[str], values: Floats, members: Sequence[str]) -> list[tuple[int, str]]:
    """Every output that is one number; of a long vector, its least and largest component."""
    vectors = defaultdict(list)
    for k, name in enumerate(names):
        vectors[name.partition("[")[0]].append(k)
    listed: dict[int, str] = {}
    for own in vectors.values():
        if len(own) <= _SHORT_VECTOR:
            listed |= {k: names[k] for k in own}
        elif known := [k for k in own if np.isfinite(values[k])]:
            listed |= {k: names[k] for k in own if names[k] in members[:_MOST_NAMED]}
            for pick, word in ((min, "least"), (max, "largest")):
                k = pick(known, key=values.__getitem__)
                listed[k] = f"{names[k]}, the {word}"
    return list(listed.items())
