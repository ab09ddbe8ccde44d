"""Plots of a result, each on one pair of axes."""

from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from relfw.derivatives.importance import has_shares, shares_of
from relfw.derivatives.sensitivities import SensitivityData
from relfw.results.result import ResultData
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Integers
from relfw.support.errors import unknown
from relfw.support.tables import counted
from relfw.views.projection import LONGEST_NAME, axis_label, projection, shortened

PANEL = (5.4, 4.0)  # inches
# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, RED, GREY = "#0072b2", "#d55e00", "#8a8a8a"
COLOURS = [BLUE, "#009e73", "#e69f00", "#cc79a7", "#56b4e9"]
_MOST_POINTS, _MOST_BARS, _MOST_MARKED = 2500, 12, 12
_VIEW = 30  # the convergence plot shows this factor about the answer
_NARROW, _FAR = 10, 2.5
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

Drawing = Callable[[Axes], str]
"""It returns its caption: one sentence on what to see."""


def convergence(result: ResultData, ax: Axes) -> str:
    colours: dict[str, str] = {}
    for stage, group in groupby(result.record.history, lambda step: step.stage):
        calls, pf, errors = np.array([(s.n_calls, s.pf, s.std_error or 0) for s in group]).T
        label = None if stage in colours else shortened(stage, LONGEST_NAME)
        colour = colours.setdefault(stage, COLOURS[len(colours) % len(COLOURS)])
        ax.plot(calls, pf, ".-", color=colour, label=label, linewidth=1)
        factors = np.exp(np.minimum(1.96 * errors / pf, 20))
        if len(pf) > 1:
            ax.fill_between(calls, pf / factors, pf * factors, color=colour, alpha=0.2, linewidth=0)
        else:
            ax.vlines(calls, pf / factors, pf * factors, color=colour, alpha=0.5)
    spent = result.n_calls + result.n_gradient_calls
    low, high = result.ci or (result.pf, result.pf)
    if result.pf:
        bars = [[max(result.pf - low, 0)], [max(high - result.pf, 0)]] if result.ci else None
        label = "result, 95% interval" if result.ci else "result, with no interval"
        ax.errorbar([spent], [result.pf], bars, fmt="o", color="black", capsize=4, label=label)
        ax.axhline(result.pf, color="black", linewidth=0.5, linestyle=":")
    else:
        ax.plot([spent], [high or 1.0], "v", color="black", label="upper bound; no failure seen")
    target = result.record.about.target
    if target is not None and (not result.pf or 1 / _VIEW < target / result.pf < _VIEW):
        ax.axhline(target, color=RED, linewidth=1, label="target")
    ax.set_yscale("log")
    if result.pf:
        bottom, top = ax.get_ylim()
        bottom = min(max(bottom, result.pf / _VIEW), (low or result.pf) / 1.3)
        ax.set_ylim(bottom, min(max(min(top, result.pf * _VIEW), high * 1.3), 1.02))
    bottom, top = ax.get_ylim()
    if top < _NARROW * bottom:  # a logarithmic axis would have few labels, or none
        ax.yaxis.set_major_locator(MaxNLocator(5))
        ax.yaxis.set_major_formatter("{x:.2e}")
        ax.minorticks_off()
    ax.set_xlim(0, 1.05 * max(spent, 1))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    caption = (
        "The estimate should settle, within its narrowing band, on the black point: the result."
    )
    return finish(ax, "Convergence", "Model calls", "Probability of failure", caption)


