"""Parses a formula into a flat list of steps. Python's own parser is never involved."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from relfw.errors import InputError, unknown
from relfw.formula.operations import (
    CONSTANTS,
    FUNCTIONS,
    NEGATE,
    NOT,
    OPERATORS,
    PAIRWISE,
    Operation,
)

MAX_LENGTH = 200_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_COMPARISON, _UNARY = 4, 7
_PRECEDENCE = {
    **{"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8},
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], _COMPARISON),
}
# As word processors and papers write them.
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}


@dataclass(frozen=True)
class Load:
    name: str
    columns: slice


@dataclass(frozen=True)
class Step:
    """A number, a variable, or an operation on the results of earlier steps."""

    action: float | Load | Operation
    operands: tuple[int, ...] = ()
    width: int = 1
    boolean: bool = False


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    position: int


def parse(text: str, widths: Mapping[str, int]) -> list[Step]:
    """The steps of a formula over variables of these widths; the last gives its value."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text, widths)
    parser.expression()
    parser.expect("", "an operator")
    return parser.steps


class _Parser:
    """Precedence climbing. Each method returns the index of the step that holds its value."""

    def __init__(self, text: str, widths: Mapping[str, int]) -> None:
        self.widths = widths
        self.steps: list[Step] = []
        self.depth = 0
        tokens = [
            _Token(match.lastgroup or "", _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.pending = [_Token("end", "", len(text)), *reversed(tokens)]

    def accept(self, text: str) -> bool:
        found = self.pending[-1].text == text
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
            f"where it needs {wanted}."
        )

    def emit(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def apply(self, operation: Operation, *operands: int) -> int:
        widths = {self.steps[operand].width for operand in operands} - {1}
        if len(widths) > 1:
            sizes = " and ".join(map(str, sorted(widths)))
            raise InputError(f"The formula combines vectors of sizes {sizes}; they must match.")
        width = 1 if operation.reduces else max(widths, default=1)
        # The largest of some tests, or a choice between tests, is still true or false.
        selects = operation in (*PAIRWISE.values(), *map(FUNCTIONS.get, ["min", "max", "where"]))
        boolean = selects and all(self.steps[operand].boolean for operand in operands)
        return self.emit(Step(operation, operands, width, operation.boolean or boolean))

    def expression(self, above: int = 0) -> int:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"The formula nests deeper than the limit of {MAX_NESTING} levels.")
        left = self.operand()
        compared = False
        while (precedence := _PRECEDENCE.get(self.pending[-1].text, 0)) > above:
            if compared and precedence == _COMPARISON:
                raise self.unexpected("'and' between two comparisons")
            compared = precedence == _COMPARISON
            sign = self.pending.pop().text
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
        if self.accept("not"):
            return self.apply(NOT, self.expression(_COMPARISON - 1))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.pending[-1].kind == "number":
            return self.emit(Step(float(self.pending.pop().text)))
        if self.pending[-1].kind != "name":
            raise self.unexpected("a number, a name or '('")
        name = self.pending.pop().text
        return self.call(name) if self.accept("(") else self.variable(name)

    def call(self, name: str) -> int:
        operation = FUNCTIONS.get(name.lower())
        if operation is None:
            raise unknown("function", name, FUNCTIONS)
        arguments = [self.expression()]
        while self.accept(","):
            arguments.append(self.expression())
        self.expect(")", "',' or ')'")
        if name.lower() in PAIRWISE and len(arguments) > 1:
            folded = arguments[0]
            for argument in arguments[1:]:
                folded = self.apply(PAIRWISE[name.lower()], folded, argument)
            return folded
        if len(arguments) != operation.arity:
            raise InputError(f"{name} takes {operation.arity} argument(s), not {len(arguments)}.")
        return self.apply(operation, *arguments)

    def variable(self, name: str) -> int:
        if name not in self.widths:
            if name in CONSTANTS:
                return self.emit(Step(CONSTANTS[name]))
            raise unknown("name", name, self.widths, "the formula")
        width = self.widths[name]
        start, stop = self.subscript(name, width) if self.accept("[") else (0, width)
        return self.emit(Step(Load(name, slice(start, stop)), width=stop - start))

    def subscript(self, name: str, width: int) -> tuple[int, int]:
        start = 0 if self.pending[-1].text == ":" else self.index()
        stop = start + 1
        if self.accept(":"):
            stop = width if self.pending[-1].text == "]" else self.index()
        self.expect("]")
        if stop <= start < width:
            raise InputError(f"The formula's {name}[{start}:{stop}] is empty; its end is left out.")
        if not start < stop <= width:
            raise InputError(
                f"The formula reaches outside {name}, whose components are {name}[0] to "
                f"{name}[{width - 1}]."
            )
        return start, stop

    def index(self) -> int:
        if not re.fullmatch("[0-9]{1,9}", self.pending[-1].text):
            raise self.unexpected("a whole number from 0 up")
        return int(self.pending.pop().text)
