"""Opens a formula's kinks: `limit - abs(s)` is the lesser of `limit - s` and `limit + s`.

Each step is held as blocks of shape (n, pieces, width), whose least or greatest piece is its value.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np

from relfw.formula.operations import FUNCTIONS, NEGATE, OPERATORS, PAIRWISE, Operation
from relfw.formula.parser import Recall, Step
from relfw.support.arrays import Floats

MOST_PIECES = 50_000
# A sum of k kinks has 2^k pieces, so only its first few are opened.
_MOST_COMBINED = 8
_LEAST, _WHOLE, _GREATEST = -1, 0, 1
_SIDES = {"min": _LEAST, "max": _GREATEST}
# Only those that rise on the whole line, since a piece may be negative where the value is not.
_RISING = [
    FUNCTIONS[name]
    for name in (
        *("exp", "expm1", "cbrt", "atan", "sinh", "tanh", "asinh"),
        *("radians", "degrees", "erf", "normal_cdf"),
    )
]


def least_pieces(steps: Sequence[Step], results: Sequence[Floats]) -> list[Floats]:
    """The blocks of the last step, from the value of every step.

    A factor or divisor that is not a plain number is taken to be positive, so the caller must
    check that the least piece is the value.
    """
    # A named step may have several users, and be opened to both sides.
    last = len(steps) - 1, _LEAST
    users, operands = Counter([last]), {}
    for index, side in product(reversed(range(len(steps))), (_LEAST, _GREATEST)):
        if users[index, side]:
            sides = _operand_sides(steps[index], steps, side)
            operands[index, side] = list(zip(steps[index].operands, sides, strict=True))
            users.update(operands[index, side])
    opened: dict[tuple[int, int], list[Floats]] = {}
    for (index, side), keys in reversed(operands.items()):
        whole = [[results[i][:, None]] for i, _ in keys]
        own = [opened.get(key, plain) for key, plain in zip(keys, whole, strict=True)]
        users.subtract(keys)
        for key in keys:
            if not users[key]:
                opened.pop(key, None)
        if blocks := _blocks(steps[index], side, own, whole):
            opened[index, side] = blocks
    return opened.get(last, [results[-1][:, None]])


def _operand_sides(step: Step, steps: Sequence[Step], side: int) -> list[int]:
    action = step.action
    if action is OPERATORS["+"] or action in _RISING or _is_extreme(step, side):
        return [side] * len(step.operands)
    if isinstance(action, Recall):
        return [side]
    if action is OPERATORS["-"]:
        return [side, -side]
    if action is NEGATE:
        return [-side]
    if action is OPERATORS["*"] or action is OPERATORS["/"]:
        numbers = [steps[operand].action for operand in step.operands]
        a, b = (-side if isinstance(n, float) and n < 0 else side for n in numbers)
        return [b, a if action is OPERATORS["*"] else _WHOLE]
    return [_WHOLE] * len(step.operands)


def _is_extreme(step: Step, side: int) -> bool:
    """Whether it is a min of which the least pieces are wanted, or a max and the greatest."""
    name = next(name for name, own in _SIDES.items() if own == side)
    return step.action is PAIRWISE[name] or step.action is FUNCTIONS[name]


def _blocks(
    step: Step, side: int, own: list[list[Floats]], whole: list[list[Floats]]
) -> list[Floats]:
    """Empty if the step stays whole."""
    action = step.action
    if isinstance(action, Recall) and own[0] is not whole[0]:
        return [block if block.shape[2] == 1 else block[:, :, action.columns] for block in own[0]]
    if not isinstance(action, Operation):
        return []
    if action is FUNCTIONS["abs"] and side == _GREATEST:
        return [whole[0][0], -whole[0][0]]
    if _is_extreme(step, side) and action.reduces:
        spread = (np.broadcast_to(b, (*b.shape[:2], whole[0][0].shape[2])) for b in own[0])
        return [block.reshape(len(block), -1, 1) for block in spread]
    if _is_extreme(step, side):
        return [*own[0], *own[1]] if _count([*own[0], *own[1]]) * step.width <= MOST_PIECES else []
    kinked = [k for k in range(len(own)) if own[k] is not whole[k]]
    if len(kinked) == 2 and not _can_combine(action, *own):
        lesser = int(_count(own[1]) <= _count(own[0]))
        own[lesser] = whole[lesser]
    if not kinked or np.prod([_count(blocks) for blocks in own]) * step.width > MOST_PIECES:
        return []
    return [action.value(*blocks) for blocks in product(*own)]


def _can_combine(action: Operation, a: list[Floats], b: list[Floats]) -> bool:
    """Two reduced vectors would give a piece for each pair of their components."""
    is_sum = action is OPERATORS["+"] or action is OPERATORS["-"]
    are_reduced = _count(a) > len(a) and _count(b) > len(b)
    return is_sum and len(a) * len(b) <= _MOST_COMBINED and not are_reduced


def _count(blocks: list[Floats]) -> int:
    return sum(block.shape[1] for block in blocks)
