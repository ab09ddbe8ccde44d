"""The plot of each design question."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from relfw.questions.answers import Answer, CurveData, OptimumData, SolutionData
from relfw.views.plots import BLUE, COLOURS, GREY, RED, finish
from relfw.views.projection import LONGEST_NAME, axis_label, shortened

_VIEW = 1e4  # the plot of a solution shows this factor about the target
_BETA_VIEW = 3.0


def of_answer(answer: Answer, ax: Axes) -> str:
    if isinstance(answer, SolutionData):
        return _solution(answer, ax)
    if isinstance(answer, CurveData):
        return _curve(answer, ax)
    assert isinstance(answer, OptimumData)
    return _path(answer, ax)


def _solution(found: SolutionData, ax: Axes) -> str:
    values, betas = np.array(found.profile).T
    ax.plot(values, special.ndtr(-np.minimum(betas, 30)), color=BLUE, label="surrogate, rough")
    ax.axhline(found.target, color=RED, linewidth=1, label="target")
    ax.axvspan(*found.ci, color=GREY, alpha=0.25, linewidth=0)
    low, high = found.result.ci or (0.0, 1.0)
    pf = found.result.pf or high
    bars = [[max(pf - low, 0)], [max(high - pf, 0)]]
    ax.errorbar([found.value], [pf], bars, fmt="o", color="black", capsize=4, label="fresh runs")
    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(max(bottom, found.target / _VIEW), pf / 2), min(top, 1.02))
    caption = "The black point is checked on the model, and should lie on the orange target line."
    label = axis_label(found.about, found.vary)
    return finish(ax, "Value for the target", label, "Probability of failure", caption)


def _curve(curve: CurveData, ax: Axes) -> str:
    order = np.argsort(curve.values, kind="stable")
    values, (low, high) = curve.values[order], curve.ci[order].T
    ax.fill_between(values, low, high, color=BLUE, alpha=0.25, linewidth=0, label="95% interval")
    ax.plot(values, np.where(curve.pf > 0, curve.pf, np.nan)[order], ".-", color=BLUE, label="Pf")
    if curve.fragility:
        fine = np.linspace(values[values > 0].min(), values[-1], 200)
        ax.plot(fine, curve.fragility(fine), "--", color=RED, linewidth=1, label="lognormal fit")
    ax.set_yscale("log")
    ax.set_ylim(np.where(low > 0, low, high).min() / 2, min(2 * high.max(), 1.05))
    caption = "The line is Pf at each value, and the band about it its 95% interval."
    label = axis_label(curve.about, curve.vary)
    return finish(ax, "Curve", label, "Probability of failure", caption)


def _path(best: OptimumData, ax: Axes) -> str:
    calls, right = [step["n_calls"] for step in best.path], ax.twinx()
    right.plot(calls, [step["cost"] for step in best.path], "s-", color="black", markersize=4)
    right.set_ylabel("Cost")
    right.spines["top"].set_visible(False)
    ax.plot([], [], "s-", color="black", markersize=4, label="cost")
    targets = -special.ndtri(list(best.targets.values()))
    for name, target, colour in zip(best.targets, targets, cycle(COLOURS)):
        betas = np.clip(
            [step["beta"][name] for step in best.path], -_BETA_VIEW, target + _BETA_VIEW
        )
        ax.plot(calls, betas, ".-", color=colour, label=f"β of {shortened(name, LONGEST_NAME)}")
        ax.axhline(target, color=colour, linewidth=1, linestyle=":")
    caption = "The cost should level off, with each limit state's β on or above its dotted target."
    label = "β, up to 3 above its dotted target"
    return finish(ax, "Path to the design", "Model calls", label, caption)
