"""The rule of a system, such as `series(a, parallel(b, c))`, and how it is read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from relfw.model.widths import MAX_MEMBERS, labels_of
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import InputError, unknown

MAX_COMPONENTS = 1000
LONE = "g"
"""The name of a limit state that was given none."""
_BARE = re.compile(
    r"\s*((series|parallel)(\s*\(\s*\))?|at[\s_-]least(\s*\([^(),]*\))?)\s*", re.IGNORECASE
)
_MOST_CHARACTERS, _MOST_LEVELS = 200_000, 50
_GATES = ("series", "parallel", "at_least")
_FORMS = "series(a, b), parallel(a, b) or at_least(2, a, b, c), which may be nested"


@dataclass(frozen=True)
class Gate:
    """Fails when at least `least` of its members do. A member is a gate or a column's number."""

    least: int
    members: tuple[Gate | int, ...]

    def governing(self, values: Floats) -> Integers:
        """For each row of components' values, the column whose value is the gate's."""
        try:
            own = np.fromiter(self.members, np.intp, len(self.members))
        except TypeError:  # some are gates
            return self._governing_of_gates(values)
        is_whole = len(own) == values.shape[1] and (own == np.arange(len(own))).all()
        return own[_ranked(values if is_whole else values[:, own], self.least)]

    def _governing_of_gates(self, values: Floats) -> Integers:
        columns = np.empty((len(values), len(self.members)), np.intp)
        columns[:] = [0 if isinstance(member, Gate) else member for member in self.members]
        for place, member in enumerate(self.members):
            if isinstance(member, Gate):
                columns[:, place] = member.governing(values)
        places = _ranked(np.take_along_axis(values, columns, axis=1), self.least)
        return np.asarray(columns[np.arange(len(values)), places])


def _ranked(values: Floats, rank: int) -> Integers:
    """The column of each row's rank-th least value."""
    if rank == 1:
        return np.asarray(values.argmin(axis=1))
    if values.shape[1] > MAX_COMPONENTS:
        return np.argpartition(values, rank - 1, axis=1)[:, rank - 1]
    return np.argsort(values, axis=1, kind="stable")[:, rank - 1]


def is_series(gate: Gate) -> bool:
    return gate.least == 1 and all(is_series(m) for m in gate.members if isinstance(m, Gate))


@dataclass(frozen=True)
class System:
    names: tuple[str, ...]
    """The components, in the order of the columns that `gate` refers to."""
    gate: Gate


def names_nothing(text: str) -> bool:
    """Whether the rule is one gate over whatever the model returns."""
    return bool(_BARE.fullmatch(text))


def read_system(
    text: str, names: Sequence[str] | None, widths: Sequence[int] = (), guess: int = 1
) -> System:
    """`names` are those of the limit states; None if only the text tells them.

    A vector's name stands for all its members. If any of the `widths` is 0, they are not yet
    known, and each limit state is given `guess` members.
    """
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"The rule is longer than the limit of {_MOST_CHARACTERS:,} characters.")
    for name in names or ():
        if not isinstance(name, str) or name != name.strip() or not re.fullmatch("[^(),]+", name):
            raise InputError(
                f"A limit state cannot be named {name!r}; use text with no comma or bracket."
            )
    is_guess = 0 in widths
    if sum(widths) > MAX_MEMBERS:
        raise InputError(
            f"The limit states have {sum(widths):,} members, more than the limit of "
            f"{MAX_MEMBERS:,}; keep the least of each group of them."
        )
    known = (guess,) * len(names or ()) if is_guess else tuple(widths)
    reader = _Reader(text, names, known, is_guess)
    members = reader.member(0)
    if reader.tokens:
        raise InputError(
            f"The rule goes on after its end, at {reader.tokens[-1]!r}; write {_FORMS}."
        )
    unused = [name for name, column in reader.columns.items() if column not in reader.used]
    if unused:
        raise InputError(
            f"The limit state {unused[0]!r} is not in the rule; add it there, or remove it."
        )
    if len(reader.columns) > MAX_COMPONENTS:
        raise InputError(f"There are more limit states than the limit of {MAX_COMPONENTS:,}.")
    root = members[0] if isinstance(members[0], Gate) else Gate(1, tuple(members))
    return System(labels_of(list(reader.columns), known), root)


class _Reader:
    def __init__(
        self, text: str, names: Sequence[str] | None, widths: Sequence[int], is_guess: bool
    ) -> None:
        self.tokens = [word for part in re.split("([(),])", text) if (word := part.strip())][::-1]
        self._open = names is None
        self.columns = {name: column for column, name in enumerate(names or ())}
        self.used: set[int] = set()
        self._starts, self._is_guess = [0, *accumulate(widths)], is_guess

    def member(self, level: int) -> list[Gate | int]:
        """One, unless it is a vector."""
        word = self._word()
        kind = re.sub(r"[\s-]", "_", word.lower())
        if self._take("("):
            return [self._gate(kind, level)]
        if not level and kind in _GATES and word not in self.columns:
            return [self._checked(kind, None, [])]
        if self._open:
            self.columns.setdefault(word, len(self.columns))
        if word not in self.columns:  # pasted text can have another kind of space
            word = next((name for name in self.columns if name.split() == word.split()), word)
        if word not in self.columns:
            raise unknown("limit state", word, [*self.columns, *(() if level else _GATES[:2])])
        return self._used(self.columns[word])

    def _used(self, column: int) -> list[Gate | int]:
        self.used.add(column)
        return [*range(*self._starts[column : column + 2])] if self._starts[1:] else [column]

    def _gate(self, kind: str, level: int) -> Gate:
        if kind not in _GATES:
            raise InputError(
                f"There is no rule {kind!r}; write {_FORMS}. at_least(k, ...) fails when k of its "
                "members fail."
            )
        if level >= _MOST_LEVELS:
            raise InputError(f"The rule is nested deeper than the limit of {_MOST_LEVELS} levels.")
        count = self._word() if kind == "at_least" else None
        members = list(self._members(level + 1)) if count is None or self._take(",") else []
        if not self._take(")"):
            raise InputError(f"A comma or a closing bracket is missing in {kind}(...).")
        return self._checked(kind, count, members)

    def _members(self, level: int) -> Iterator[Gate | int]:
        while self.tokens[-1:] != [")"]:
            yield from self.member(level)
            if not self._take(","):
                return

    def _checked(self, kind: str, count: str | None, members: list[Gate | int]) -> Gate:
        if not members:
            if self._open:
                first = "2, " if kind == "at_least" else ""
                raise InputError(
                    f"Name the limit states that the model returns, as in {kind}({first}a, b, c)."
                )
            members = [member for k in self.columns.values() for member in self._used(k)]
        if len(set(members)) < len(members):
            raise InputError(f"{kind}(...) holds the same member twice; keep one.")
        if kind != "at_least":
            return Gate(1 if kind == "series" else len(members), tuple(members))
        most = MAX_MEMBERS if self._is_guess else len(members)
        if not re.fullmatch("[0-9]{1,6}", count or "") or not 1 <= int(count or 0) <= most:
            raise InputError(
                "at_least takes first how many of its members must fail, from 1 to "
                f"{'their number' if self._is_guess else most}, as in at_least(2, a, b, c)."
            )
        return Gate(int(count or 0), tuple(members))

    def _word(self) -> str:
        if not self.tokens or self.tokens[-1] in "(),":
            raise InputError(f"A name is missing from the rule; write {_FORMS}.")
        return self.tokens.pop()

    def _take(self, mark: str) -> bool:
        return self.tokens[-1:] == [mark] and bool(self.tokens.pop())
