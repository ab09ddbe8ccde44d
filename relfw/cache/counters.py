"""Finds the counters and logs that a function keeps, which are no part of the model it computes."""

import dis
from collections.abc import Iterator
from types import CodeType

_GROWING = ("append", "extend", "add")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")

ITSELF = object()


def counters(code: CodeType) -> Iterator[tuple[str, object]]:
    """Each variable that the code adds or appends to, with the attribute or key, or ITSELF.

    Bytecode that is not recognised yields nothing, which can only cost a cache miss.
    """
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF") and steps[at - 1].argrepr == "+=":
            yield step.argval, ITSELF
        if not step.opname.startswith(_LOADS) or at + 3 >= len(steps):
            continue
        first, second, third = steps[at + 1 : at + 4]
        if _grows(first):
            yield step.argval, ITSELF
        elif first.opname in _ATTRIBUTES and _grows(second):
            yield step.argval, first.argval
        elif first.opname == "COPY" and second.opname in _ATTRIBUTES:  # name.attribute += ...
            yield step.argval, second.argval
        elif first.opname in _CONSTANTS and (second.opname == "COPY" or _grows(third)):
            yield step.argval, first.argval


def _grows(step: dis.Instruction) -> bool:
    return step.opname in _ATTRIBUTES and step.argval in _GROWING
