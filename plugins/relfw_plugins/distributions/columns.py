"""A list of numbers as arrays and data frames hold it."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from relfw.plugin import Number


def _flat(given: object) -> object:
    """One column, or one row, of a table is a list too."""
    if isinstance(given, list | tuple) and not (given and np.iterable(given[0])):
        items = given
    elif isinstance(given, list | tuple) or hasattr(given, "__array__"):
        try:
            table = np.ma.asarray(given)
        except ValueError:
            raise ValueError("its rows differ in length; give one column of numbers") from None
        if sum(length > 1 for length in table.shape) > 1:
            raise ValueError(f"its shape is {table.shape}; give one column of numbers")
        items = table.ravel().tolist()
    else:
        return given
    for place, item in enumerate(items):
        if item is None or (isinstance(item, float) and item != item):
            raise ValueError(f"the entry at index {place} is missing; leave it out")
    return items


Numbers = Annotated[list[Number], BeforeValidator(_flat)]
