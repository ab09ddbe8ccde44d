"""Where given values lie in their inputs' distributions."""

from collections.abc import Iterator

import numpy as np

from relfw.inputs.conditional import Conditional
from relfw.inputs.density import normal_scores
from relfw.inputs.joint import Joint
from relfw.inputs.law import Marginal, Space
from relfw.inputs.overview import latin_sample
from relfw.support.arrays import Floats

_SCORES = np.linspace(-9, 9, 1801)
_SAMPLED_POINTS = 4000


def scores_of(inputs: Joint, space: Space, x: Floats, u: Floats) -> Floats:
    """Φ⁻¹ of each value's quantile, or NaN. That of a conditional input is given the others."""
    scores = np.full(x.shape, np.nan)
    for marginal, columns in _marginals(inputs):
        with np.errstate(all="ignore"):
            values = marginal.to_inputs(_SCORES[:, None])[:, 0]
        if (known := np.isfinite(values)).any():
            scores[:, columns] = np.interp(x[:, columns], values[known], _SCORES[known])
    for stage in inputs.stages:
        places = inputs.named_coordinates[stage.columns]
        scores[:, stage.columns] = np.where(places < 0, np.nan, normal_scores(space, u)[:, places])
    scores[:, inputs.constant_columns] = np.nan
    return scores


def means_of(inputs: Joint) -> Floats:
    """Exact, or from a sample where only the joint distribution is known."""
    means, is_known = np.empty(inputs.size), np.zeros(inputs.size, bool)
    for marginal, columns in _marginals(inputs):
        means[columns], is_known[columns] = _mean(*marginal.moments(), 1e-9), True
    if not is_known.all():
        x = latin_sample(inputs, _SAMPLED_POINTS)[:, ~is_known]
        means[~is_known] = _mean(x.mean(axis=0), x.std(axis=0), 0.1)
    return means


def _mean(mean: Floats | float, std: Floats | float, error: float) -> Floats:
    """Zero if it is within this many standard deviations of that."""
    return np.where(np.abs(mean) < error * np.nan_to_num(std, posinf=0), 0.0, mean)


def _marginals(inputs: Joint) -> Iterator[tuple[Marginal, list[int]]]:
    for part in inputs.parts:
        if isinstance(marginal := getattr(part.law, "marginal", part.law), Conditional):
            continue
        if isinstance(marginal, Marginal):
            yield marginal, list(part.columns)
        else:
            for own, column in zip(part.law.components() or (), part.columns, strict=False):
                yield own, [column]
