"""What the checks share: how they generate examples, and how they judge."""

from collections.abc import Callable
from typing import TypeVar

import hypothesis
import numpy as np
from hypothesis import HealthCheck, Phase, strategies
from numpy.typing import ArrayLike
from scipy import stats

from relfw.support.arrays import Floats

FALSE_ALARM = 1e-3

T = TypeVar("T")


def require(holds: object, fault: str) -> None:
    """An assert that `python -O` does not skip."""
    if not holds:
        raise AssertionError(fault)


def for_all(
    examples: strategies.SearchStrategy[T], count: int, seed: int, check: Callable[[T], None]
) -> None:
    """Failing examples are not shrunk, since each may take many runs of a model."""

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        deadline=None,
        database=None,
        derandomize=False,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @hypothesis.given(examples)
    def each(example: T) -> None:
        check(example)

    each()


def points(dimension: int, reach: float, most: int) -> strategies.SearchStrategy[Floats]:
    """Batches of 2 to `most` points in standard space, with coordinates within ±`reach`."""

    def draw(seed: int, count: int, spread: float) -> Floats:
        return np.random.default_rng(seed).uniform(-spread, spread, (count, dimension))

    spreads = strategies.floats(reach / 4, reach)
    return strategies.builds(
        draw, strategies.integers(0, 1 << 32), strategies.integers(2, most), spreads
    )


def mean_is_beyond(values: ArrayLike, allowance: float, false_alarm: float) -> bool:
    """Whether Student's test puts the mean of independent values outside ±`allowance`."""
    values = np.asarray(values, dtype=float)
    margin = stats.t.isf(false_alarm / 2, len(values) - 1) * stats.sem(values)
    return not abs(values.mean()) <= allowance + margin
