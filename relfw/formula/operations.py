"""Everything that a formula can do, each with its derivatives.

Operands are (n, width) arrays, or broadcast to that; a scalar has width 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relfw.support.arrays import Floats


@dataclass(frozen=True)
class Operation:
    arity: int
    value: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]] | None = None
    """From the result and the operands, the derivative by each operand. None for a step."""
    reduces: bool = False
    """It turns a vector into a scalar."""
    boolean: bool = False


def _unary(value: Callable[..., Any], slope: Callable[[Floats, Floats], Any]) -> Operation:
    return Operation(1, value, lambda y, x: (slope(y, x),))


def _test(function: Callable[..., Any], arity: int = 2) -> Operation:
    def value(*operands: Floats) -> Floats:
        # A test on NaN stays NaN, so that a failed run cannot pass for a safe one.
        missing = np.isnan(operands[0]) | np.isnan(operands[-1])
        return np.where(missing, np.nan, function(*operands))

    return Operation(arity, value, boolean=True)


def _reduction(function: Callable[..., Any], slope: Callable[[Floats, Floats], Any]) -> Operation:
    return Operation(
        1, lambda x: function(x, axis=1, keepdims=True), lambda y, x: (slope(y, x),), reduces=True
    )


def _only(column: Any, x: Floats) -> Any:
    return np.arange(x.shape[1]) == column[:, None]


def _product_of_others(y: Floats, x: Floats) -> Any:
    ones = np.ones((len(x), 1))
    before = np.cumprod(np.hstack([ones, x[:, :-1]]), axis=1)
    after = np.cumprod(np.hstack([ones, x[:, :0:-1]]), axis=1)[:, ::-1]
    return before * after


def _power_partials(y: Floats, a: Floats, b: Floats) -> tuple[Any, Any]:
    return np.where(b == 0, 0.0, b * a ** (b - 1)), np.where(y == 0, 0.0, y * np.log(a))


def _choose(test: Floats, a: Floats, b: Floats) -> Floats:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, a, b))


def _density(x: Floats) -> Any:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _round(x: Floats) -> Any:
    """Halves go away from zero, as in a spreadsheet."""
    whole = np.trunc(x)
    return whole + np.sign(x) * (np.abs(x - whole) >= 0.5)


NEGATE = _unary(np.negative, lambda y, x: -1.0)
NOT = _test(np.logical_not, 1)

OPERATORS = {
    "+": Operation(2, np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Operation(2, np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Operation(2, np.multiply, lambda y, a, b: (b, a)),
    "/": Operation(2, np.divide, lambda y, a, b: (1 / b, -y / b)),
    "^": Operation(2, np.power, _power_partials),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    "and": _test(np.logical_and),
    "or": _test(np.logical_or),
}

# With several arguments, min and max fold these; with one, they reduce a vector.
PAIRWISE = {
    "min": Operation(2, np.minimum, lambda y, a, b: (a <= b, a > b)),
    "max": Operation(2, np.maximum, lambda y, a, b: (a >= b, a < b)),
}

FUNCTIONS = {
    "abs": _unary(np.abs, lambda y, x: np.sign(x)),
    "sqrt": _unary(np.sqrt, lambda y, x: 0.5 / y),
    "exp": _unary(np.exp, lambda y, x: y),
    "log": _unary(np.log, lambda y, x: 1 / x),
    "cbrt": _unary(np.cbrt, lambda y, x: 1 / (3 * y**2)),
    "expm1": _unary(np.expm1, lambda y, x: np.exp(x)),
    "log1p": _unary(np.log1p, lambda y, x: 1 / (1 + x)),
    "log2": _unary(np.log2, lambda y, x: 1 / (x * math.log(2))),
    "log10": _unary(np.log10, lambda y, x: 1 / (x * math.log(10))),
    "sin": _unary(np.sin, lambda y, x: np.cos(x)),
    "cos": _unary(np.cos, lambda y, x: -np.sin(x)),
    "tan": _unary(np.tan, lambda y, x: 1 + y**2),
    "asin": _unary(np.arcsin, lambda y, x: 1 / np.sqrt(1 - x**2)),
    "acos": _unary(np.arccos, lambda y, x: -1 / np.sqrt(1 - x**2)),
    "atan": _unary(np.arctan, lambda y, x: 1 / (1 + x**2)),
    "sinh": _unary(np.sinh, lambda y, x: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda y, x: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda y, x: 1 / np.cosh(x) ** 2),
    "asinh": _unary(np.arcsinh, lambda y, x: 1 / np.hypot(1, x)),
    "acosh": _unary(np.arccosh, lambda y, x: 1 / np.sqrt(x**2 - 1)),
    "atanh": _unary(np.arctanh, lambda y, x: 1 / (1 - x**2)),
    "radians": _unary(np.radians, lambda y, x: math.pi / 180),
    "degrees": _unary(np.degrees, lambda y, x: 180 / math.pi),
    "gamma": _unary(special.gamma, lambda y, x: y * special.digamma(x)),
    "erfc": _unary(special.erfc, lambda y, x: -2 * np.exp(-(x**2)) / math.sqrt(math.pi)),
    "erf": _unary(special.erf, lambda y, x: 2 * np.exp(-(x**2)) / math.sqrt(math.pi)),
    "normal_cdf": _unary(special.ndtr, lambda y, x: _density(x)),
    "sign": Operation(1, np.sign),
    "floor": Operation(1, np.floor),
    "ceil": Operation(1, np.ceil),
    "round": Operation(1, _round),
    "pow": OPERATORS["^"],
    "mod": Operation(2, np.mod, lambda y, a, b: (1.0, -np.floor_divide(a, b))),
    "atan2": Operation(2, np.arctan2, lambda y, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2))),
    "hypot": Operation(2, np.hypot, lambda y, a, b: (a / y, b / y)),
    "where": Operation(3, _choose, lambda y, test, a, b: (0.0, test != 0, test == 0)),
    "sum": _reduction(np.sum, lambda y, x: 1.0),
    "mean": _reduction(np.mean, lambda y, x: 1 / x.shape[1]),
    "prod": _reduction(np.prod, _product_of_others),
    "norm": _reduction(np.linalg.norm, lambda y, x: x / y),
    "min": _reduction(np.min, lambda y, x: _only(x.argmin(axis=1), x)),
    "max": _reduction(np.max, lambda y, x: _only(x.argmax(axis=1), x)),
}
# As NumPy, spreadsheets and textbooks name them.
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "tan2")}
FUNCTIONS |= {"ln": FUNCTIONS["log"], "if": FUNCTIONS["where"]}

CONSTANTS = {"pi": math.pi, "π": math.pi}