def regions(result: ResultData, ax: Axes) -> str:
    title, sample = "Failure regions", result.sample
    marked = result.regions[:_MOST_MARKED]
    if sample is None and not marked:
        return _nothing(ax, title, "No sample, and no region")
    view, note = projection(result), ""
    centres = (
        view.places(
            np.array([region.point for region in marked]),
            np.array([region.standard_point for region in marked]),
        )
        if marked
        else np.empty((0, 2))
    )
    if sample is not None and len(sample):
        # A few points far out would squeeze the rest into a blot.
        radii = view.radii(sample.standard_points)
        distances = [np.linalg.norm(region.standard_point) for region in marked]
        reach = _FAR * np.max([np.quantile(radii, 0.9), *distances])
        if far := int(np.count_nonzero(radii > reach)):
            sample, note = sample.only(radii <= reach), f"\n({counted(far, 'far point')} not shown)"
        size = 4 if len(sample) > 500 else 7
        kinds = [
            ("safe", ~sample.failed & ~sample.errored, ".", BLUE),
            ("failing", sample.failed & ~sample.errored, ".", RED),
            ("failed run", sample.errored, "x", "black"),
        ]
        for label, mask, marker, colour in kinds:
            if len(rows := _some(np.flatnonzero(mask))):
                part = sample.only(rows)
                at = view.places(part.points, part.standard_points, part.g)
                style: dict[str, Any] = {"color": colour, "alpha": 0.55, "rasterized": True}
                ax.plot(*at.T, marker, markersize=size, label=label, **style)
    for number, place in enumerate(centres.tolist(), 1):
        label = "most likely failing point" if number == 1 else "_"
        ax.plot(*place, "o", color="white", markeredgecolor="black", markersize=13, label=label)
        ax.annotate(str(number), place, ha="center", va="center_baseline", fontsize=8)
    if view.centre is not None:
        ax.plot(*view.centre, "+", color="black", markersize=10, label="median")
    if view.basis is not None:
        ax.set_aspect("equal", "datalim")
    ax.locator_params(nbins=5)
    return finish(ax, title, view.labels[0] + note, view.labels[1], view.caption)


def shares(result: ResultData, ax: Axes) -> str:
    title = "Inputs' shares in the failure"
    if not has_shares(result):
        return _nothing(ax, title, "No failure was found")
    which = _bars(ax, shares_of(result, corrected=True).overall, {})
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    caption = "The longer its bar, the more an input's scatter contributes to failure."
    return finish(ax, title, f"Share{which}", "", caption)


def weights(result: ResultData, ax: Axes) -> str:
    title, failing = "Weights of the failing points", _failing(result)
    if failing is None:
        return _nothing(ax, title, "No sample of failures")
    carried = np.append(0, np.sort(failing.shares)[::-1].cumsum())
    rows = np.union1d(_some(np.arange(len(carried))), [1, len(failing)])
    label = f"{counted(len(failing), 'point')}, {failing.effective_size:,.0f} effective"
    ax.plot(rows / len(failing), carried[rows], color=RED, label=label)
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="equal weights")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    label = f"Points, from the heaviest, which has {100 * carried[1]:.3g}%"
    caption = "A jump at the curve's start means that a few runs carry much of Pf."
    return finish(ax, title, label, "Share of Pf", caption)


def field(result: ResultData, ax: Axes, number: int = 0) -> str:
    if not (result.record.fields and result.regions):
        return _nothing(ax, "Field", "No random field, or no failing point")
    own = result.record.fields[number]
    points, values = np.array(own.points), own.of(result.regions[0].point)
    name, title = (
        axis_label(result.record.about, own.name),
        "The field at the most likely failing point",
    )
    caption = "Where the field is furthest from its median, it does most to bring failure about."
    axes = [k for k in np.argsort(-np.ptp(points, axis=0), kind="stable") if np.ptp(points[:, k])]
    if len(axes) < 2:
        along = points[:, (axis := axes[0] if axes else 0)]
        order = np.argsort(along, kind="stable")
        ax.plot(along[order], np.array(own.medians)[order], ":", color=GREY, label="median")
        ax.plot(along[order], values[order], color=RED, label="failing")
        return finish(ax, title, "xyz"[axis], name, caption)
    # In three dimensions, the points that differ most from their medians are drawn on top.
    shown, order = sorted(axes[:2]), np.argsort(np.abs(values - own.medians), kind="stable")
    size = float(np.clip(40_000 / len(points), 3, 120))
    x, y = points[order][:, shown].T
    dots = ax.scatter(x, y, size, values[order], marker="s", linewidths=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax).set_label(name, **_AS_TEXT)
    return finish(ax, title, "xyz"[shown[0]], "xyz"[shown[1]], caption)


