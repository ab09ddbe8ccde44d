"""Parses a formula into a flat list of steps. Python's own parser is never involved."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relfw.formula.operations import (
    CONSTANTS,
    FUNCTIONS,
    NEGATE,
    NOT,
    OPERATORS,
    PAIRWISE,
    Operation,
)
from relfw.formula.tokens import NAME, Token, folded, hint, tokens
from relfw.support.errors import InputError, located, unknown

MAX_LENGTH = 200_000
MAX_NESTING = 100
# Operations for one point, counting each component of a vector.
MAX_WORK = 10_000_000

_DEFINITION = re.compile(rf"\s*+({NAME})\s*+=(?!=)[ ]?([^;]*+);\n?(?=\s*+\S)")
_COMPARISON, _UNARY = 4, 7
_PRECEDENCE = {
    **{"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8},
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], _COMPARISON),
}


@dataclass(frozen=True)
class Load:
    name: str
    columns: slice


@dataclass(frozen=True)
class Recall:
    """Components of a named step. Only through these can a result have several users."""

    columns: slice


@dataclass(frozen=True)
class Step:
    """Numbers, a variable, or an operation on the results of earlier steps."""

    action: float | tuple[float, ...] | Load | Recall | Operation
    operands: tuple[int, ...] = ()
    width: int = 1
    boolean: bool = False


def parse(text: str, widths: Mapping[str, int]) -> list[Step]:
    """The steps of a formula over variables of these widths; the last gives its value.

    A width of 0 is one that is not yet known. Such steps check a formula, and cannot be run.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser, start = _Parser(widths), 0
    while definition := _DEFINITION.match(text, start):
        with located(f"The step {definition[1]!r}"):
            parser.define(definition[1], definition[2])
        start = definition.end()
    parser.read(text[start:])
    return _needed(parser.steps) if start else parser.steps


def _needed(steps: list[Step]) -> list[Step]:
    """Without those that the last does not rest on."""
    kept = {len(steps) - 1}
    for index in reversed(range(len(steps))):
        if index in kept:
            kept.update(steps[index].operands)
    places = {index: place for place, index in enumerate(sorted(kept))}
    return [replace(steps[i], operands=tuple(places[k] for k in steps[i].operands)) for i in places]


