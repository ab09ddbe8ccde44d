"""Turns what a model returned into arrays of the right shape, or says what is wrong."""

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from relfw.model.labels import LabelCodes, encode, plain
from relfw.model.system import LONE
from relfw.model.widths import MAX_MEMBERS, Widths, widths_of
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, located

OnError = Literal["raise", "fail", "safe"]

# A failed run counted as safe has this g, and one counted as failure its negative, so that every
# sample shows which points they were with no help from its estimator.
ERROR_G = sys.float_info.max


SAY_HOW_THEY_COMBINE = 'add system = "series" to fail when any of them does'


def by_limit_state(output: object, components: Sequence[str]) -> dict[str, object]:
    """What the model gave for each limit state of a system, or for a lone g."""
    if isinstance(output, Mapping) and set(output) == set(components) and components:
        return {name: output[name] for name in components}
    if tuple(components) not in [(), (LONE,)]:
        found = list(output) if isinstance(output, Mapping) else type(output).__name__
        raise InputError(
            f"The model returned {found}, but the system needs a dict with the keys "
            f"{list(components)}; change one to match the other."
        )
    if isinstance(output, Mapping):
        advice = "Name the limit states in the rule" if components else "Say how its parts combine"
        raise InputError(
            f'The model returned a dict. {advice}, as in system="series('
            f'{", ".join(map(str, output))})".'
        )
    return {"": output}


def converted(
    output: object, components: Sequence[str], convert: Callable[[int, object], Floats]
) -> list[Floats]:
    """What `convert` makes of each limit state's number and output."""
    parts = []
    for number, (name, part) in enumerate(by_limit_state(output, components).items()):
        with located(repr(name)) if name else nullcontext():
            parts.append(convert(number, part))
    return parts


def side_by_side(
    output: object,
    components: Sequence[str],
    count: int,
    failure_states: Set[Hashable] | None,
    codes: LabelCodes,
) -> tuple[Floats, Widths]:
    """A column for each member: its value, or its label's code, negated at failure."""

    def convert(number: int, part: object) -> Floats:
        table = _table(_array(part, "limit state"), count, bool(components))
        return _values(table.ravel(), failure_states, codes).reshape(table.shape)

    parts = converted(output, components, convert)
    return parts[0] if len(parts) == 1 else np.hstack(parts), widths_of(parts)


def _table(values: NDArray[Any], count: int, is_system: bool) -> NDArray[Any]:
    shape = values.shape
    if shape == (count,) or (count == 1 and values.ndim < 2):
        values = values.reshape(count, values.size // count)
    is_table = values.ndim == 2 and len(values) == count and values.size > 0
    if is_table and values.shape[1] > MAX_MEMBERS:
        raise InputError(
            f"The limit state returned {values.shape[1]:,} values a point, more than the limit of "
            f"{MAX_MEMBERS:,}; return the least of each group of them."
        )
    if is_table and (is_system or values.shape[1] == 1):
        return values
    advice = "use vectorized=False if it takes one point at a time"
    if is_table:
        advice = f"if each column is a margin, {SAY_HOW_THEY_COMBINE}"
        if shape[1] == count:
            advice = f"a term of shape (n, 1) may have met one of shape (n,), or else, {advice}"
    elif values.ndim == 2 and shape[1] == count:
        advice = "transpose it, so that each row is a point"
    elif values.ndim > 2 and len(values) == count:
        advice = "flatten each point's margins with reshape(len(x), -1)"
    wanted = f"one row a point, shape ({count}, m)"
    wanted = wanted if is_system else f"one value a point, shape ({count},)"
    raise InputError(
        f"The limit state returned shape {shape} for a batch of {count}, but must return "
        f"{wanted}; {advice}."
    )


def _values(
    values: NDArray[Any], failure_states: Set[Hashable] | None, codes: LabelCodes
) -> Floats:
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


def as_gradients(output: object, count: int, members: int, size: int, by: str) -> Floats:
    """The (count, members, size) derivatives of one limit state."""
    source = "gradient" if by == "input" else f"{by} gradient"
    gradients = _array(output, source)
    shape = (count, members, size)
    # Axes of length one may be left out.
    flat = gradients.ndim < 3 and [n for n in shape if n != 1] == [
        n for n in gradients.shape if n != 1
    ]
    if members == 1 and gradients.ndim == 2:
        flat = gradients.shape == (count, size)
    if gradients.shape != shape and not flat:
        wanted = f"one row a point and one column for each {by}, shape ({count}, {size})"
        if members > 1:
            wanted = f"a derivative for each point, member and {by}, shape {shape}"
        raise InputError(
            f"The {source} returned shape {gradients.shape} for a batch of {count}, but must "
            f"return {wanted}."
        )
    return _real(gradients.reshape(shape), source)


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
    """A complex value is NaN: it is Python's answer to a root or power of a negative number."""
    try:
        if not has_complex(values):
            return values.astype(float, copy=False)
        values = np.where(np.equal(values, np.array(None)), np.nan, values).astype(complex)
        return np.where(values.imag == 0, values.real, np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"The {source} returned {values.dtype} values; return real numbers."
        ) from None


def has_complex(output: object) -> bool:
    if isinstance(output, Mapping):
        return any(map(has_complex, output.values()))
    values = np.asarray(output)
    if values.dtype == object:
        return any(isinstance(value, complex) for value in values.flat)
    return values.dtype.kind == "c"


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