def elasticities(found: SensitivityData, ax: Axes) -> str:
    """A parameter whose value is zero has no elasticity, so it is left out."""
    title = "What to change"
    values = {name: each.elasticity for name, each in found.items() if each.at}
    if not values:
        return _nothing(ax, title, "Every parameter is zero, so none has an elasticity")
    errors = {
        name: 1.96 * abs(each.elasticity * each.std_error / each.value)
        for name, each in found.items()
        if each.std_error and each.value
    }
    caption = "More of a parameter raises Pf if its bar is orange, and lowers it if blue."
    return finish(ax, title, f"% change in Pf for 1% more{_bars(ax, values, errors)}", "", caption)


KINDS: dict[str, Callable[[ResultData, Axes], str]] = {
    "convergence": convergence,
    "regions": regions,
    "importance": shares,
    "weights": weights,
    "field": field,
}


def kinds_with_content(result: ResultData) -> list[str]:
    has = {
        "regions": result.sample is not None or bool(result.regions),
        "importance": has_shares(result),
        "weights": _failing(result) is not None,
        "field": bool(result.record.fields and result.regions),
    }
    return [kind for kind in KINDS if has.get(kind, True)]


def of_result(result: ResultData, kind: str | None, ax: Axes | None) -> Figure:
    if kind is None and ax is None:
        kinds = kinds_with_content(result)
        figure, axes = _subplots(len(kinds))
        for each, own in zip(kinds, axes, strict=True):
            KINDS[each](result, own)
        return figure
    if kind not in KINDS:
        raise unknown("plot", kind, KINDS)
    return on_axes(lambda own: KINDS[kind](result, own), ax)


def on_axes(draw: Drawing, ax: Axes | None) -> Figure:
    ax = _subplots(1)[1][0] if ax is None else ax
    draw(ax)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then again every figure that is still open."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def _subplots(count: int) -> tuple[Figure, list[Axes]]:
    from matplotlib import pyplot  # it picks a screen, which a report has no need of

    rows = 1 + (count > 3)
    columns = -(-count // rows)
    size = (PANEL[0] * columns, PANEL[1] * rows)
    figure = pyplot.figure(figsize=size, FigureClass=_ShownOnce, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _failing(result: ResultData) -> WeightedSample | None:
    sample = result.sample
    return sample.only(sample.failed) if sample is not None and sample.failed.any() else None


def _some(rows: Integers) -> Integers:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def _bars(ax: Axes, values: Mapping[str, float], errors: Mapping[str, float]) -> str:
    """Draw the largest values. Returns the words that say so in the axis's label."""
    names = sorted(values, key=lambda name: -abs(values[name]))[:_MOST_BARS]
    lengths = [values[name] for name in names]
    colours = [RED if length > 0 else BLUE for length in lengths]
    spans = [errors.get(name, 0.0) for name in names] if errors else None
    ax.barh(range(len(names)), lengths, 0.6, color=colours, xerr=spans)
    ax.set_yticks(range(len(names)), [shortened(n, LONGEST_NAME) for n in names], **_AS_TEXT)
    ax.set_ylim(max(len(names), 4) - 0.5, -0.5)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return f"\n(the largest {len(names)} of {len(values):,})" * (len(names) < len(values))


def finish(ax: Axes, title: str, x_label: str, y_label: str, caption: str) -> str:
    ax.set_title(title, loc="left", fontweight="bold", fontsize=11)
    ax.set_xlabel(x_label, **_AS_TEXT)
    ax.set_ylabel(y_label, **_AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    if labels := ax.get_legend_handles_labels()[1]:
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        legend = ax.legend(fontsize=8, frameon=False, ncols=min(len(labels), 3), **below)
        for text in legend.get_texts():
            text.set(**_AS_TEXT)
    return caption


def _nothing(ax: Axes, title: str, reason: str) -> str:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return finish(ax, title, "", "", f"{reason}.")