class _Parser:
    """Precedence climbing. Each method returns the index of the step that holds its value."""

    def __init__(self, widths: Mapping[str, int]) -> None:
        self.widths = dict(widths)
        self.defined: dict[str, int] = {}
        self.steps: list[Step] = []
        self.depth = 0
        self.work = 0
        self.spellings = {folded(name): name for name in widths}

    def read(self, text: str) -> int:
        self.text, self.pending = text, tokens(text)[::-1]
        index = self.expression()
        self.expect("", "an operator")
        return index

    def define(self, name: str, text: str) -> None:
        if folded(name) in self.spellings:
            raise InputError("An input, parameter, output or step has that name; rename one.")
        index = self.defined[name] = self.read(text)
        self.widths[name], self.spellings[folded(name)] = self.steps[index].width, name

    def accept(self, word: str) -> bool:
        found = self.pending[-1].word == word
        if found:
            self.pending.pop()
        return found

    def expect(self, text: str, description: str = "") -> None:
        if not self.accept(text):
            raise self.unexpected(description or repr(text))

    def unexpected(self, wanted: str) -> InputError:
        token = self.pending[-1]
        if token.kind == "end":
            return InputError(f"The formula ends where it needs {wanted}.")
        return InputError(
            f"The formula has {token.text[:40]!r} at character {token.position + 1}, "
            f"where it needs {wanted}.{hint(token, self.text)}"
        )

    def emit(self, step: Step) -> int:
        self.work += step.width
        if self.work > MAX_WORK:
            raise InputError(
                f"The formula takes more than the limit of {MAX_WORK:,} operations a point; "
                "shorten it, or write the model in Python."
            )
        self.steps.append(step)
        return len(self.steps) - 1

    def apply(self, operation: Operation, *operands: int) -> int:
        widths = {self.steps[operand].width for operand in operands} - {1}
        if len(widths - {0}) > 1:
            sizes = " and ".join(map(str, sorted(widths - {0})))
            raise InputError(f"The formula combines vectors of sizes {sizes}; they must match.")
        width = 1 if operation.reduces else max(widths, default=1)
        # The largest of some tests, or a choice between tests, is still true or false.
        selects = operation in (*PAIRWISE.values(), *map(FUNCTIONS.get, ["min", "max", "where"]))
        boolean = selects and all(self.steps[operand].boolean for operand in operands)
        boolean |= operation.boolean
        numbers = [self.steps[operand].action for operand in operands]
        if all(isinstance(number, float) for number in numbers):
            del self.steps[-len(operands) :]  # numbers take one step each, so they are the last
            return self.emit(Step(self.computed(operation, numbers), boolean=boolean))
        return self.emit(Step(operation, operands, width, boolean))

    def computed(self, operation: Operation, numbers: list[Any]) -> float:
        try:
            with np.errstate(all="ignore", over="raise"):
                return float(operation.value(*np.reshape(numbers, (-1, 1, 1))).item())
        except FloatingPointError:
            raise self.too_large() from None

    def too_large(self) -> InputError:
        return InputError(
            f"The formula reaches a number beyond 1e308 before character "
            f"{self.pending[-1].position + 1}; check its powers and exponents."
        )

    def expression(self, above: int = 0) -> int:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"The formula nests deeper than the limit of {MAX_NESTING} levels.")
        left = self.operand()
        compared = False
        while (precedence := _PRECEDENCE.get(self.pending[-1].word, 0)) > above:
            if compared and precedence == _COMPARISON:
                raise self.unexpected("'and' between two comparisons")
            compared = precedence == _COMPARISON
            sign = self.pending.pop().word
            right = self.expression(_UNARY if sign == "^" else precedence)
            left = self.apply(OPERATORS[sign], left, right)
        if above == 0 and self.accept("if"):
            test = self.expression()
            self.expect("else")
            left = self.apply(FUNCTIONS["where"], test, left, self.expression())
        self.depth -= 1
        return left

    def operand(self) -> int:
        if self.accept("-"):
            return self.apply(NEGATE, self.expression(_UNARY))
        if self.accept("+"):
            return self.expression(_UNARY)
        if self.pending[-1].text not in self.widths and self.accept("not"):
            return self.apply(NOT, self.expression(_COMPARISON - 1))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("["):
            return self.numbers()
        if self.pending[-1].kind == "number":
            if math.isinf(number := float(self.pending.pop().text)):
                raise self.too_large()
            return self.emit(Step(number))
        if self.pending[-1].kind != "name":
            raise self.unexpected("a number, a name or '('")
        token = self.pending.pop()
        return self.call(token) if self.accept("(") else self.variable(token)

    def numbers(self) -> int:
        """A vector written out, such as the coefficients in sum([1, 0.5] * x)."""
        numbers: list[float] = []
        while not numbers or self.accept(","):
            self.expression()
            number = self.steps.pop().action
            if not isinstance(number, float):
                raise InputError("A list in [ ] holds only numbers; group terms with ( ).")
            numbers.append(number)
        self.expect("]", "',' or ']'")
        return self.emit(Step(tuple(numbers), width=len(numbers)))

    def call(self, token: Token) -> int:
        name, operation = token.text, FUNCTIONS.get(token.word)
        if operation is None:
            if folded(name) in self.spellings:
                raise InputError(
                    f"{name} is not a function; multiply with {name} * (...), or take a vector's "
                    f"first component with {name}[0]."
                )
            raise unknown("function", name, FUNCTIONS)
        arguments = [self.expression()]
        pairwise = PAIRWISE.get(token.word) if self.pending[-1].word == "," else None
        while self.accept(","):
            arguments.append(self.expression())
            if pairwise:  # at once, so that a long list never holds all its values together
                arguments = [self.apply(pairwise, *arguments)]
        self.expect(")", "',' or ')'")
        if pairwise:
            return arguments[0]
        if len(arguments) != operation.arity:
            advice = "write log(x) / log(base)" if token.word == "log" else "check its commas"
            raise InputError(
                f"{name} takes {operation.arity} argument(s), not {len(arguments)}; {advice}."
            )
        return self.apply(operation, *arguments)

    def variable(self, token: Token) -> int:
        name = token.text if token.text in self.widths else self.spellings.get(folded(token.text))
        if name is None:
            # PI is not the constant where it may be a slip for an input called Pi.
            if token.word in CONSTANTS and (
                token.text == token.word or token.word not in map(str.lower, self.widths)
            ):
                return self.emit(Step(CONSTANTS[token.word]))
            error = unknown("name", token.text, self.widths, "the formula")
            raise InputError(f"{error}{hint(token, self.text)}")
        width = self.widths[name]
        if not width and self.accept("["):
            start, stop = self.subscript(name, MAX_WORK)
            return self.load(name, slice(0), int(stop - start == 1))
        start, stop = self.subscript(name, width) if self.accept("[") else (0, width)
        return self.load(name, slice(start, stop), stop - start)

    def load(self, name: str, columns: slice, width: int) -> int:
        if name not in self.defined:
            return self.emit(Step(Load(name, columns), width=width))
        step = self.steps[self.defined[name]]
        if isinstance(step.action, float):
            return self.emit(step)
        return self.emit(Step(Recall(columns), (self.defined[name],), width, step.boolean))

    def subscript(self, name: str, width: int) -> tuple[int, int]:
        start = 0 if self.pending[-1].text == ":" else self.index(width)
        stop = start + 1
        if self.accept(":"):
            stop = width if self.pending[-1].text == "]" else self.index(width)
        self.expect("]")
        if stop <= start < width:
            raise InputError(f"The formula's {name}[{start}:{stop}] is empty; its end is left out.")
        if not 0 <= start < stop <= width:
            raise InputError(
                f"The formula reaches outside {name}, whose components are {name}[0] to "
                f"{name}[{width - 1}]."
            )
        return start, stop

    def index(self, width: int) -> int:
        from_end = self.accept("-")
        if not re.fullmatch("[0-9]{1,9}", self.pending[-1].text):
            raise self.unexpected("a whole number")
        index = int(self.pending.pop().text)
        return width - index if from_end else index
