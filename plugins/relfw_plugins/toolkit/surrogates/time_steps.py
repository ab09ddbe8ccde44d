"""Finds whether a table of margins is a time history, driven step by step by rows of inputs.

A column's innovation is what the columns before it do not explain. In a time history it is due to
the newest loads, so the inputs that go with it advance as the columns do.
"""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from scipy import linalg, ndimage

from relfw.plugin import Floats, Integers

SLACK = 3
"""The newest load of a step is known to within this many steps."""

_LEAST_STEPS, _MOST_BLOCKS, _MOST_RATIO, _MOST_LOADS = 30, 16, 8, 3
_TRIALS, _EARLIER_COLUMNS = 24, 16
_DISSENT = 0.2  # the share of the trials that need not show a load
_SIGNIFICANT = 3.5  # standard errors


@dataclass(frozen=True, eq=False)
class TimeSteps:
    columns: Integers
    """(steps, channels): where each response stands in the table."""
    first_inputs: list[int]
    """For each load history, about the newest input that the first step depends on."""
    inputs_per_step: int


def time_steps(u: Floats, margins: Floats) -> TimeSteps | None:
    """The table may hold responses one after another, or take turns between them at each step."""
    width, u = margins.shape[1], (u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)
    ratios, best, most = range(1, _MOST_RATIO + 1), None, 0.0
    for blocks in range(1, min(_MOST_BLOCKS, width // _LEAST_STEPS) + 1):
        length, left_over = divmod(width, blocks)
        if left_over:
            continue
        ends = np.linspace(_EARLIER_COLUMNS, length, _TRIALS).astype(np.intp)
        parts = cycle(np.hsplit(margins, blocks))
        scores = np.array([_innovation_scores(u, next(parts)[:, :end]) for end in ends])
        columns = ends[:, None] + np.arange(-_MOST_RATIO, 0)
        for stride, turns in [*((each, 1) for each in ratios), *((1, each) for each in ratios[1:])]:
            count, left_over = divmod(length, turns)
            if left_over or count < _LEAST_STEPS or count * stride > u.shape[1] + SLACK * stride:
                continue
            merits = _first_inputs(scores, columns // turns * stride, stride, count)
            if (merit := sum(merits.values())) > most:
                table = np.arange(width).reshape(blocks, count, turns).swapaxes(0, 1)
                best, most = TimeSteps(table.reshape(count, -1), list(merits), stride), merit
    return best


def _innovation_scores(u: Floats, margins: Floats) -> Floats:
    """(last columns, inputs): how far their innovations go with the inputs, in standard errors."""
    values = margins[:, -_EARLIER_COLUMNS - _MOST_RATIO :]
    innovations = linalg.qr(values - values.mean(axis=0), mode="economic")[0]
    scores = np.abs(innovations[:, -_MOST_RATIO:].T @ u)
    # A member of a structure goes a little with every input, which is as good as noise.
    return np.asarray(scores / np.maximum(1.5 * np.median(scores, axis=1, keepdims=True), 1))


def _first_inputs(scores: Floats, advances: Integers, stride: int, count: int) -> dict[int, float]:
    """Offsets at which nearly every trial scores, less its column's advance, and their merits."""
    slack, dimension = SLACK * stride, scores.shape[2]
    offsets = np.arange(-slack, dimension - (count - 1) * stride + slack)
    inputs = advances[..., None] + offsets
    shifted = np.take_along_axis(scores, inputs % dimension, axis=2)
    shifted *= (inputs >= 0) & (inputs < dimension)
    support = np.quantile(ndimage.maximum_filter1d(shifted.max(axis=1), slack), _DISSENT, axis=0)
    merits = (shifted**2).mean(axis=(0, 1)) * (support > _SIGNIFICANT)
    firsts: dict[int, float] = {}
    while merits.any() and len(firsts) < _MOST_LOADS:
        first = int(offsets[merits.argmax()])
        firsts[first] = float(merits.max())
        merits[np.abs(offsets - first) < (count - SLACK) * stride] = 0
    return firsts
