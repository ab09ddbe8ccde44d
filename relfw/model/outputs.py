"""Turns what a model returned into arrays of the right shape, or says what is wrong."""

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from relfw.model.labels import LabelCodes, encode, plain
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located

OnError = Literal["raise", "fail", "safe"]

# A failed run counted as safe has this g, and one counted as failure its negative, so that every
# sample shows which points they were with no help from its estimator.
ERROR_G = sys.float_info.max


def side_by_side(
    output: object, components: Sequence[str], convert: Callable[[object], Floats]
) -> Floats:
    """The columns that `convert` gives for each component of a system, or for a lone g."""
    if not components:
        if isinstance(output, Mapping):
            names = ", ".join(map(str, output))
            raise InputError(
                "The model returned a dict; say how its parts combine, as in "
                f'system="series({names})".'
            )
        own = convert(output)
        return own if own.ndim > 1 else own[:, None]
    if not isinstance(output, Mapping) or set(output) != set(components):
        found = list(output) if isinstance(output, Mapping) else type(output).__name__
        raise InputError(
            f"The model returned {found}, but the system needs a dict with the keys "
            f"{list(components)}; change one to match the other."
        )
    columns = []
    for name in components:
        with located(repr(name)):
            columns.append(convert(output[name]))
    return np.column_stack(columns)


def as_values(
    output: object, count: int, failure_states: Set[Hashable] | None, codes: LabelCodes
) -> Floats:
    """The (count,) values of g, or the labels' codes, negated at failure; NaN where missing."""
    values = _array(output, "limit state")
    if values.shape not in [(count,), (count, 1)] and (count, values.shape) != (1, ()):
        advice = "vectorized=False if it takes one point at a time"
        if values.ndim > 1:
            advice = "a dict of the columns by name, and `system`, if each is a limit state"
        raise InputError(
            f"The limit state returned shape {values.shape} for a batch of {count}, but must "
            f"return one value a point, shape ({count},); use {advice}."
        )
    values = values.reshape(count)
    if failure_states is not None:
        return _codes(values.tolist(), failure_states, codes)
    kinds = {type(value) for value in values} if values.dtype == object else {values.dtype.type}
    if kinds & {bool, np.bool_}:
        raise InputError(
            "The limit state returned booleans, and True would read as safe; return a number "
            "that is <= 0 at failure, or set failure_states to the value that means failure."
        )
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise InputError(
            "The limit state returned text; set failure_states to the labels that mean failure."
        )
    return _real(values, "limit state")


def as_gradients(output: object, count: int, size: int, by: str = "input") -> Floats:
    source = "gradient" if by == "input" else f"{by} gradient"
    gradients = _array(output, source)
    flat = gradients.ndim < 2 and 1 in (count, size) and gradients.size == count * size
    if gradients.shape != (count, size) and not flat:
        raise InputError(
            f"The {source} returned shape {gradients.shape} for a batch of {count}, but must "
            f"return one row a point and one column for each {by}, shape ({count}, {size})."
        )
    return _real(gradients.reshape(count, size), source)


def _array(output: object, source: str) -> NDArray[Any]:
    if output is None:
        raise InputError(f"The {source} returned None; give it a return statement.")
    if np.ma.isMaskedArray(output):
        return np.where(np.ma.getmaskarray(output), np.array(None), np.asarray(output))
    try:
        array = np.asarray(output)
    except ValueError:
        raise InputError(
            f"The {source} returned parts of unequal shape; return one regular array."
        ) from None
    # NumPy would turn a list that mixes words and numbers into words alone.
    mixed = array.dtype.kind == "U" and not isinstance(output, np.ndarray)
    return np.asarray(output, dtype=object) if mixed else array


def _real(values: NDArray[Any], source: str) -> Floats:
    try:
        if values.dtype.kind != "c":
            return values.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The {source} returned {values.dtype} values; return real numbers.")


def _codes(labels: list[Any], failure_states: Set[Hashable], codes: LabelCodes) -> Floats:
    try:
        distinct = dict.fromkeys(labels)
    except TypeError as error:
        raise InputError(
            f"The limit state returned a label of an {error}; return a boolean, number or text."
        ) from None
    states = {*failure_states, *map(plain, failure_states)}
    code_of = {
        label: encode(label, codes) * (-1 if {label, plain(label)} & states else 1)
        for label in distinct
        if label is not None and label == label
    }
    return np.array([code_of.get(label, np.nan) for label in labels])
