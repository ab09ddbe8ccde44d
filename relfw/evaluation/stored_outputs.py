"""Puts the named columns of earlier runs in the order in which the model gives them."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count, takewhile

import numpy as np
from numpy.typing import ArrayLike

from relfw.model.widths import Widths, widths_of
from relfw.support.arrays import Floats
from relfw.support.errors import InputError


def stored_outputs(
    columns: Mapping[str, ArrayLike], names: Sequence[str], needed: Collection[str], runs: int
) -> tuple[Floats, Widths]:
    """Each of the `names` is one entry of `columns`, or several: `name[0]`, `name[1]`, ..."""
    parts = []
    for name in names:
        components = takewhile(columns.__contains__, (f"{name}[{i}]" for i in count()))
        labels = list(components) or [name] * (name in columns)
        if not labels and name in needed:
            raise InputError(f"The runs have no column {name} or {name}[0]; add it.")
        found = [np.asarray(columns[label], dtype=float) for label in labels]
        parts.append(np.column_stack(found) if found else np.full((runs, 1), np.nan))
    return np.hstack(parts), widths_of(parts)
