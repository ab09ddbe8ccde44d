"""Named steps. They are written ahead of each formula that uses them, as in `s = a + b; s^2`.

So a formula stays one text, which any provider can take and the cache can tell from another.
"""

import re
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from relfw.formula.parser import parse
from relfw.formula.tokens import KEYWORDS, NAME, folded, names_in
from relfw.support.errors import InputError
from relfw.support.ordering import in_order


class Definitions:
    """Formulas by name, in any order. `taken` are the names of the inputs."""

    def __init__(self, given: object, taken: Iterable[object] = ()) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError('It takes names with their formulas, such as {"s": "a + b"}.')
        self._texts: dict[str, str] = {}
        others = {folded(str(name)) for name in taken}
        for name, text in (given or {}).items():
            if not isinstance(name, str) or not re.fullmatch(NAME, name) or name in KEYWORDS:
                raise InputError(f"A step cannot be named {name!r}; use letters, digits and _.")
            if folded(name) in others or folded(name) in self._texts:
                raise InputError(f"The step {name!r} has an input's or step's name; rename one.")
            self._texts[folded(name)] = _text(name, text)
        self._uses = {name: names_in(text) for name, text in self._texts.items()}
        self.is_used = False
        self._order = in_order(self._uses, "steps", "write one of them without the next")

    def __bool__(self) -> bool:
        return bool(self._texts)

    def ahead_of(self, text: str) -> str:
        """The formula with the steps that it needs."""
        needed = set(names_in(text)) if self else set()
        self.is_used |= not needed.isdisjoint(self._texts)
        for name in reversed(self._order):
            if name in needed:
                needed.update(self._uses[name])
        return self._written(name for name in self._order if name in needed) + text

    def check(self, widths: Mapping[str, int]) -> None:
        """Refuse a faulty step, even if no formula uses it."""
        parse(self._written(self._order) + "0", widths)

    def _written(self, names: Iterable[str]) -> str:
        return "".join(f"{name} = {self._texts[name]};\n" for name in names)


def _text(name: str, given: Any) -> str:
    if isinstance(given, str):
        if ";" in given:
            raise InputError(
                f"The step {name!r} holds a ';'. Separate arguments with commas, and give each "
                "step its own entry."
            )
        return given.strip()
    given = given.tolist() if isinstance(given, np.ndarray) else given
    items = given if isinstance(given, list | tuple) else [given]
    if items and all(map(_is_number, items)):
        numbers = ", ".join(repr(float(item)) for item in items)
        return f"[{numbers}]" if items is given else numbers
    raise InputError(
        f"The step {name!r} cannot be {reprlib.repr(given)}; give a formula in quotes, a number "
        "or a list of numbers."
    )


def _is_number(item: Any) -> bool:
    is_real = isinstance(item, Real) and not isinstance(item, bool)
    return is_real and bool(abs(item) < 1e308)
