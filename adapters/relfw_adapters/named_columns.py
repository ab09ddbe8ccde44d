"""Models that take an array, but know the names of its columns: OpenTURNS's and scikit-learn's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfw.plugin import Floats, InputError, ModelSpec


@dataclass(frozen=True)
class Reordered:
    """A function of these inputs and parameters, in this order."""

    function: Callable[..., Any]
    sources: Sequence[int | str]
    """For each of its columns, that of the inputs or the name of a parameter."""

    def __call__(self, _points: Floats, /, **parameters: float) -> Any:
        columns = [parameters[s] if isinstance(s, str) else _points[..., s] for s in self.sources]
        return self.function(np.stack(np.broadcast_arrays(*columns), axis=-1))


def in_own_order(function: Callable[..., Any], spec: ModelSpec, role: str) -> Callable[..., Any]:
    """The function, given its columns by name. Names that say nothing leave them by position."""
    own, labels = _column_names(function), spec.layout.labels
    known: dict[str, int | str] = {label: column for column, label in enumerate(labels)}
    known |= {name: name for name in spec.parameters}
    folded = {name.casefold(): source for name, source in known.items()}
    if len(folded) == len(known):
        known |= {name: folded[name.casefold()] for name in own if name.casefold() in folded}
    matched = {place: known[name] for place, name in enumerate(own) if name in known}
    is_in_place = all(place == source for place, source in matched.items())
    is_numbered = [name.lower() for name in own] == [f"x{k}" for k in range(len(own))]
    if not own or (is_in_place and len(own) == len(labels)):
        return function
    if len(matched) == len(own):
        return Reordered(function, list(matched.values()))
    if is_numbered and len(own) == len(labels):
        return function
    raise InputError(
        f"The {role} takes the columns {', '.join(own)}, but the inputs are {', '.join(labels)}; "
        "give the inputs its names, or wrap it in a function that orders the columns."
    )


def _column_names(function: Any) -> list[str]:
    if hasattr(type(function), "getInputDescription"):
        return list(function.getInputDescription())
    # The method of a fitted model, such as `predict`.
    return list(map(str, getattr(getattr(function, "__self__", None), "feature_names_in_", ())))
