"""Compares the law that was fitted to measurements with others, in the tail that matters."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from relfw.inputs.joint import Joint
from relfw.inputs.law import Law, Marginal
from relfw.inputs.repetition import Extreme
from relfw.inputs.truncation import Truncated, last_score
from relfw.support.errors import InputError
from relfw.support.tables import Table

_TAILS = (1e-2, 1e-4, 1e-6)
_COMPARED_TAIL = 1e-4
_PLAUSIBLE = 10.0  # the most by which Akaike's criterion exceeds the least
_MOST_INPUTS = 10

Candidate = tuple[str, Marginal, float]


def compared_fits(inputs: Joint, danger: Callable[[int], int]) -> Iterator[str]:
    """`danger` tells for a column whether high values lead to failure (1), low (−1), or either."""
    done = 0
    for part in inputs.parts:
        law: Any = getattr(part.law, "marginal", part.law)
        if done < _MOST_INPUTS and (candidates := _candidates(law)):
            done, side = done + 1, danger(part.columns[0]) if isinstance(part.law, Marginal) else 0
            which = {1: "High values", -1: "Low values"}.get(side)
            yield (
                f"\nInput {inputs.layout.title(part.columns)}: other distributions, by maximum "
                "likelihood." + (f" {which} lead to failure." if which else "")
            )
            yield from _comparison(law, candidates, [side] if side else [-1, 1])


def _candidates(law: Law) -> list[Candidate]:
    if not isinstance(law, Truncated | Extreme):
        return sorted(getattr(law, "candidates", list)(), key=lambda each: each[2])
    found = []
    for name, whole, criterion in _candidates(law.whole):
        try:
            found.append((name, law.around(whole), criterion))
        except InputError:  # it has no probability within the bounds
            continue
    return found


def _comparison(law: Marginal, candidates: list[Candidate], sides: list[int]) -> Iterator[str]:
    levels = [(side, tail) for side in sides for tail in _TAILS[::side]]
    scores = np.array([[-side * special.ndtri(tail)] for side, tail in levels])
    header = [f"{'1-' * (side > 0)}{tail:.0e}".replace("e-0", "e-") for side, tail in levels]
    least = candidates[0][2]
    rows = [
        [name, excess, *(f"{x:.5g}" for x in own.to_inputs(scores)[:, 0])]
        for name, own, excess in [
            ("as given", law, ""),
            *((name, own, f"{criterion - least:.1f}") for name, own, criterion in candidates),
        ]
    ]
    yield from Table("Fits", ["Distribution", "AIC over the best", *header], rows).lines()
    plausible = [own for _, own, criterion in candidates if criterion <= least + _PLAUSIBLE]
    for side in sides:
        value = float(law.to_inputs(np.array([[-side * special.ndtri(_COMPARED_TAIL)]]))[0, 0])
        tails = [special.ndtr(-side * last_score(own, value)) for own in plausible]
        span = " to ".join(dict.fromkeys(f"{tail:.1e}" for tail in (min(tails), max(tails))))
        yield (
            f"As given, it is {'above' if side > 0 else 'below'} {value:.5g} with a probability of "
            f"{_COMPARED_TAIL:.1e}. Distributions within {_PLAUSIBLE:g} of the best AIC give "
            f"{span}."
        )
